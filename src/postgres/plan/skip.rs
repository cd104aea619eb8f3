//! Why part of a plan is not reported.

use std::fmt;

/// Why a plan, a scan or a join taught nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Skip {
    NotJson,
    NotAnalyzed,
    NotVerbose,
    NeverRun,
    Parameterised,
    Placeholder,
    Reread,
    Modified,
    Inexpressible,
    NoRows,
    SystemTable,
    NotImported,
    Partition,
    OlderThanImport,
    OtherColumn,
    Collation,
    Encoding,
    DateStyle,
    TimeZone,
    Time,
    TooLarge,
}

impl fmt::Display for Skip {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::NotJson => "the plan is not JSON; set auto_explain.log_format = json",
            Self::NotAnalyzed => {
                "the plan has no counts: it was only explained, or auto_explain.log_analyze is off"
            }
            Self::NotVerbose => "the plan names no schemas; set auto_explain.log_verbose = on",
            Self::NeverRun => "never run",
            Self::Parameterised => "filtered by the values of an outer row",
            Self::Placeholder => "filtered by a parameter or a subplan",
            Self::Reread => "may have been read twice, by a merge join or a cursor",
            Self::Modified => "its statement changed the rows that it counted",
            Self::Inexpressible => "joins something other than tables",
            Self::NoRows => "stopped before it showed anything",
            Self::SystemTable => "a system or temporary table",
            Self::NotImported => "on a table that has not been imported",
            Self::Partition => "on partitions that may not be all that its conditions leave",
            Self::OlderThanImport => "run before its table was imported",
            Self::OtherColumn => "on a column that is not the one that was imported",
            Self::Collation => "compares values in an order that is not that of their code points",
            Self::Encoding => "has text that is not UTF-8",
            Self::DateStyle => "has a date that is not in the ISO style; set DateStyle = ISO",
            Self::TimeZone => "depends on the time zone of its session",
            Self::Time => {
                "reads the clock, and the log does not say when; put %m in log_line_prefix"
            }
            Self::TooLarge => "too large to report",
        })
    }
}
