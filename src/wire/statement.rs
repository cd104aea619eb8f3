//! Statements, and their misjudged nodes.

use super::proto;
use crate::error::{Error, Result};
use crate::stats::{MisjudgedNode, RunTotals, Statement};
use crate::types::{Rows, TableName};

impl TryFrom<proto::Statement> for Statement {
    type Error = Error;

    fn try_from(statement: proto::Statement) -> Result<Self> {
        /// No sum of times within this is too great for a float.
        const MOST_SECONDS: f64 = 1e12;
        let proto::Statement {
            database,
            id,
            text,
            runs,
            seconds,
            saved_seconds,
            verdict,
            misjudged,
            ..
        } = statement;
        if !(0.0..=MOST_SECONDS).contains(&seconds)
            || !(0.0..=MOST_SECONDS).contains(&saved_seconds.abs())
        {
            return Err(Error::invalid(format!(
                "a statement cannot take {seconds} seconds and save {saved_seconds}"
            )));
        }
        let cut = |text: String| text[..text.floor_char_boundary(Self::LONGEST)].to_owned();
        let misjudged = misjudged.map(|proto::MisjudgedNode { node, planner_rows, rows }| {
            let (planner_rows, rows) = (Rows::new(planner_rows)?.get(), Rows::new(rows)?.get());
            Ok::<_, Error>(MisjudgedNode { node: cut(node), planner_rows, rows, age: 0 })
        });
        Ok(Self {
            database: cut(database),
            id,
            text: cut(text),
            totals: RunTotals { runs, seconds, saved_seconds },
            verdict: cut(verdict),
            misjudged: misjudged
                .transpose()
                .map_err(|error| error.at("a statement's misjudged node"))?,
            reported_at: 0,
        })
    }
}

pub fn statement((table, statement): (&TableName, Statement)) -> proto::Statement {
    let Statement { database, id, text, totals, verdict, misjudged, reported_at } = statement;
    let RunTotals { runs, seconds, saved_seconds } = totals;
    proto::Statement {
        database,
        id,
        text,
        table: table.to_string(),
        runs,
        seconds,
        saved_seconds,
        verdict,
        misjudged: misjudged.map(|MisjudgedNode { node, planner_rows, rows, .. }| {
            proto::MisjudgedNode { node, planner_rows, rows }
        }),
        unix_time: reported_at,
    }
}
