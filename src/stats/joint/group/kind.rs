//! The names of the kinds.

use std::fmt;
use std::str::FromStr;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

/// A kind of histogram on several columns.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum GroupKind {
    /// A grid that feedback refines and restructures.
    Grid,
    /// Nested buckets that feedback drills.
    StHoles,
    /// Buckets split where the sample's marginals are steepest.
    Mhist,
    /// Overlapping buckets, from the sample's peaks.
    Genhist,
    /// A grid over the sample, whose cells merge where they are alike.
    Texture,
}

impl GroupKind {
    pub(crate) const NAMES: [(Self, &str); 5] = [
        (Self::Grid, "grid"),
        (Self::StHoles, "stholes"),
        (Self::Mhist, "mhist"),
        (Self::Genhist, "genhist"),
        (Self::Texture, "texture"),
    ];

    /// Whether it learns from feedback. The others are built from the sample.
    pub(crate) fn learns(self) -> bool {
        matches!(self, Self::Grid | Self::StHoles)
    }
}

impl FromStr for GroupKind {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found =
            Self::NAMES.into_iter().find(|(_, name)| text.trim().eq_ignore_ascii_case(name));
        found.map(|(kind, _)| kind).ok_or_else(|| {
            let known = Self::NAMES.iter().map(|(_, name)| name).format(", ");
            Error::invalid(format!("no kind of group {text:?}; the kinds are {known}"))
        })
    }
}

impl fmt::Display for GroupKind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(Self::NAMES[*self as usize].1)
    }
}
