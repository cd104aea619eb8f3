//! What histune knows about a table, as plain data with the arithmetic that keeps it consistent.
//!
//! A `Table` holds one of everything, and the `Catalog` holds the tables. `estimate` chooses among these
//! summaries, and `learn` decides when they change.

mod budget;
mod catalog;
mod column_profile;
mod column_stats;
mod feedback;
mod histogram;
mod joint;
mod keys;
mod learnt;
mod lineage;
mod loaded;
mod memo;
mod profile;
mod sample;
mod settings;
mod simd;
mod table;
mod version;
mod view;
mod work;

pub use budget::MemoryBudget;
pub use catalog::Catalog;
pub use column_profile::ColumnProfile;
pub use column_stats::ColumnStats;
pub use feedback::{
    Activity, Akin, BaseEstimate, BatchId, BiasModel, ChallengerScore, ClientWindow, ColumnDrift,
    Correction, Dissent, DriftDetector, ErrorTrace, Feedback, FeedbackLog, JoinColumn,
    JoinFeedback, JoinHistory, JoinModel, JoinSelection, LoggedReport, MisjudgedNode, Miss,
    MovingAverage, PlannedScan, PlannedScans, PriorStrength, RecentMap, RecentOutliers,
    RememberedCount, Report, RollingQuantile, RowCountTracker, RunTotals, SeenBatches, Shape,
    ShapeCorrection, ShapeError, ShapeErrors, Signature, SizeEvidence, SlidingWindow, Statement,
    Statements, TermRate, TermRates, UnconfirmedCount, Weight, gain, sets_of, structure_of,
    with_structure,
};
pub use histogram::{
    Bucket, Cells, CommonValue, Counts, Histogram, HistogramKind, LoadedHistogram, PSquare,
    SelfTuning, Spread,
};
pub use joint::{
    Axis, BinnedConjunct, COMPONENTS, ComponentVec, Cuboid, Group, GroupKind, Marginals, Measure,
    Mixture, Overlap,
};
pub use keys::{
    Alignment, BinnedSide, Bins, JoinKey, KeyCounts, KeyIndex, Link, PartnerRuns, Reference,
    likely_references,
};
pub use learnt::{Learnt, TunedColumn};
pub use lineage::Lineage;
pub use loaded::LoadedStats;
pub use profile::{ColumnGroup, ForeignKey, Profile};
pub use sample::{Frequencies, Mask, Sample, SampleColumn, Selection, Slot};
pub use settings::{BudgetShare, Settings};
pub use simd::vectorised;
pub use table::Table;
pub use version::Version;
pub use view::View;
pub use work::Work;
