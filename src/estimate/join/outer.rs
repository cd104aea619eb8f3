//! Outer, semi and anti joins, in terms of inner ones.
//!
//! A left join is its inner join plus its anti join. In the second part the right side's columns
//! are NULL, so later conditions are bound once for each part. That a filter turns an outer join
//! into an inner or an anti join then needs no rule of its own.

use std::collections::HashMap;

use itertools::Itertools;

use super::corrected::with_feedback;
use super::graph::Graph;
use super::inner::inner_join;
use super::keyed::Forest;
use super::residual::residual_matches;
use super::summary::distinct_counts;
use crate::error::Result;
use crate::estimate::answer::Basis;
use crate::estimate::bind::{Inputs, NonInnerJoin, Scalar, Tree, members};
use crate::estimate::context::{Cardinality, Context};
use crate::estimate::distinct::distinct_within;
use crate::query::{Expr, Operator};
use crate::stats::Signature;
use crate::types::{Selectivity, Value, digest};

/// Up to this many inputs, taking every left join apart is cheap.
const FEW_INPUTS: usize = 6;

/// Part of a tree's rows: those in which the `padded` inputs found no match.
#[derive(Clone, Default)]
struct Frame<'t> {
    /// Yet to be taken apart.
    pending: Vec<&'t Tree>,
    inputs: Inputs,
    conditions: Vec<&'t Scalar>,
    padded: Inputs,
    /// Joins that only thin the rows or repeat them, and whose right sides nothing else reads.
    probes: Vec<Probe<'t>>,
}

#[derive(Clone, Copy)]
struct Probe<'t> {
    kind: NonInnerJoin,
    right: &'t Tree,
    on: &'t [Scalar],
}

impl Frame<'_> {
    /// Whether a condition compares a padded column, so that there are no rows.
    fn compares_padding(&self) -> bool {
        self.conditions.iter().any(|condition| {
            matches!(condition.padded(self.padded), Expr::Apply(Operator::Compare(_), sides) if sides.contains(&Expr::Literal(Value::Null)))
        })
    }

    fn mentions(&self) -> Inputs {
        let conditions =
            self.conditions.iter().copied().chain(self.probes.iter().flat_map(|probe| probe.on));
        let trees = self.pending.iter().copied().chain(self.probes.iter().map(|probe| probe.right));
        conditions.map(Scalar::inputs).chain(trees.map(Tree::mentions)).fold(0, |a, b| a | b)
    }
}

pub fn cardinality(context: &Context, tree: &Tree) -> Result<Cardinality> {
    cardinality_of_parts(context, vec![tree], Vec::new())
}

/// The inner join of `parts`, on those of the `conditions` that read nothing else.
pub fn cardinality_of_parts<'t>(
    context: &Context,
    parts: Vec<&'t Tree>,
    conditions: Vec<&'t Scalar>,
) -> Result<Cardinality> {
    let inputs = parts.iter().fold(0, |inputs, part| inputs | part.inputs());
    let count =
        count_frame(context, Frame { pending: parts.clone(), conditions, ..Frame::default() })?;
    Ok(if parts.iter().all(|part| part.is_inner()) {
        count
    } else {
        with_feedback(context, count, context.most_rows(inputs))
    })
}

/// The graph of a tree's rows, as far as it has inner joins. It says what is known of their columns.
pub fn loose_graph(context: &Context, tree: &Tree) -> Result<Graph> {
    let mut conditions = Vec::new();
    let mut pending = vec![tree];
    while let Some(tree) = pending.pop() {
        conditions.extend(tree.conditions());
        match tree {
            Tree::Input(_) => {}
            Tree::Inner { parts, .. } => pending.extend(parts),
            Tree::NonInner { left, right, kind, on } => {
                pending.extend([&**left, right].into_iter().take(
                    if matches!(kind, NonInnerJoin::Anti | NonInnerJoin::NotIn) { 1 } else { 2 },
                ));
                conditions.extend(on.iter().filter(|_| *kind == NonInnerJoin::Semi));
            }
        }
    }
    Graph::new(context, tree.inputs(), conditions, 0)
}

fn count_frame<'t>(context: &Context, mut frame: Frame<'t>) -> Result<Cardinality> {
    while let Some(tree) = frame.pending.pop() {
        match tree {
            Tree::Input(input) => frame.inputs |= 1 << input,
            Tree::Inner { parts, on } => {
                frame.pending.extend(parts);
                frame.conditions.extend(on);
            }
            Tree::NonInner { kind, left, right, on } => {
                // Joins on one key go together, so a few are taken apart even if nothing reads them.
                let few = context.inputs.len() <= FEW_INPUTS
                    && !(frame.probes.is_empty() && left.is_inner());
                let apart = few || frame.mentions() & right.inputs() != 0;
                if *kind == NonInnerJoin::Full || (*kind == NonInnerJoin::Left && apart) {
                    return count_outer(context, &frame, *kind, [left, right], on);
                }
                frame.pending.push(left);
                frame.probes.push(Probe { kind: *kind, right, on });
            }
        }
    }
    let graph = Graph::new(context, frame.inputs, frame.conditions.iter().copied(), frame.padded)?;
    let base = inner_join(context, &graph)?;
    // Each probe is taken to thin or repeat the rows independently of the others, unless it
    // asks the same as one before it.
    let (mut parts, mut asked) = (vec![base.clone()], HashMap::new());
    for probe in &frame.probes {
        let mut factor = probe_factor(context, &frame, &base, *probe)?;
        if matches!(probe.kind, NonInnerJoin::Semi | NonInnerJoin::Anti) {
            let looked_at =
                probe.on.iter().fold(probe.right.mentions(), |all, on| all | on.inputs())
                    & frame.inputs;
            match asked.insert((factor.signature.exact, looked_at), probe.kind) {
                Some(before) if before == probe.kind => continue,
                Some(_) => factor.rows = 0.0,
                None => {}
            }
        }
        for signature in [&mut factor.signature.exact, &mut factor.signature.shape] {
            *signature = digest(&(*signature, probe.kind as u8));
        }
        parts.push(factor);
    }
    Ok(if frame.probes.is_empty() {
        base
    } else {
        combined(&parts, parts.iter().map(|part| part.rows).product())
    })
}

fn count_outer<'t>(
    context: &Context,
    frame: &Frame<'t>,
    kind: NonInnerJoin,
    [left, right]: [&'t Tree; 2],
    on: &'t [Scalar],
) -> Result<Cardinality> {
    let mut matched = frame.clone();
    matched.pending.extend([left, right]);
    matched.conditions.extend(on);
    let mut parts = vec![count_frame(context, matched)?];
    for (kept, other) in [(left, right), (right, left)]
        .into_iter()
        .take(if kind == NonInnerJoin::Full { 2 } else { 1 })
    {
        let mut unmatched = frame.clone();
        unmatched.pending.push(kept);
        unmatched.padded |= other.inputs();
        unmatched.probes.push(Probe { kind: NonInnerJoin::Anti, right: other, on });
        if !unmatched.compares_padding() {
            parts.push(count_frame(context, unmatched)?);
        }
    }
    Ok(combined(&parts, parts.iter().map(|part| part.rows).sum()))
}

/// The factor by which a probe changes the rows of the frame's inner join, `base`.
fn probe_factor<'t>(
    context: &Context,
    frame: &Frame<'t>,
    base: &Cardinality,
    Probe { kind, right, on }: Probe<'t>,
) -> Result<Cardinality> {
    // Conditions that saw the right side as NULL have had their say, and do not apply to it here.
    let settled =
        frame.conditions.iter().map(|condition| condition.padded(frame.padded)).collect_vec();
    let conditions = settled.iter().chain(on).collect_vec();
    let padded = frame.padded & !right.inputs();
    let joined = Frame {
        pending: vec![right],
        inputs: frame.inputs,
        conditions: conditions.clone(),
        padded,
        probes: Vec::new(),
    };
    let inner = count_frame(context, joined)?;
    let matches = if base.rows > 0.0 { inner.rows / base.rows } else { 0.0 };
    let graph = |inputs| {
        Graph::new(context, inputs, conditions.iter().copied().chain(right.conditions()), padded)
    };
    // A condition on the left side alone rules rows out, however many there are on the right.
    let narrows = on
        .iter()
        .chain(right.conditions())
        .any(|condition| condition.inputs() & right.inputs() == 0);
    let eligible =
        if narrows { inner_join(context, &graph(frame.inputs)?)?.rows } else { base.rows };
    let matched =
        matched_rows(context, &graph(frame.inputs | right.inputs())?, right, inner.rows, eligible)?;
    let matched = Selectivity::of(matched, base.rows).get().min(matches);
    let rows = match kind {
        NonInnerJoin::Semi => matched,
        NonInnerJoin::Anti => 1.0 - matched,
        NonInnerJoin::NotIn => not_in(context, frame, base, right, on, matched)?,
        NonInnerJoin::Left | NonInnerJoin::Full => matches + 1.0 - matched,
    };
    let basis = if base.rows > 0.0 { inner.basis } else { Basis::Observed };
    Ok(Cardinality { rows, basis, ..inner })
}

/// How many of `left_rows` have a match in `right`, given the rows of their inner join.
///
/// Without key counts, each eligible row tries t right rows, which are assumed to match independently:
///
/// ```text
/// rows = eligible · (1 − (1 − inner / (eligible · t))ᵗ)
/// ```
fn matched_rows(
    context: &Context,
    graph: &Graph,
    right: &Tree,
    inner_rows: f64,
    left_rows: f64,
) -> Result<f64> {
    let inputs = right.inputs();
    if inner_rows <= 0.0 {
        return Ok(0.0);
    }
    if let Some(share) = residual_matches(context, graph, inputs) {
        return Ok(share * left_rows);
    }
    // What the keys do not account for, such as a second condition, thins each key's matches.
    let forest = Forest::new(context, graph);
    let spanned =
        graph.nodes.iter().all(|node| forest.holds(node.input)) && forest.sizes()?.len() == 1;
    if let Some((matched, joined)) = forest.matches(inputs, 1.0)?.filter(|_| spanned) {
        let extra = Selectivity::of(inner_rows, joined).get();
        return Ok(if extra > 0.999 {
            matched
        } else {
            forest.matches(inputs, extra)?.map_or(matched, |rows| rows.0)
        });
    }
    // A left row can match only if the right side has its value. It then has that value's rows to try.
    let (mut eligible, mut tries) = (
        left_rows,
        members(inputs).map(|input| context.table(input).rows().max(1.0)).product::<f64>(),
    );
    for class in graph.classes.iter().filter(|class| class.inputs() & inputs != 0) {
        let counts = class.members.iter().zip(distinct_counts(context, class));
        let (theirs, ours): (Vec<_>, Vec<_>) =
            counts.partition(|(attr, _)| inputs >> attr.input & 1 == 1);
        let all_values = |(attr, within): &(&_, f64)| {
            distinct_within(context, **attr, None).unwrap_or(*within).max(1.0)
        };
        let least =
            |counts: &[(_, f64)]| counts.iter().map(|count| count.1).fold(f64::INFINITY, f64::min);
        tries /= theirs
            .iter()
            .map(all_values)
            .sorted_by(f64::total_cmp)
            .skip(ours.is_empty().into())
            .product::<f64>();
        if let Some((attr, _)) = ours.first() {
            let nulls =
                context.table(attr.input).column_stats(attr.column).null_share.unwrap_or(0.0);
            eligible *= (1.0 - nulls) * (least(&theirs) / least(&ours)).min(1.0);
        }
    }
    let tries = tries.max(1.0);
    Ok(eligible * (1.0 - (1.0 - Selectivity::of(inner_rows, eligible * tries).get()).powf(tries)))
}

/// `x NOT IN (…)` is never true if the list holds a NULL, nor of a NULL unless the list is empty.
fn not_in(
    context: &Context,
    frame: &Frame,
    base: &Cardinality,
    right: &Tree,
    on: &[Scalar],
    matched: f64,
) -> Result<f64> {
    let [Expr::Apply(_, sides)] = on else { return Ok(1.0 - matched) };
    let finds = |on: &[Scalar]| {
        probe_factor(context, frame, base, Probe { kind: NonInnerJoin::Semi, right, on })
            .map(|share| share.rows)
    };
    // A guess at the share of NULLs must not wipe out every row.
    let finds_null = |value: &Scalar, padded: bool| {
        let known = value
            .columns()
            .iter()
            .any(|attr| context.table(attr.input).column_stats(attr.column).null_share > Some(0.0));
        if known || padded { finds(&[value.clone().is(Value::Null)]) } else { Ok(0.0) }
    };
    let (sought, offered) =
        (finds_null(&sides[0], frame.padded != 0)?, finds_null(&sides[1], !right.is_inner())?);
    // A row that is defeated has a list that is not empty, and the three ways are independent there.
    let listing = finds(&[])?;
    let spared = |share: f64| 1.0 - Selectivity::of(share, listing).get();
    Ok(1.0 - listing + listing * spared(matched + sought) * spared(offered))
}

/// A count that is made of `parts`, in any order.
fn combined(parts: &[Cardinality], rows: f64) -> Cardinality {
    let of = |field: fn(&Signature) -> u64| {
        digest(&parts.iter().map(|part| field(&part.signature)).sorted().collect_vec())
    };
    let filters =
        parts.iter().flat_map(|part| &part.signature.filters).copied().sorted().dedup().collect();
    Cardinality {
        rows,
        basis: parts.iter().map(|part| part.basis).min().unwrap_or(Basis::Observed),
        signature: Signature {
            exact: of(|signature| signature.exact),
            shape: of(|signature| signature.shape),
            filters,
        },
        tables: parts.iter().fold(0, |tables, part| tables | part.tables),
        operator: "outer or semi join",
        base_estimate: None,
    }
}
