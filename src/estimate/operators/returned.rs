//! The rows of VALUES, and those that functions return.
//!
//! Both are worked out, and kept for filters to be tested on. A function of a table's columns is evaluated on some
//! of its sampled rows, and then stands for the rows that it returns for each, whatever that row holds.

use itertools::Itertools;
use smol_str::{SmolStr, format_smolstr};

use super::derived::Derived;
use super::profile::ColumnSummary;
use crate::error::Result;
use crate::estimate::answer::{Answer, Basis};
use crate::estimate::bind::{Attr, Block, Scalar, Tree, members};
use crate::estimate::context::{Cardinality, Context, ResultModel};
use crate::estimate::join::loose_graph;
use crate::query::{Expr, FunctionKind, Operator, Predicate, Program};
use crate::stats::{ColumnStats, Frequencies, Table};
use crate::types::{Column, ColumnType, Interval, Key, Selectivity, Value, ValueSet, digest};

/// The rows of a call that cannot be evaluated, as PostgreSQL has it for most of its own functions.
const UNKNOWN_ROWS: f64 = 100.0;

/// A function is evaluated on up to this many sampled rows, and until this many of its own are kept.
const MOST_CALLS: usize = 2048;
const MOST_KEPT: usize = 1 << 15;

/// Fewer leave a standard error of over a quarter.
const FEWEST_HITS: f64 = 16.0;

/// Some or all of the rows, each with how many it stands for. A column that cannot be evaluated is NULL here.
struct Listed {
    rows: Vec<(f64, Vec<Value>)>,
    columns: Vec<Column>,
    basis: Basis,
}

pub fn values(context: &mut Context, rows: Vec<Vec<Scalar>>) -> Result<Block> {
    let column = |at: usize| {
        let array = Expr::call("array", rows.iter().map(|row| row[at].clone()));
        (format_smolstr!("column{}", at + 1), Expr::call("unnest", [array]))
    };
    let calls = (0..rows.first().map_or(0, Vec::len)).map(column).collect();
    returned(context, None, calls, Some(rows.len() as f64), false)
}

/// Functions in FROM. Any column of one that is not known may be named.
pub fn functions(
    context: &mut Context,
    calls: Vec<(SmolStr, Scalar)>,
    ordinality: bool,
) -> Result<Block> {
    let is_unknown = calls
        .iter()
        .any(|(_, call)| matches!(call, Expr::Apply(operator, _) if operator.kind().is_none()));
    let Block { tree, scope } = returned(context, None, calls, None, ordinality)?;
    Ok(Block { tree, scope: if is_unknown { scope.opened() } else { scope } })
}

/// The outermost calls in some values that return sets, each once.
pub fn set_calls<'a>(values: impl IntoIterator<Item = &'a Scalar>) -> Vec<Scalar> {
    let mut calls = Vec::new();
    for value in values {
        value.each_outermost(&mut |part| {
            let is_call = matches!(part, Expr::Apply(operator, _) if operator.returns_set());
            calls.extend((is_call && !calls.contains(part)).then(|| part.clone()));
            is_call
        });
    }
    calls
}

/// A tree's rows, each with those that some `calls` return for it. Their columns take their places in `values`.
pub fn with_sets<'a>(
    context: &mut Context,
    tree: Tree,
    calls: Vec<Scalar>,
    values: impl Iterator<Item = &'a mut Scalar>,
) -> Result<Tree> {
    if calls.is_empty() {
        return Ok(tree);
    }
    let named = calls.iter().map(|call| (SmolStr::new_static("element"), call.clone())).collect();
    let Block { tree: rows, scope } = returned(context, Some(&tree), named, None, false)?;
    let columns = scope.star(&[])?;
    for value in values {
        *value = value.clone().with_parts(|part| {
            Some(columns[calls.iter().position(|call| call == part)?].1.clone())
        });
    }
    Ok(Tree::inner([tree, rows], Vec::new()))
}

/// Calls side by side return as many rows as the longest of them, unless their `count` is known.
fn returned(
    context: &mut Context,
    under: Option<&Tree>,
    calls: Vec<(SmolStr, Scalar)>,
    count: Option<f64>,
    ordinality: bool,
) -> Result<Block> {
    let read = calls.iter().fold(0, |inputs, (_, call)| inputs | call.inputs());
    let source =
        members(read).exactly_one().ok().and_then(|input| Some((input, context.scanner(input)?)));
    let mut programs = Vec::new();
    for (name, call) in &calls {
        let columns = source.as_ref().map_or(&[][..], |(_, scanner)| &scanner.schema.columns);
        let numbered = call.padded(0).with_columns(|attr| Expr::Column(attr.column));
        let program = (call.inputs() == 0 || source.is_some())
            .then(|| Program::new(numbered, columns, &context.clock))
            .transpose()?;
        programs.push(program.and_then(|program| Some((program.column(name)?, program))));
    }
    let (given, share) = match &source {
        Some((input, scanner)) => {
            let graph = under.map(|tree| loose_graph(context, tree)).transpose()?;
            let passing = scanner
                .mask(graph.as_ref().map_or(&Predicate::TRUE, |graph| graph.filter(*input)))
                .rows()
                .collect_vec();
            let step = passing.len().div_ceil(MOST_CALLS).max(1);
            // The steps are uneven, so that no period in the table's order can fall in with them.
            let chosen = passing
                .chunks(step)
                .enumerate()
                .map(|(at, rows)| rows[digest(&at) as usize % rows.len()]);
            // Only the first calls' values may be kept, so those are from all over the table.
            (
                chosen.sorted_by_cached_key(digest).collect_vec(),
                scanner.sample.fraction() / step as f64,
            )
        }
        None => (vec![0], 1.0),
    };
    let mut listed = Listed {
        rows: Vec::new(),
        columns: Vec::new(),
        basis: if read == 0 { Basis::Observed } else { Basis::Sample },
    };
    let (mut calls_made, mut calls_kept, mut total) = (0.0, 0.0, 0.0);
    for row in given {
        let cell =
            |column| source.as_ref().map_or(Value::Null, |(_, scanner)| scanner.value(row, column));
        let results = programs.iter_mut().map(|it| {
            it.as_mut().map_or(Some((0.0, Vec::new())), |(_, program)| program.rows(cell))
        });
        let Some(results) = results.collect::<Option<Vec<_>>>() else { continue };
        let longest = results.iter().map(|(rows, _)| *rows).fold(0.0, f64::max);
        (calls_made, total) = (calls_made + 1.0, total + longest);
        if listed.rows.len() <= MOST_KEPT {
            listed.add(&results, longest, ordinality);
            calls_kept += 1.0;
        }
    }
    let share = share * calls_kept / f64::max(calls_made, 1.0);

    let unevaluated =
        calls.iter().zip(&programs).filter(|(_, program)| program.is_none() || calls_made == 0.0);
    let mut rows = count.unwrap_or(total / f64::max(calls_made, 1.0));
    for ((_, call), _) in unevaluated.filter(|_| count.is_none()) {
        let Expr::Apply(operator @ Operator::Call(name), _) = call else { continue };
        if operator.kind().is_some_and(FunctionKind::is_per_row) {
            rows = rows.max(1.0);
        } else {
            context.note_terms(&[format!("{name}()")]);
            (rows, listed.basis) = (rows.max(UNKNOWN_ROWS), Basis::RuleOfThumb);
        }
    }
    let unnamed = calls
        .iter()
        .map(|(_, call)| call.with_columns(|attr| Expr::Column(attr.column)))
        .collect_vec();
    let names = [
        digest(&(&unnamed, rows.to_bits())),
        digest(&unnamed.iter().map(Expr::without_constants).collect_vec()),
    ];
    let described = calls.iter().zip(programs).map(|((name, _), program)| {
        (name.as_str(), program.filter(|_| calls_made > 0.0).map(|it| it.0))
    });
    let described = described.chain(ordinality.then(|| {
        (
            "ordinality",
            (!listed.rows.is_empty()).then(|| Column::new("ordinality", ColumnType::Int)),
        )
    }));
    let summaries = described.enumerate().map(|(at, (name, column))| match column {
        Some(column) => listed.summary(at, column, share, read == 0),
        None => ColumnSummary::opaque(name, at as u64),
    });
    let summaries = summaries.collect_vec();
    listed.columns = summaries.iter().map(|summary| summary.column.clone()).collect();
    let sets = listed.sets(&summaries, read == 0);
    let count = Cardinality::of_no_table(
        if count.is_some() { "values" } else { "function" },
        rows,
        listed.basis,
        names,
    );
    let Block { tree, scope } = Derived { is_per_row: read != 0, ..Derived::new(count, summaries) }
        .modelled_by(listed)
        .add_to(context)?;
    let input = tree.first_input();
    let implied =
        sets.with_columns(|&column| Expr::Column(Attr { input, column })).into_conjuncts();
    Ok(Block { tree: if implied.is_empty() { tree } else { Tree::inner([tree], implied) }, scope })
}

impl Listed {
    /// The rows that some calls have returned together, of which each has kept some values.
    fn add(&mut self, results: &[(f64, Vec<Value>)], rows: f64, ordinality: bool) {
        let kept = results.iter().map(|(_, values)| values.len()).max().unwrap_or(0);
        if (kept as f64) < rows {
            self.basis = self.basis.min(Basis::Histogram);
        }
        self.rows.extend((0..kept).map(|at| {
            let cells =
                results.iter().map(|(_, values)| values.get(at).cloned().unwrap_or(Value::Null));
            let place = 1.0 + at as f64 * (rows - 1.0) / (kept as f64 - 1.0).max(1.0);
            (
                rows / kept as f64,
                cells.chain(ordinality.then_some(Value::Int(place.round() as i64))).collect(),
            )
        }));
    }

    /// Of a column whose kept values come from a `share` of the calls. A long series has no value twice.
    fn summary(&self, at: usize, column: Column, share: f64, is_constant: bool) -> ColumnSummary {
        let keys = self
            .rows
            .iter()
            .filter_map(|(_, row)| Key::of(&row[at]))
            .sorted_unstable()
            .collect_vec();
        let rows: f64 = self.rows.iter().map(|(weight, _)| weight).sum();
        let mut stats = ColumnStats::unknown(column.kind);
        stats.null_share = Some(1.0 - keys.len() as f64 / self.rows.len().max(1) as f64);
        let is_series =
            is_constant && rows > self.rows.len() as f64 && keys.len() == self.rows.len();
        stats.distinct = Some(match is_series {
            true => rows,
            false => Frequencies::from_iter(keys.iter().dedup_with_count().map(|(count, _)| count))
                .distinct(share),
        });
        if let Some((least, greatest)) = keys.first().zip(keys.last()) {
            stats.extent = Interval { low: least.clone(), high: greatest.next() };
        }
        ColumnSummary { column, stats, source: at as u64, is_opaque: false }
    }

    /// A condition that every row passes, which a join hands on to its other side.
    fn sets(&self, summaries: &[ColumnSummary], is_constant: bool) -> Expr<usize> {
        let is_plain = |summary: &ColumnSummary| {
            is_constant
                && !summary.is_opaque
                && !summary.column.holds_documents()
                && summary.stats.null_share == Some(0.0)
        };
        let set = |(at, summary): (usize, &ColumnSummary)| {
            let points =
                self.rows.iter().filter_map(|(_, row)| Key::of(&row[at])).map(Interval::point);
            let ranges = if self.basis == Basis::Observed {
                points.collect()
            } else {
                vec![summary.stats.extent.clone()]
            };
            Predicate::within(at, ValueSet::of(summary.column.kind, ranges))
        };
        Predicate::all(
            summaries.iter().enumerate().filter(|(_, summary)| is_plain(summary)).map(set),
        )
        .to_expr(&self.columns)
    }
}

impl ResultModel for Listed {
    fn share(&self, _: &Context, _: &Table, predicate: &Predicate) -> Result<Option<Answer>> {
        let mut test = Program::of_predicate(predicate, &self.columns);
        let weights = self
            .rows
            .iter()
            .map(|(weight, row)| Some(weight * f64::from(test.test(|at| row[at].clone())?)));
        let (passing, all) =
            (weights.sum::<Option<f64>>(), self.rows.iter().map(|(weight, _)| weight).sum());
        // A condition that few of the kept values pass goes by its column's profile, if many are not kept.
        let least = if all > self.rows.len() as f64 {
            FEWEST_HITS * all / self.rows.len() as f64
        } else {
            f64::from(self.basis != Basis::Observed)
        };
        let passing = passing.filter(|rows| all > 0.0 && *rows >= least);
        Ok(passing.map(|rows| Answer { rows: Selectivity::of(rows, all).get(), basis: self.basis }))
    }

    fn only_value(&self, _: &Context, column: usize) -> Option<Scalar> {
        let (_, row) = self.rows.iter().exactly_one().ok()?;
        Some(Expr::value_of(&self.columns[column], row[column].clone()))
    }
}
