//! Outer, semi and anti joins, in terms of inner ones.
//!
//! A frame's rows are those of its inner join, each counted as often as its probes say:
//!
//! ```text
//! semi = matched        anti = 1 − matched        left = matches + 1 − matched
//! ```
//!
//! Here `matched` is a row's chance of having a partner, and `matches` its expected partners.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::HashMap;
use itertools::Itertools;

use super::conjunction::graph_of;
use super::corrected::with_feedback;
use super::frame::{Frame, Probe, compares_padding};
use super::graph::Graph;
use super::inner::inner_join;
use super::matched::matched_rows;
use super::messages::Weighting;
use super::partners::{Partners, partners};
use super::product::by_tables;
use crate::error::Result;
use crate::estimate::answer::Basis;
use crate::estimate::bind::{Attr, Inputs, NonInnerJoin, Scalar, Tree, members};
use crate::estimate::context::{Cardinality, Context, work_id};
use crate::estimate::table::rules;
use crate::query::{Expr, Operator};
use crate::stats::Signature;
use crate::types::{Rows, Selectivity, Value, digest};

/// Once one estimate has counted this many frames, it takes no more joins apart. Only outer joins whose
/// right sides are read together double their number: a chain of twelve full joins needs half as many.
const MOST_FRAMES: usize = 1024;

/// Whether taking every outer join apart is cheap.
pub fn has_few_inputs(context: &Context) -> bool {
    const FEW_INPUTS: usize = 6;
    context.inputs.len() <= FEW_INPUTS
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
    let is_inner = parts.iter().all(|part| part.is_inner());
    let counter = Counter { context, counted: RefCell::default(), begun: Cell::new(0) };
    let count = counter.count_afresh(Frame { pending: parts, conditions, ..Frame::default() })?;
    Ok(if is_inner { count } else { with_feedback(context, count, context.most_rows(inputs)) })
}

struct Counter<'a> {
    context: &'a Context<'a>,
    counted: RefCell<HashMap<u64, Cardinality>>,
    begun: Cell<usize>,
}

/// A frame, with its inner join.
struct Base<'f, 't> {
    frame: &'f Frame<'t>,
    graph: Graph,
    count: Cardinality,
}

impl Counter<'_> {
    fn count(&self, frame: Frame) -> Result<Cardinality> {
        let id = work_id(&frame);
        if let Some(known) = self.counted.borrow().get(&id) {
            return Ok(known.clone());
        }
        self.begun.update(|begun| begun + 1);
        let count = self.count_afresh(frame)?;
        self.counted.borrow_mut().insert(id, count.clone());
        Ok(count)
    }

    /// Whether more than the least work can be afforded. If not, the answer will say so.
    fn can_afford(&self) -> Result<bool> {
        let is_spent = self.begun.get() >= MOST_FRAMES;
        self.context.is_degraded.update(|is_degraded| is_degraded || is_spent);
        Ok(self.context.has_time()? && !is_spent)
    }

    fn count_afresh(&self, mut frame: Frame) -> Result<Cardinality> {
        let (context, mut dropped) = (self.context, 0);
        while let Some(join) = frame.take_in(has_few_inputs(context)) {
            let parts = frame.split(join);
            if parts.len() > 1 && !self.can_afford()? {
                dropped += frame.take_in_roughly(join);
                continue;
            }
            let parts: Vec<_> = parts.into_iter().map(|part| self.count(part)).try_collect()?;
            return Ok(thinned(
                combined(&parts, parts.iter().map(|part| part.rows).sum()),
                dropped,
            ));
        }
        let graph =
            graph_of(context, frame.inputs, frame.conditions.iter().copied(), frame.padded)?;
        let count = inner_join(context, &graph)?;
        let has_probes = !frame.probes.is_empty();
        let count =
            if has_probes { self.probed(&Base { frame: &frame, graph, count })? } else { count };
        Ok(thinned(count, dropped))
    }

    /// Probes that weigh the rows one by one act together, since the same rows tend to find partners in
    /// all of them. Any other is assumed independent, unless it asks the same as one before it.
    fn probed(&self, base: &Base) -> Result<Cardinality> {
        let (mut parts, mut asked) = (vec![base.count.clone()], HashMap::default());
        let (mut rows, mut weightings) = (base.count.rows, Vec::new());
        for probe in &base.frame.probes {
            let (mut factor, weighting) = self.factor(base, probe)?;
            if matches!(probe.kind, NonInnerJoin::Semi | NonInnerJoin::Anti) {
                let read =
                    probe.on.iter().chain(probe.right.conditions()).flat_map(Scalar::columns);
                let looked_at = read.filter(|attr| probe.right.inputs() >> attr.input & 1 == 0);
                let looked_at =
                    (probe.mentions() & base.frame.inputs, looked_at.sorted().collect_vec());
                match asked.insert((factor.signature.exact, looked_at), probe.kind) {
                    Some(before) if before == probe.kind => continue,
                    Some(_) => rows = 0.0,
                    None => {}
                }
            }
            for signature in [&mut factor.signature.exact, &mut factor.signature.shape] {
                *signature = digest(&(*signature, probe.kind as u8));
            }
            match weighting {
                Some(weighting) => weightings.push(weighting),
                None => rows *= factor.rows,
            }
            parts.push(factor);
        }
        Ok(combined(&parts, (rows * self.mean_weight(base, &weightings)?).min(f64::MAX)))
    }

    fn mean_weight(&self, base: &Base, weightings: &[Weighting]) -> Result<f64> {
        if weightings.is_empty() {
            return Ok(1.0);
        }
        let all = by_tables(self.context, &base.graph, &[])?.rows;
        let weighted = by_tables(self.context, &base.graph, weightings)?.rows;
        // If time ran out between the two, they went by different methods.
        Ok(if all > 0.0 && self.context.has_time()? {
            weighted / all
        } else {
            weightings.iter().map(|it| it.1.share).product()
        })
    }

    /// The factor by which a probe changes the rows of the base, or else a weight for each row.
    fn factor(&self, base: &Base, probe: &Probe) -> Result<(Cardinality, Option<Weighting>)> {
        let (context, frame, Probe { kind, right, on, after }) = (self.context, base.frame, probe);
        // Conditions that saw the right side as NULL have had their say, and do not apply to it here.
        let settled = frame.conditions.iter().map(|it| it.padded(frame.padded)).collect_vec();
        let joined = Frame {
            pending: vec![right],
            inputs: frame.inputs,
            conditions: settled.iter().chain(*on).collect(),
            padded: frame.padded & !right.inputs(),
            probes: Vec::new(),
            sought: if *kind == NonInnerJoin::Left { 0 } else { right.inputs() },
        };
        let with_after = |frame: &Frame| {
            let mut frame = frame.clone();
            frame.conditions.extend(after);
            self.count(frame)
        };
        let (inner, mut kept) = (self.count(joined.clone())?, with_after(&joined)?);
        if let Some(sides) = self.sides_of_self_join(&joined)? {
            for signature in [&mut kept.signature.exact, &mut kept.signature.shape] {
                *signature = digest(&(*signature, &sides));
            }
        }
        let basis = if base.count.rows > 0.0 { kept.basis } else { Basis::Observed };
        let is_hopeless = base.count.rows == 0.0 || compares_padding(*on, joined.padded);

        let mut weighting = None;
        let looked_at = probe.mentions() & frame.inputs;
        if looked_at.is_power_of_two() && !is_hopeless && self.can_afford()? {
            let own =
                Frame { inputs: looked_at, conditions: on.iter().collect(), ..joined.clone() };
            let input = looked_at.trailing_zeros() as usize;
            let mut narrowed = own.clone();
            narrowed.conditions.extend(after);
            if let Some(all) = self.partners(&own, input, *kind)?
                && let Some(kept) = self.partners(&narrowed, input, *kind)?
            {
                weighting = Some((input, all.weights(context, *kind, &kept)?));
            }
        }
        let share = |rows: f64| if base.count.rows > 0.0 { rows / base.count.rows } else { 0.0 };
        let matched = || -> Result<f64> {
            Ok(share(self.matched(base, &joined, probe, inner.rows)?)
                .min(1.0)
                .min(share(inner.rows)))
        };
        let rows = match (kind, weighting.take_if(|_| *kind == NonInnerJoin::NotIn)) {
            (_, Some(unmatched)) => {
                self.not_in(base, probe, 1.0 - self.mean_weight(base, &[unmatched])?)?
            }
            _ if weighting.is_some() => 1.0,
            (NonInnerJoin::Semi, _) => matched()?,
            (NonInnerJoin::Anti, _) => 1.0 - matched()?,
            (NonInnerJoin::NotIn, _) => self.not_in(base, probe, matched()?)?,
            (NonInnerJoin::Left | NonInnerJoin::Full, _) => share(kept.rows) + 1.0 - matched()?,
        };
        Ok((Cardinality { rows, basis, ..kept }, weighting))
    }

    /// The graph of a frame whose one pending tree is the right side of a probe.
    fn graph_with(&self, frame: &Frame, inputs: Inputs) -> Result<Graph> {
        let conditions = frame.conditions.iter().copied().chain(frame.pending[0].conditions());
        graph_of(self.context, inputs, conditions, frame.padded)
    }

    /// For each node of such a graph, whether it is on the right, if both sides may read one table. The inner
    /// join's signature is then the same whichever side is kept.
    fn sides_of_self_join(&self, joined: &Frame) -> Result<Option<Vec<bool>>> {
        let (inputs, right) = (&self.context.inputs, joined.pending[0].inputs());
        let mut pairs = members(joined.inputs).cartesian_product(members(right));
        if !pairs.any(|(a, b)| inputs[a].table.schema.name == inputs[b].table.schema.name) {
            return Ok(None);
        }
        let graph = self.graph_with(joined, joined.inputs | right)?;
        Ok(Some(graph.nodes.iter().map(|node| right >> node.input & 1 == 1).collect()))
    }

    fn partners(
        &self,
        frame: &Frame,
        input: usize,
        kind: NonInnerJoin,
    ) -> Result<Option<Rc<Partners>>> {
        let graph = self.graph_with(frame, frame.inputs | frame.pending[0].inputs())?;
        let is_outer = matches!(kind, NonInnerJoin::Left | NonInnerJoin::Full);
        partners(self.context, &graph, input, is_outer, || Ok(self.count(frame.clone())?.rows))
    }

    /// The rows of the base that find a match, given those of their inner join.
    fn matched(&self, base: &Base, joined: &Frame, probe: &Probe, inner: f64) -> Result<f64> {
        let (context, right) = (self.context, probe.right);
        // A condition on the left side alone rules rows out, however many there are on the right.
        let mut conditions = probe.on.iter().chain(right.conditions());
        let eligible = match conditions.any(|condition| condition.inputs() & right.inputs() == 0) {
            true => inner_join(context, &self.graph_with(joined, joined.inputs)?)?.rows,
            false => base.count.rows,
        };
        let graph = self.graph_with(joined, joined.inputs | right.inputs())?;
        matched_rows(context, &graph, right, inner, eligible)
    }

    /// Whether a value's columns are known to have NULLs, or it is worked out in a way that can be tested for them.
    fn may_show_null(&self, value: &Scalar) -> bool {
        let has_nulls = |attr: &Attr| {
            self.context.table(attr.input).column_stats(attr.column).null_share > Some(0.0)
        };
        let is_unknown = |it: &Operator| it.kind().is_none() || matches!(it, Operator::Syntax(_));
        let is_tested = matches!(value, Expr::Apply(..) | Expr::Literal(Value::Null))
            && !value.uses(&is_unknown)
            && members(value.inputs()).all(|input| self.context.scanner(input).is_some());
        is_tested || value.columns().iter().any(has_nulls)
    }

    /// `x NOT IN (…)` is true only if each row of the list differs from x in a column where neither is NULL.
    fn not_in(&self, base: &Base, Probe { right, on, .. }: &Probe, matched: f64) -> Result<f64> {
        /// Each column that may be NULL trebles the work.
        const MOST_NULLABLE: usize = 3;
        let finds = |on: &[Scalar]| {
            let (factor, weighting) =
                self.factor(base, &Probe::new(NonInnerJoin::Semi, right, on))?;
            Ok(factor.rows * self.mean_weight(base, weighting.as_slice())?)
        };
        // A guess at the share of NULLs must not wipe out every row.
        let is_null = |value: &Scalar, padded: bool| {
            (padded || self.may_show_null(value)).then(|| value.clone().is(Value::Null))
        };
        // A column fails to differ by being equal, or else NULL in x: those exclude each other. Or it is NULL in
        // the list, which is taken to be independent of both.
        let (mut columns, mut nullable) = (Vec::new(), 0);
        for equal in *on {
            let Expr::Apply(_, sides) = equal else { continue };
            let [sought, offered] =
                [(0, base.frame.padded != 0), (1, !right.is_inner())].map(|(at, padded)| {
                    is_null(&sides[at], padded).filter(|_| nullable < MOST_NULLABLE)
                });
            nullable += usize::from(sought.is_some() || offered.is_some());
            let exclusive = [equal.clone()].into_iter().chain(sought).collect_vec();
            columns.push([exclusive].into_iter().chain(offered.map(|it| vec![it])).collect_vec());
        }
        // A row that is defeated has a list that is not empty.
        let (listing, mut spared) = (finds(&[])?, 1.0);
        for independent in columns.iter().multi_cartesian_product() {
            let ways = independent.into_iter().cloned().multi_cartesian_product();
            let defeated = ways.map(|way| if way == *on { Ok(matched) } else { finds(&way) });
            spared *= 1.0 - Selectivity::of(defeated.sum::<Result<f64>>()?, listing).get();
        }
        Ok(1.0 - listing + listing * spared)
    }
}

/// A count with some conditions that were dropped, which go by rule of thumb.
fn thinned(count: Cardinality, dropped: usize) -> Cardinality {
    let basis = if dropped > 0 { Basis::RuleOfThumb } else { count.basis };
    Cardinality { rows: count.rows * rules::INEQUALITY.powi(dropped as i32), basis, ..count }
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
        calibrated_bound: None,
        most: Rows::MOST,
    }
}
