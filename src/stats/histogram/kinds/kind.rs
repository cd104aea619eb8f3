//! The names of the kinds, and the options that each takes.

use std::fmt;
use std::str::FromStr;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::p_square::PSquare;
use crate::error::{Error, Result};
use crate::stats::histogram::cells::Spread;
use crate::types::ColumnType;

/// A kind of histogram, such as `equi-width` or `max-diff(V,A,uniform)`. Parse one from its name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct HistogramKind {
    pub(super) rule: Rule,
    /// Values are sorted by frequency, and not by value, before they are parted.
    pub(super) by_frequency: bool,
    /// They are parted on area, which is frequency times the gap to the next value.
    pub(super) on_area: bool,
    pub(super) spread: Spread,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rule {
    Trivial,
    EquiWidth,
    EquiDepth,
    PSquare,
    Compressed,
    EndBiased,
    MaxDiff,
    VOptimal,
    Normal,
}

/// Each rule's name, and the pairs of sort and source that it takes, its default first.
const RULES: [(Rule, &str, &[&str]); 9] = [
    (Rule::Trivial, "trivial", &[]),
    (Rule::EquiWidth, "equi-width", &[]),
    (Rule::EquiDepth, "equi-depth", &[]),
    (Rule::PSquare, "p-square", &[]),
    (Rule::Compressed, "compressed", &["V,F", "V,A"]),
    (Rule::EndBiased, "end-biased", &["F,F", "F,A"]),
    (Rule::MaxDiff, "max-diff", &["V,A", "V,F", "F,F", "F,A"]),
    (Rule::VOptimal, "v-optimal", &["V,A", "V,F", "F,F", "F,A"]),
    (Rule::Normal, "normal", &[]),
];

const SPREADS: [(Spread, &str); 3] =
    [(Spread::Continuous, "continuous"), (Spread::Uniform, "uniform"), (Spread::Point, "point")];

impl HistogramKind {
    /// What a load builds unless it is told otherwise, beside its common values.
    pub(crate) const DEFAULT: Self = Self {
        rule: Rule::EquiDepth,
        by_frequency: false,
        on_area: false,
        spread: Spread::Continuous,
    };

    /// Whether single buckets can be split and merged as rows change. Any other kind is rebuilt.
    pub(crate) fn is_equi_depth(self) -> bool {
        self.rule == Rule::EquiDepth
    }

    /// What a column of this type needs fed as its rows go by, if anything.
    pub(crate) fn markers(self, kind: ColumnType, buckets: usize) -> Option<PSquare> {
        (self.rule == Rule::PSquare && kind != ColumnType::Text).then(|| PSquare::new(buckets))
    }
}

impl FromStr for HistogramKind {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let spelt = text.to_lowercase().replace(' ', "");
        let (name, options) =
            spelt.strip_suffix(')').and_then(|rest| rest.split_once('(')).unwrap_or((&spelt, ""));
        let Some((rule, name, pairs)) = RULES.into_iter().find(|(_, known, _)| *known == name)
        else {
            let known = RULES.iter().map(|(_, name, _)| name).format(", ");
            return Err(Error::invalid(format!(
                "no kind of histogram {text:?}; the kinds are {known}"
            )));
        };
        let (front, last) = options.rsplit_once(',').unwrap_or(("", options));
        let named = SPREADS.into_iter().find(|(_, spread)| *spread == last);
        let (spread, pair) =
            named.map_or((Spread::Continuous, options), |(spread, _)| (spread, front));
        let pair = match pairs
            .iter()
            .find(|known| pair.is_empty() || known.eq_ignore_ascii_case(pair))
        {
            Some(pair) => pair,
            None if pair.is_empty() => "V,F",
            None => {
                let pairs = pairs.iter().map(|pair| format!("({pair}), ")).join("");
                return Err(Error::invalid(format!(
                    "{name} takes {pairs}(continuous), (uniform) or (point), and not ({options})"
                )));
            }
        };
        Ok(Self { rule, by_frequency: pair.starts_with('F'), on_area: pair.ends_with('A'), spread })
    }
}

impl fmt::Display for HistogramKind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let ((_, name, pairs), (_, spread)) =
            (RULES[self.rule as usize], SPREADS[self.spread as usize]);
        let pair =
            [if self.by_frequency { "F" } else { "V" }, if self.on_area { "A" } else { "F" }];
        let options = pair
            .into_iter()
            .filter(|_| !pairs.is_empty())
            .chain((self.spread != Spread::Continuous).then_some(spread));
        match options.collect_vec() {
            options if options.is_empty() => f.write_str(name),
            options => write!(f, "{name}({})", options.join(",")),
        }
    }
}

impl TryFrom<String> for HistogramKind {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<HistogramKind> for String {
    fn from(kind: HistogramKind) -> Self {
        kind.to_string()
    }
}
