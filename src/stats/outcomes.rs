//! What feedback has taught about joins and groups, which no one table's rows describe.

use serde::{Deserialize, Serialize};

use super::recent::Recent;
use super::{Bias, Entry, Lead, Ninetieth};
use crate::query::{Rows, q_error};

const MOST_COUNTS: usize = 4096;
const MOST_SHAPES: usize = 256;

/// A shape's factor is the median of this many of its latest errors, and of two of none. One or two
/// reports, false or not, thus move nothing.
const ERRORS: usize = 31;
const PRIOR_ERRORS: usize = 2;

/// What identifies a join or a grouping, whatever the order and the aliases of its tables.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    pub exact: u64,
    /// The same without its filters.
    pub shape: u64,
    /// The column and the form of each filter.
    pub filters: Vec<u64>,
}

/// An estimate from the statistics alone, before anything here is applied to it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Forecast {
    pub signature: Signature,
    pub rows: f64,
    /// How far off such an estimate may be, as a power of e.
    pub reach: f64,
    /// The sum over its tables of the share of their rows that has been reported changed.
    pub churn: f64,
}

/// The true count of a join or a grouping. It carries its forecast, since that came from other
/// tables too, and replay must not depend on those.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Outcome {
    pub forecast: Forecast,
    /// Its shape in words.
    pub label: String,
    pub rows: Rows,
    pub at_least: bool,
    /// One of its tables is frozen, so it is only scored.
    pub frozen: bool,
}

/// The outcomes of queries whose first table by name is this one.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Outcomes {
    counts: Recent<Count>,
    shapes: Recent<Shape>,
    bias: Bias,
    stretch: Ninetieth,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Count {
    rows: f64,
    at_least: bool,
    forecast: f64,
    churn: f64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct Shape {
    errors: Vec<f32>,
    median: f64,
    /// Of the factor over none, and of the filters' corrections over the factor alone.
    lead: Lead,
    bias_lead: Lead,
}

/// What is to be answered for a forecast.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Amendment {
    None,
    Corrected(f64),
    Remembered(f64),
}

impl Forecast {
    fn traits(&self) -> Vec<u64> {
        let Signature { shape, filters, .. } = &self.signature;
        let size = (self.rows.max(1.0).ln() / 2.0) as u64;
        let alone = filters.iter().flat_map(|filter| [*filter, super::digest(&(shape, filter))]);
        alone.chain([super::digest(&(shape, size))]).collect()
    }

    fn scaled(&self, error: f64) -> f64 {
        if error == 0.0 { self.rows } else { self.rows.max(1.0) * error.exp() }
    }
}

impl Outcomes {
    pub fn amend(&self, forecast: &Forecast) -> Amendment {
        let corrected = self.corrected(forecast);
        let computed = corrected.map_or(Amendment::None, Amendment::Corrected);
        let Some(count) = self.counts.get(forecast.signature.exact) else { return computed };
        let changed = (forecast.churn - count.churn).abs();
        let rows = match changed {
            0.0 => count.rows,
            ..Entry::LIFE => {
                (count.rows + 1.0) * (forecast.rows + 1.0) / (count.forecast + 1.0) - 1.0
            }
            _ => return computed,
        };
        if count.at_least && rows <= corrected.unwrap_or(forecast.rows) {
            computed
        } else {
            Amendment::Remembered(rows.max(0.0))
        }
    }

    /// `None` unless a correction has the better record on this shape.
    fn corrected(&self, forecast: &Forecast) -> Option<f64> {
        let shape = self.shapes.get(forecast.signature.shape)?;
        let factor = if shape.lead.is_clearly_ahead() == Some(true) { shape.median } else { 0.0 };
        let fine = shape.bias_lead.is_clearly_ahead() == Some(true);
        let error = factor
            + if fine { forecast.reach * self.bias.expected(&forecast.traits()) } else { 0.0 };
        (error != 0.0).then(|| forecast.scaled(error))
    }

    /// The multiple of a forecast's reach that has held nine counts in ten.
    pub fn stretch(&self) -> f64 {
        self.stretch.get().unwrap_or(1.0)
    }

    pub fn learn(&mut self, outcome: &Outcome) {
        let Outcome { forecast, rows, at_least, .. } = outcome;
        let count = Count {
            rows: rows.get(),
            at_least: *at_least,
            forecast: forecast.rows,
            churn: forecast.churn,
        };
        self.counts.put(forecast.signature.exact, count, MOST_COUNTS);
        if *at_least {
            return;
        }
        let estimate = self.corrected(forecast).unwrap_or(forecast.rows);
        self.stretch.push((count.rows.ln_1p() - estimate.ln_1p()).abs() / forecast.reach);

        let mut shape = self.shapes.get(forecast.signature.shape).cloned().unwrap_or_default();
        let (traits, miss) =
            (forecast.traits(), |error: f64| q_error(forecast.scaled(error), count.rows));
        let factor = if shape.lead.is_clearly_ahead() == Some(true) { shape.median } else { 0.0 };
        shape.lead.score(miss(0.0), miss(shape.median));
        shape
            .bias_lead
            .score(miss(factor), miss(factor + forecast.reach * self.bias.expected(&traits)));
        let error = |rows: f64| (rows.max(1.0) / forecast.rows.max(1.0)).ln();
        let in_reaches = |rows: f64| (error(rows) - factor) / forecast.reach;
        self.bias.learn(&traits, in_reaches(count.rows), in_reaches(0.0));

        if shape.errors.len() == ERRORS {
            shape.errors.remove(0);
        }
        shape.errors.push(error(count.rows) as f32);
        let mut errors = [&shape.errors[..], &[0.0; PRIOR_ERRORS]].concat();
        errors.sort_by(f32::total_cmp);
        let middle = [errors[(errors.len() - 1) / 2], errors[errors.len() / 2]];
        shape.median = 0.0_f32.clamp(middle[0], middle[1]).into();
        self.shapes.put(forecast.signature.shape, shape, MOST_SHAPES);
    }

    pub fn bytes(&self) -> usize {
        self.counts.bytes(0) + self.shapes.bytes(ERRORS * size_of::<f32>()) + self.bias.bytes()
    }
}
