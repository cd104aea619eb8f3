//! What feedback has taught about a table.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Alarm, Bias, Group, Layers, Lead, Ninetieth, Outcomes, SelfTuning, Shift, Surprises, TermRates,
    Trust,
};

/// Everything, besides the log, that a report can change and that an estimate depends on.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Learnt {
    /// `None` for a column that no feedback has been about.
    pub columns: Vec<Option<TunedColumn>>,
    /// `None` for a blind table until a report names two columns.
    pub layers: Option<Layers>,
    /// The table's churn when the layers were last started from the sample.
    pub fitted_at: f64,
    /// Whether the layers are those of a refit, and so need only gentle correction.
    pub refitted: bool,
    pub groups: Vec<Arc<Group>>,
    pub terms: TermRates,
    pub outcomes: Outcomes,
    /// In the sample: for queries on columns that are as loaded, and for those on others.
    pub trust: [Trust; 2],
    pub bias: Bias,
    /// For each column.
    pub shift: Vec<Shift>,
    /// Raised when the table no longer matches its load.
    pub drift: Alarm,
    /// Raised when repeated queries no longer match their remembered counts.
    pub staleness: Alarm,
    pub surprises: Surprises,
    /// The recent q-errors of estimates that did not come from memory.
    pub usual_error: Ninetieth,
    /// For each basis, how far its nominal ranges had to stretch to hold the truth.
    pub stretch: [Ninetieth; 5],
}

/// A column's ST-histogram, and how it does against the loaded one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TunedColumn {
    pub model: Arc<SelfTuning>,
    pub lead: Lead,
}

impl Learnt {
    pub fn new(columns: usize) -> Self {
        Self {
            columns: vec![None; columns],
            shift: vec![Shift::default(); columns],
            ..Self::default()
        }
    }

    pub fn bytes(&self) -> usize {
        let tuned = self.columns.iter().flatten().map(|tuned| tuned.model.histogram().bytes());
        size_of_val(&self.columns[..])
            + tuned.sum::<usize>()
            + self.layers.as_ref().map_or(0, Layers::bytes)
            + self.groups.iter().map(|group| group.bytes()).sum::<usize>()
            + self.terms.bytes()
            + self.outcomes.bytes()
            + self.bias.bytes()
    }
}
