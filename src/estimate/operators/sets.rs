//! Set operations, by the textbook's rules (Garcia-Molina, Ullman and Widom) where the sides' ranges overlap.

use itertools::Itertools;

use super::correlation::closed_parts;
use super::derived::Derived;
use super::groups::count_groups;
use super::passed_on::{PassedOn, Side};
use super::profile::{ColumnSummary, summaries_of};
use crate::error::{Error, Result};
use crate::estimate::answer::Basis;
use crate::estimate::bind::{Block, Tree};
use crate::estimate::context::{Cardinality, Context};
use crate::estimate::distinct::distinct_within;
use crate::estimate::join::{cardinality, with_feedback};
use crate::query::{Expr, Predicate, SetOperation, common_column};
use crate::stats::ColumnStats;
use crate::types::{ColumnType, Interval, ValueSet, digest};

/// A recursion is taken to go on for this many steps, as in PostgreSQL.
const STEPS: f64 = 10.0;

struct Operand {
    side: Side,
    columns: Vec<ColumnSummary>,
    count: Cardinality,
}

impl Operand {
    fn within(&self, filter: &Predicate) -> Tree {
        let columns = self.columns.iter().map(|it| it.column.clone()).collect_vec();
        self.side.within(&filter.to_expr(&columns))
    }
}

fn operands(context: &Context, blocks: [Block; 2]) -> Result<[Operand; 2]> {
    let [ours, theirs] = blocks.map(|block| {
        let (tree, listed) = closed_parts(block)?;
        let (columns, count) =
            (summaries_of(context, &tree, &listed)?, cardinality(context, &tree)?);
        let values = listed.into_iter().map(|(_, value)| value).collect();
        Ok::<_, Error>(Operand { side: Side { tree, values, rows: count.rows }, columns, count })
    });
    let (ours, theirs) = (ours?, theirs?);
    match [ours.columns.len(), theirs.columns.len()] {
        [a, b] if a != b => Err(Error::invalid(format!(
            "the two sides of a set operation have {a} and {b} columns"
        ))),
        _ => Ok([ours, theirs]),
    }
}

/// With a and b rows on the two sides, of which a′ and b′ lie in the ranges that they share:
///
/// ```text
/// both = max(min(a′, b′) / 2, a′ + b′ − the values that those ranges have room for)
/// UNION = a + b − both      INTERSECT = both      EXCEPT = a − max(both, min(a′, b′ / 2))
/// ```
pub fn set_operation(
    context: &mut Context,
    operation: SetOperation,
    all: bool,
    blocks: [Block; 2],
) -> Result<Block> {
    let [ours, theirs] = operands(context, blocks)?;
    let size = |side: &Side, tree: &Tree| {
        let (count, groups) =
            (cardinality(context, tree)?, count_groups(context, tree, &side.values)?);
        // The rule of thumb for groups is too rough to take duplicates out by.
        let rows = if all || groups.basis == Basis::RuleOfThumb { count.rows } else { groups.rows };
        Ok::<_, Error>(Cardinality { rows, signature: groups.signature, ..count })
    };
    let is_sum = operation == SetOperation::Union && all;
    let whole = |operand: &Operand| {
        if is_sum { Ok(operand.count.clone()) } else { size(&operand.side, &operand.side.tree) }
    };
    let (a, b) = (whole(&ours)?, whole(&theirs)?);
    let pairs = ours.columns.iter().zip(&theirs.columns);
    let columns: Vec<_> = pairs
        .map(|(ours, theirs)| combine(operation, ours, theirs, [a.rows, b.rows]))
        .try_collect()?;
    let (shared, room) =
        if is_sum { (Predicate::TRUE, 0.0) } else { shared_ranges(context, [&ours, &theirs]) };
    let (name, rows) = if is_sum {
        ("UNION ALL", a.rows + b.rows)
    } else {
        let within = |operand: &Operand, whole: &Cardinality| match &shared {
            _ if shared == Predicate::TRUE => Ok(whole.rows),
            shared => {
                size(&operand.side, &operand.within(shared)).map(|it| it.rows.min(whole.rows))
            }
        };
        let (ours, theirs) = (within(&ours, &a)?, within(&theirs, &b)?);
        let fewer = ours.min(theirs);
        let both = (fewer / 2.0).max(if all { 0.0 } else { ours + theirs - room }).min(fewer);
        match operation {
            SetOperation::Union => ("UNION", a.rows + b.rows - both),
            SetOperation::Intersect => ("INTERSECT", both),
            SetOperation::Except => ("EXCEPT", a.rows - both.max(ours.min(theirs / 2.0))),
        }
    };
    let most =
        context.most_rows(ours.side.tree.inputs()) + context.most_rows(theirs.side.tree.inputs());
    let basis = if is_sum { a.basis.min(b.basis) } else { Basis::RuleOfThumb };
    let mut count = a.then(
        name,
        rows,
        basis,
        [b.signature.exact, b.signature.shape].map(|side| digest(&(side, all))),
    );
    count.tables |= b.tables;
    let sides = match operation {
        SetOperation::Union => vec![ours.side, theirs.side],
        SetOperation::Intersect if shared != Predicate::TRUE => {
            let tree = ours.within(&shared);
            vec![Side { rows: cardinality(context, &tree)?.rows, tree, ..ours.side }]
        }
        SetOperation::Intersect | SetOperation::Except => vec![ours.side],
    };
    Derived::new(with_feedback(context, count, most), columns)
        .modelled_by(PassedOn(sides))
        .add_to(context)
}

/// Where rows of both sides can lie, and how many different rows there is room for there.
fn shared_ranges(context: &Context, [ours, theirs]: [&Operand; 2]) -> (Predicate, f64) {
    let (mut ranges, mut room) = (Vec::new(), 1.0);
    for (at, (a, b)) in ours.columns.iter().zip(&theirs.columns).enumerate() {
        let (kind, shared) = (a.column.kind, a.stats.extent.intersect(&b.stats.extent));
        if a.is_opaque
            || b.is_opaque
            || kind != b.column.kind
            || kind == ColumnType::Unknown
            || a.column.holds_documents()
        {
            room = f64::INFINITY;
            continue;
        }
        let has_null = [a, b].iter().all(|it| it.stats.null_share != Some(0.0));
        let set = ValueSet::of(kind, [shared.clone()]).with_null(has_null);
        // Two uses of one column have its values between them.
        let of_column = match (&ours.side.values[at], &theirs.side.values[at]) {
            (Expr::Column(a), Expr::Column(b))
                if a.column == b.column
                    && std::ptr::eq(context.table(a.input), context.table(b.input)) =>
            {
                distinct_within(context, *a, Some(&set))
            }
            _ => None,
        };
        room *= (of_column.unwrap_or(shared.room(kind)) + f64::from(has_null)).max(1.0);
        ranges.extend((a.stats.extent != b.stats.extent).then(|| Predicate::within(at, set)));
    }
    (Predicate::all(ranges), room)
}

/// Each step is taken to give as many rows as the first, and values of which nothing is known.
pub fn recursion(context: &mut Context, blocks: [Block; 2]) -> Result<Block> {
    let [anchor, step] = operands(context, blocks)?;
    context.note_terms(&["WITH RECURSIVE".to_owned()]);
    let Cardinality { rows, signature, tables, .. } = step.count;
    let mut count = anchor.count.then(
        "recursion",
        anchor.count.rows + STEPS * rows,
        Basis::RuleOfThumb,
        [signature.exact, signature.shape],
    );
    count.tables |= tables;
    let unknown = |(summary, later): (ColumnSummary, ColumnSummary)| match summary.column.kind {
        ColumnType::Unknown => ColumnSummary::opaque(&summary.column.name, later.source),
        kind => ColumnSummary {
            stats: ColumnStats::unknown(kind),
            source: digest(&(summary.source, later.source)),
            ..summary
        },
    };
    let columns = anchor.columns.into_iter().zip(step.columns).map(unknown).collect();
    Derived::new(with_feedback(context, count, f64::INFINITY), columns).add_to(context)
}

/// One column of a set operation's result. Where ranges overlap, the fewer values are taken to be among the more.
fn combine(
    operation: SetOperation,
    ours: &ColumnSummary,
    theirs: &ColumnSummary,
    rows: [f64; 2],
) -> Result<ColumnSummary> {
    let (name, source) = (&ours.column.name, digest(&(ours.source, theirs.source)));
    let (kind, other, a, b) = (ours.column.kind, theirs.column.kind, &ours.stats, &theirs.stats);
    let column = match common_column(&ours.column, &theirs.column) {
        Some(column) if !ours.is_opaque && !theirs.is_opaque => column,
        // A quoted literal passes for text, but may be of any type.
        _ if [kind, other].contains(&ColumnType::Text) => {
            return Ok(ColumnSummary::opaque(name, source));
        }
        _ => {
            return Err(Error::invalid(format!(
                "column {name:?} is {kind} on one side of a set operation, and {other} on the other"
            )));
        }
    };
    let distinct = |pick: fn(f64, f64) -> f64| a.distinct.zip(b.distinct).map(|(a, b)| pick(a, b));
    let extent = |extent: Interval| {
        Some(extent).filter(|it| kind == other && !it.is_empty()).unwrap_or(column.kind.domain())
    };
    let shared = a.extent.intersect(&b.extent);
    let stats = match operation {
        SetOperation::Union => ColumnStats {
            distinct: distinct(if kind == other && shared.is_empty() {
                |a, b| a + b
            } else {
                f64::max
            }),
            null_share: a
                .null_share
                .zip(b.null_share)
                .map(|(a, b)| (a * rows[0] + b * rows[1]) / (rows[0] + rows[1]).max(1.0)),
            extent: extent(a.extent.clone().hull(b.extent.clone())),
            width: a.width.max(b.width),
        },
        SetOperation::Intersect => {
            ColumnStats { distinct: distinct(f64::min), extent: extent(shared), ..a.clone() }
        }
        SetOperation::Except => ColumnStats { extent: extent(a.extent.clone()), ..a.clone() },
    };
    Ok(ColumnSummary { column, stats, source, is_opaque: false })
}
