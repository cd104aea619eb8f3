//! A sample of a join's own rows, where a table looks up its partners: the star or snowflake around it.
//!
//! Each sampled row of the centre has one partner in each of those tables, so the rows that pass are a uniform
//! sample of the join (Acharya et al., 1999).

use std::rc::Rc;

use itertools::Itertools;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::forest::Forest;
use super::graph::Graph;
use super::messages::Messages;
use crate::error::Result;
use crate::estimate::bind::{Inputs, members};
use crate::estimate::context::{Context, work_id};

/// Groups of ten rows among a million then show about a thousand pairs, which counts them to within a few percent.
const MOST_ROWS: f64 = 16_384.0;

pub struct StarSample {
    /// For each input that was asked for, its sampled row in each of the joined ones. There is at least one.
    pub rows: Vec<(usize, Rc<Vec<usize>>)>,
    /// The centre's rows that are in the join, and their share of its table.
    pub population: f64,
    pub share_of_table: f64,
}

/// The stars that the `wanted` inputs are in, in a join of so many `rows`. One with no sampled row is left out.
pub fn star_samples(
    context: &Context,
    graph: &Graph,
    wanted: Inputs,
    rows: f64,
) -> Result<Vec<StarSample>> {
    if graph.nodes.len() == 1 || graph.is_contradictory() || !context.can_test()? {
        return Ok(Vec::new());
    }
    let forest = Forest::new(context, graph)?;
    let messages = Messages::new(context, graph, &forest, &[], 0);
    // The lookups that lead to an input, the last first.
    let path = |input: usize| {
        let step = |to: usize| messages.lookup_of(to).map(|(junction, from)| (junction, from, to));
        std::iter::successors(step(input), move |&(_, from, _)| step(from)).collect_vec()
    };
    let joined = members(wanted).filter(|&input| !forest.tree_of(input).is_power_of_two());
    let placed = joined.map(|input| (path(input).last().map_or(input, |step| step.1), input));
    let mut stars = Vec::new();
    for star in placed.sorted().collect_vec().chunk_by(|a, b| a.0 == b.0) {
        let (passing, table) = (messages.passing(star[0].0, None)?, context.table(star[0].0));
        let size = table.sample_rows();
        let hits = passing.mask.as_ref().map_or(size, |mask| mask.count());
        // Whatever else is joined may repeat the centre's rows, or else is taken to drop some at random.
        let share = passing.weights.as_ref().map_or(passing.share, |_| hits as f64 / size as f64);
        let population = (share * table.rows()).min(rows);
        let kept = if hits == 0 { 0.0 } else { (population.min(MOST_ROWS) / hits as f64).min(1.0) };
        let id = work_id(("star", star[0].0, passing.id, kept.to_bits()));
        let centre = context.once(id, 8 * hits, || {
            let mut chosen =
                passing.mask.as_ref().map_or_else(|| (0..size).collect(), |it| it.to_vec());
            let mut rng = Pcg64Mcg::seed_from_u64(0);
            chosen.retain(|_| rng.random::<f64>() < kept);
            Ok(chosen)
        })?;
        let rows_of = |&(_, input): &(usize, usize)| {
            let rows =
                path(input).into_iter().try_rfold(centre.clone(), |rows, (junction, from, to)| {
                    context.once(work_id((id, junction.id, to)), 8 * rows.len(), || {
                        let keys = [from, to].map(|input| &junction.keys[junction.side(input)]);
                        let cache = context.catalog.join_cache();
                        let (runs, index) =
                            (cache.partner_runs(keys[0], keys[1]), cache.index(keys[1]));
                        let partner = |&row: &usize| index.partners(&runs, row).first().copied();
                        Ok(rows
                            .iter()
                            .map(|row| partner(row).unwrap_or_default() as usize)
                            .collect())
                    })
                });
            rows.map(|rows| (input, rows))
        };
        if !centre.is_empty() {
            let rows = star.iter().map(rows_of).try_collect()?;
            stars.push(StarSample { rows, population, share_of_table: population / table.rows() });
        }
    }
    Ok(stars)
}
