//! Reports, and what is kept of them apart from histograms: the log, corrections and track records.
//!
//! Each summary is built so that a few false reports cannot move it: by a median, by counting, or by
//! clipping what one report adds.

mod activity;
mod batches;
mod bias;
mod challenger;
mod drift;
mod join_model;
mod joins;
mod latest;
mod log;
mod moving;
mod outline;
mod recent;
mod report;
mod row_count;
mod scans;
mod shapes;
mod statements;
mod terms;
mod trace;

pub use activity::Activity;
pub use batches::{BatchId, ClientWindow, SeenBatches};
pub use bias::{BiasModel, Miss, Weight};
pub use challenger::{ChallengerScore, PriorStrength, gain};
pub use drift::{ColumnDrift, DriftDetector, RecentOutliers};
pub use join_model::{JoinColumn, JoinModel, sets_of, structure_of, with_structure};
pub use joins::{Correction, JoinHistory, RememberedCount, ShapeCorrection};
pub use latest::Akin;
pub use log::{Dissent, FeedbackLog, LoggedReport};
pub use moving::{MovingAverage, RollingQuantile, SlidingWindow};
pub use recent::RecentMap;
pub use report::{BaseEstimate, Feedback, JoinFeedback, JoinSelection, Report, Signature};
pub use row_count::{RowCountTracker, SizeEvidence, UnconfirmedCount};
pub use scans::{PlannedScan, PlannedScans};
pub use shapes::{Shape, ShapeError, ShapeErrors};
pub use statements::{MisjudgedNode, RunTotals, Statement, Statements};
pub use terms::{TermRate, TermRates};
pub use trace::ErrorTrace;
