//! How many groups some rows fall into.

use itertools::Itertools;

use crate::estimate::Basis;
use crate::estimate::context::{Attr, Context, Count, Scalar};
use crate::estimate::join::{Graph, Tree};
use crate::query::{Expr, Predicate, Result};
use crate::stats::digest;

/// The values of a column of which nothing is known: PostgreSQL's default.
const UNKNOWN_DISTINCT: f64 = 200.0;

impl Context<'_> {
    /// The distinct combinations of `keys` among a tree's rows. NULL is a value like any other.
    pub fn groups(&self, tree: &Tree, keys: &[Scalar]) -> Result<Count> {
        let (input, graph) = (self.closed_count(tree)?, self.loose_graph(tree)?);
        let keys = keys.iter().map(|key| {
            key.padded(0).with_columns(|attr| Expr::Column(graph.representative(*attr)))
        });
        let mut keys = keys.sorted().dedup().collect_vec();
        if keys.iter().any(|key| key.inputs() & !tree.inputs() != 0) {
            return Err(crate::query::Error::unsupported("groups by a column of an outer query"));
        }
        let ranked = keys.iter().map(|key| graph.digest(key)).sorted().collect_vec();
        // A join column that tells one input's rows apart settles that input's other columns.
        for class in &graph.classes {
            let joined = Expr::Column(class.members[0]);
            let settled = class
                .members
                .iter()
                .filter(|attr| self.is_unique(**attr))
                .fold(0, |inputs, attr| inputs | 1 << attr.input);
            if keys.contains(&joined) {
                keys.retain(|key| *key == joined || key.inputs() & !settled != 0);
            }
        }
        let mut parts = Vec::new();
        for node in &graph.nodes {
            let own = |key: &Scalar| {
                key.columns()
                    .into_iter()
                    .filter(|attr| attr.input == node.input)
                    .map(Expr::Column)
                    .collect_vec()
            };
            let own = keys
                .iter()
                .flat_map(|key| {
                    if key.inputs() == 1 << node.input { vec![key.clone()] } else { own(key) }
                })
                .collect_vec();
            if !own.is_empty() {
                parts.push(self.groups_of_input(&graph, node.input, &own)?);
            }
        }
        let basis = parts.iter().map(|part| part.1).fold(input.basis, Basis::min);
        let rows = combinations(parts.iter().map(|part| part.0), input.rows);
        let count = input.then("groups", rows, basis, [digest(&ranked); 2]);
        Ok(self.amended(count, self.most_rows(tree.inputs())))
    }

    /// Whether a column was declared a key, or was found to have a value of its own in every row.
    fn is_unique(&self, attr: Attr) -> bool {
        let table = self.table(attr.input);
        table.schema.is_unique(&[attr.column])
            || table.outline(attr.column).distinct >= Some(table.rows())
    }

    /// The combinations of keys that read only one input, among its filtered rows.
    fn groups_of_input(
        &self,
        graph: &Graph,
        input: usize,
        keys: &[Scalar],
    ) -> Result<(f64, Basis)> {
        let (table, filter) = (self.table(input), graph.filter(input));
        let rows = self.answer(input, filter)?.rows;
        let plain: Option<Vec<_>> = keys
            .iter()
            .map(|key| if let Expr::Column(attr) = key { Some(attr.column) } else { None })
            .collect();
        if plain.as_ref().is_some_and(|columns| table.schema.is_unique(columns))
            && graph.classes.is_empty()
        {
            return Ok((rows, Basis::Observed));
        }
        let values = |attr: Attr| {
            let outline = self.outline(graph, attr);
            outline.distinct.unwrap_or(UNKNOWN_DISTINCT) + f64::from(outline.null_share > Some(0.0))
        };
        let counts = keys.iter().flat_map(Scalar::columns).unique().map(values).collect_vec();
        let most = counts.iter().product::<f64>().min(rows);
        // A load has counted one column's values, and a filter on that column alone leaves a known part.
        if let (Some([column]), Some(_)) = (plain.as_deref(), &table.scan)
            && (*filter == Predicate::TRUE
                || matches!(filter, Predicate::Within(own, _) if own == column))
        {
            return Ok((most, Basis::Histogram));
        }
        let keys =
            keys.iter().map(|key| key.with_columns(|attr| Expr::Column(attr.column))).collect_vec();
        Ok(match self.sampled_groups(input, filter, &keys, rows) {
            Some(groups) => {
                let least = counts.iter().copied().fold(0.0, f64::max)
                    * f64::from(plain.is_some() && *filter == Predicate::TRUE);
                (groups.max(least).min(most), Basis::Sample)
            }
            None => (combinations(counts, rows), Basis::RuleOfThumb),
        })
    }

    /// From how many groups the sample holds once and twice, by Chao and Lin's estimator (2012).
    /// `None` if no sampled row passes, or a key cannot be evaluated.
    pub fn sampled_groups(
        &self,
        input: usize,
        filter: &Predicate,
        keys: &[Expr<usize>],
        rows: f64,
    ) -> Option<f64> {
        let (scanner, mask) = (self.scanner(input)?, self.mask(input, filter)?);
        let passing = mask.rows().collect_vec();
        let sizes =
            scanner.fingerprints(&passing, keys)?.into_iter().counts().into_values().collect_vec();
        let [once, twice] =
            [1, 2].map(|size| sizes.iter().filter(|&&own| own == size).count() as f64);
        let share = (passing.len() as f64 / rows).min(1.0);
        let unseen = if once > 0.0 {
            once * once * (1.0 - share) / (2.0 * twice * (1.0 - share) + once * share)
        } else {
            0.0
        };
        (!passing.is_empty()).then_some(sizes.len() as f64 + unseen)
    }
}

/// One column has its own values. Several have their product, but no more than half of the rows
/// and no fewer than the one with most.
fn combinations(values: impl IntoIterator<Item = f64>, rows: f64) -> f64 {
    let (product, most) = values
        .into_iter()
        .fold((1.0, 1.0), |(product, most), values| (product * values, values.max(most)));
    f64::min(product, rows / 2.0).max(most).min(rows)
}
