//! The size of each tree of a forest, by passing messages from its leaves.
//!
//! A message says how an input's rows fare in all that lies beyond one of its junctions. It depends only on
//! the inputs there, so all sub-plans share it. There are two kinds:
//!
//! - From tables in which a row's one partner is looked up, it is the set of rows whose partners pass. Any
//!   part of a star or a snowflake is then an intersection and a count.
//! - Across any other junction it is a weight for each row, from the bins of that junction's keys:
//!
//! ```text
//! rows = Σ over bins of (the bin's rows in the unfiltered join) · Π over its sides of (their pass rate)
//! ```

use std::rc::Rc;

use itertools::{Itertools, izip};
use smallvec::SmallVec;

use super::forest::Forest;
use super::graph::Graph;
use super::junction::Junction;
use super::pass_rates::pass_rates;
use super::passing::Passing;
use crate::error::Result;
use crate::estimate::bind::{Inputs, members};
use crate::estimate::context::{Context, work_id};
use crate::query::{Expr, Predicate};
use crate::stats::{Mask, Sample};

/// A further factor on one input's rows, as an outer or a semi join makes.
pub type Weighting = (usize, Rc<Passing>);

pub struct Messages<'a> {
    context: &'a Context<'a>,
    graph: &'a Graph,
    forest: &'a Forest,
    weightings: &'a [Weighting],
    /// For each junction, the input from which all its others are looked up, if they are.
    referring: SmallVec<[Option<usize>; 8]>,
    looked_up: Inputs,
}

impl<'a> Messages<'a> {
    /// The `pinned` inputs are not looked up from others.
    pub fn new(
        context: &'a Context<'a>,
        graph: &'a Graph,
        forest: &'a Forest,
        weightings: &'a [Weighting],
        pinned: Inputs,
    ) -> Self {
        let (junctions, mut looked_up) = (&forest.junctions, 0);
        let mut referring: SmallVec<[_; 8]> = SmallVec::from_elem(None, junctions.len());
        // From the leaves inward, so that nothing but lookups lies beyond a lookup.
        loop {
            let open = || (0..junctions.len()).filter(|&at| referring[at].is_none());
            let (_, inner) = open().fold((0, pinned), |(once, twice), at| {
                (once | junctions[at].members(), twice | (once & junctions[at].members()))
            });
            let others = |at: usize| junctions[at].members() & !(junctions[at].lookups & !inner);
            let Some(at) = open().find(|&at| others(at).count_ones() <= 1) else { break };
            let input = members(others(at)).next().unwrap_or(junctions[at].inputs[0]);
            referring[at] = Some(input);
            looked_up |= junctions[at].members() & !(1 << input);
        }
        Self { context, graph, forest, weightings, referring, looked_up }
    }

    /// The rows of one tree. Its root is the junction that it matters most to get right: one whose degrees
    /// are only estimated, or else its largest.
    pub fn size(&self, tree: Inputs) -> Result<f64> {
        let junctions = self.forest.junctions.iter().zip(&self.referring);
        let binned = junctions
            .filter(|(it, referring)| it.is_binned(**referring) && it.members() & tree != 0);
        // Floats that are not negative order as their bits do.
        let weight =
            |it: &&Rc<Junction>| (it.is_estimated(), it.bins(self.context).total.to_bits());
        if let Some(root) = binned.map(|(junction, _)| junction).max_by_key(weight) {
            return self.size_at(root);
        }
        let root = (tree & !self.looked_up).trailing_zeros() as usize;
        Ok(self.passing(root, None)?.share * self.context.table(root).rows())
    }

    /// The junction by which an input is looked up, and the input that it is looked up from.
    pub fn lookup_of(&self, input: usize) -> Option<(&'a Junction, usize)> {
        self.forest.junctions.iter().zip(&self.referring).find_map(|(junction, referring)| {
            let from =
                referring.filter(|&from| from != input && junction.inputs.contains(&input))?;
            Some((&**junction, from))
        })
    }

    fn sample(&self, input: usize) -> &'a Sample {
        let loaded = self.context.table(input).loaded.as_ref();
        &loaded.expect("only loaded tables are in a forest").sample
    }

    /// How an input's rows fare in its filter, and beyond each of its junctions but the one `toward` the root.
    pub fn passing(&self, input: usize, toward: Option<&Junction>) -> Result<Rc<Passing>> {
        let (context, sample) = (self.context, self.sample(input));
        let keyed = self.forest.keyed.iter().filter(|attr| attr.input == input);
        let keyed: SmallVec<[_; 8]> = keyed.map(|attr| attr.column).collect();
        let mut factors = SmallVec::<[_; 8]>::new();
        if let Some(node) = self.graph.node(input) {
            let filter = node.filter_beside(context, &keyed)?;
            factors.push(Passing::of_filter(context, &filter, sample)?);
        }
        factors.extend(self.weightings.iter().filter(|it| it.0 == input).map(|it| it.1.clone()));
        for (junction, referring) in self.forest.junctions.iter().zip(&self.referring) {
            if !junction.inputs.contains(&input) || toward.is_some_and(|it| it.id == junction.id) {
                continue;
            }
            if junction.is_binned(*referring) {
                factors.push(self.fanout(junction, input)?);
                continue;
            }
            for &other in junction.inputs.iter().filter(|other| **other != input) {
                factors.push(self.lookup(junction, input, other)?);
            }
        }
        Passing::product(context, sample, &factors)
    }

    /// The `referring` rows whose partners in `referenced` pass.
    fn lookup(
        &self,
        junction: &Junction,
        referring: usize,
        referenced: usize,
    ) -> Result<Rc<Passing>> {
        let (context, sample) = (self.context, self.sample(referring));
        let [ours, theirs] =
            [referring, referenced].map(|input| &junction.keys[junction.side(input)]);
        let mut partners = self.passing(referenced, Some(junction))?;
        for (part, set) in &junction.sets {
            let Expr::Column(column) = theirs.parts[*part] else { continue };
            let within = context.filter(referenced, Predicate::within(column, set.clone()))?;
            let within = Passing::of_filter(context, &within, theirs.sample())?;
            partners = Passing::product(context, theirs.sample(), &[partners, within])?;
        }
        let id =
            work_id(("lookup", referring, &ours.parts, referenced, &theirs.parts, partners.id));
        let weight_bytes = partners.weights.as_ref().map_or(0, |_| 4 * sample.len());
        context.once(id, sample.len() / 8 + weight_bytes, || {
            context.urgency()?;
            Ok(Passing::through(context, id, [ours, theirs], &partners))
        })
    }

    /// How the rows of one side of a junction fare, and their mean weight in each of its bins.
    fn rates(&self, junction: &Junction, side: usize) -> Result<(Rc<Passing>, Rc<Vec<f32>>)> {
        let passing = self.passing(junction.inputs[side], Some(junction))?;
        let bins = junction.bins(self.context);
        let id = work_id(("rates", junction.id, side, passing.id));
        let rates = self.context.once(id, 4 * bins.len(), || {
            self.context.urgency()?;
            let all_known = bins.sides[side].seen.iter().all(|&seen| seen > 0.9999);
            Ok(pass_rates(bins, &bins.sides[side], &passing, all_known))
        })?;
        Ok((passing, rates))
    }

    /// The rows of each bin, once some sides of its junction have passed.
    fn bin_rows(junction_rows: &[f64], sides: &[(Rc<Passing>, Rc<Vec<f32>>)]) -> Vec<f64> {
        let mut rows = junction_rows.to_vec();
        for (passing, rates) in sides {
            let scale = if passing.mean > 0.0 { passing.scale() } else { passing.share };
            rows.iter_mut()
                .zip(&**rates)
                .for_each(|(rows, &rate)| *rows *= scale * f64::from(rate));
        }
        rows
    }

    /// For each row of an input, its partners beyond a junction that pass.
    fn fanout(&self, junction: &Junction, input: usize) -> Result<Rc<Passing>> {
        let (own, sample) = (junction.side(input), self.sample(input));
        let others = (0..junction.inputs.len()).filter(|side| *side != own);
        let others: SmallVec<[_; 4]> =
            others.map(|side| self.rates(junction, side)).try_collect()?;
        let id = others.iter().fold(work_id((junction.id, own)), |id, it| work_id((id, it.0.id)));
        self.context.once(id, 4 * sample.len(), || {
            let bins = junction.bins(self.context);
            let (side, rows) = (&bins.sides[own], Self::bin_rows(&bins.rows, &others));
            let share = (rows.iter().sum::<f64>() / sample.population()).min(f64::MAX);
            // The weights' mean is about 1, so that a product of them stays within a float's range.
            let by_bin =
                rows.iter().map(|rows| (rows / share).max(0.0) as f32).chain([0.0]).collect_vec();
            let weights = izip!(&side.row_bins, &side.row_shares);
            let weights: Rc<[_]> =
                weights.map(|(&bin, share)| by_bin[usize::from(bin)] * share).collect();
            // A narrow filter on a table that is held whole leaves most bins empty, and few rows to visit.
            let empty = by_bin.iter().filter(|weight| **weight == 0.0).count();
            let mask =
                (2 * empty > by_bin.len()).then(|| Mask::of(&weights, |it| *it > 0.0).into());
            Ok(Passing { share, ..Passing::new(id, sample.len(), mask, Some(weights)) })
        })
    }

    fn size_at(&self, junction: &Junction) -> Result<f64> {
        let bins = junction.bins(self.context);
        let sides: SmallVec<[_; 4]> =
            (0..junction.inputs.len()).map(|side| self.rates(junction, side)).try_collect()?;
        let total = |sides| Self::bin_rows(&bins.rows, sides).iter().sum::<f64>().min(f64::MAX);
        let rows = total(&sides);
        let lift = match &sides[..] {
            [(ours, _), (theirs, _)] if rows > 0.0 && !ours.is_even() && !theirs.is_even() => {
                let in_bins = || rows * bins.total / (total(&sides[..1]) * total(&sides[1..]));
                junction.lift_in_pairs(self.context, [ours, theirs], in_bins)
            }
            _ => 1.0,
        };
        let most = junction.most_rows();
        Ok(rows * lift * if most < bins.total { most / bins.total } else { 1.0 })
    }
}
