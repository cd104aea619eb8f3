//! What feedback has taught about a table.

use std::sync::Arc;

use super::feedback::{
    BiasModel, ChallengerScore, ColumnDrift, DriftDetector, JoinHistory, PriorStrength,
    RecentOutliers, RollingQuantile, TermRates,
};
use super::histogram::SelfTuning;
use super::joint::{Group, Mixture};

/// Everything, besides the log, that a report can change and that an estimate depends on.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Learnt {
    /// `None` for a column that no feedback has been about.
    pub columns: Vec<Option<TunedColumn>>,
    /// `None` for a blind table until a report names two columns.
    pub mixture: Option<Mixture>,
    /// The table's churn when the mixture was last fitted afresh.
    pub fitted_at: f64,
    pub groups: Vec<Arc<Group>>,
    pub terms: TermRates,
    pub joins: JoinHistory,
    pub prior_strength: PriorStrength,
    pub bias: BiasModel,
    /// For each column.
    pub column_drift: Vec<ColumnDrift>,
    /// Fires when the table no longer matches its load.
    pub drift: DriftDetector,
    /// Fires when repeated queries no longer match their remembered counts.
    pub staleness: DriftDetector,
    pub outliers: RecentOutliers,
    /// The recent q-errors of estimates that did not come from memory.
    pub usual_error: RollingQuantile,
    /// For each basis, the factor on its error bounds that would have held the recent counts.
    pub calibration: [RollingQuantile; 5],
}

/// A column's ST-histogram, and how it does against the loaded one.
#[derive(Debug, Clone, PartialEq)]
pub struct TunedColumn {
    pub model: Arc<SelfTuning>,
    pub record: ChallengerScore,
}

impl Learnt {
    pub fn new(columns: usize) -> Self {
        Self {
            columns: vec![None; columns],
            column_drift: vec![ColumnDrift::default(); columns],
            ..Self::default()
        }
    }

    pub fn bytes(&self) -> usize {
        let tuned = self.columns.iter().flatten().map(|tuned| tuned.model.histogram().bytes());
        size_of_val(&self.columns[..])
            + tuned.sum::<usize>()
            + self.mixture.as_ref().map_or(0, Mixture::bytes)
            + self.groups.iter().map(|group| group.bytes()).sum::<usize>()
            + self.terms.bytes()
            + self.joins.bytes()
            + self.bias.bytes()
    }
}
