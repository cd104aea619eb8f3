//! One thing that was found of a set-up.

use serde::Serialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Ok,
    /// It works, but could do more.
    Note,
    Problem,
}

/// It is printed as JSON, whose keys are for good.
#[derive(Debug, Serialize)]
pub struct Finding {
    pub level: Level,
    /// `daemon`, `server`, `rights`, `tables`, `log` or `extension`.
    pub subject: &'static str,
    pub finding: String,
    pub remedy: Option<String>,
}

impl Finding {
    pub fn ok(subject: &'static str, finding: impl Into<String>) -> Self {
        Self { level: Level::Ok, subject, finding: finding.into(), remedy: None }
    }

    pub fn note(
        subject: &'static str,
        finding: impl Into<String>,
        remedy: impl Into<String>,
    ) -> Self {
        Self { level: Level::Note, remedy: Some(remedy.into()), ..Self::ok(subject, finding) }
    }

    pub fn problem(
        subject: &'static str,
        finding: impl Into<String>,
        remedy: impl Into<String>,
    ) -> Self {
        Self { level: Level::Problem, ..Self::note(subject, finding, remedy) }
    }
}
