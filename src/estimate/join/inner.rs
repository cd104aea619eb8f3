//! The size of an inner join.

use itertools::Itertools;

use super::graph::{Class, Graph};
use super::keyed::Forest;
use crate::estimate::context::{Context, Count, Inputs};
use crate::estimate::{Answer, Basis};
use crate::query::{Predicate, Result};

impl Context<'_> {
    /// With views, and with what feedback has shown.
    pub fn inner_join(&self, graph: &Graph) -> Result<Count> {
        let mut tables: Inputs = 0;
        for node in &graph.nodes {
            let input = &self.inputs[node.input];
            tables |= input.derivation.as_ref().map_or(1 << node.input, |count| count.tables);
            self.note_terms(&node.filter, |&column| {
                input.table.schema.columns[column].name.clone()
            });
        }
        self.note_terms(&graph.residual, |&at| self.column(graph.residual_columns[at]).name);
        if let [only] = &graph.nodes[..]
            && let Some(derivation) = self.inputs[only.input]
                .derivation
                .as_ref()
                .filter(|_| only.filter == Predicate::TRUE)
        {
            return Ok(derivation.clone());
        }
        let Answer { rows, basis } = self.by_views(graph, self.by_tables(graph)?)?;
        let operator = if graph.nodes.len() > 1 { "join" } else { "filter" };
        let count = Count {
            rows,
            basis,
            signature: graph.signature(self),
            tables,
            operator,
            forecast: None,
        };
        let most = graph.nodes.iter().map(|node| self.table(node.input).size.claimed()).product();
        Ok(match &graph.nodes[..] {
            // One table keeps its own feedback.
            [only] if self.inputs[only.input].derivation.is_none() => count,
            _ => self.amended(count, most),
        })
    }

    /// From the joined tables' own statistics.
    pub(super) fn by_tables(&self, graph: &Graph) -> Result<Answer> {
        self.spend_join()?;
        if graph.residual == Predicate::FALSE
            || graph.nodes.iter().any(|node| node.filter == Predicate::FALSE)
        {
            return Ok(Answer { rows: 0.0, basis: Basis::Observed });
        }
        let forest = Forest::new(self, graph);
        let mut factors = forest.sizes()?;
        for node in graph.nodes.iter().filter(|node| !forest.holds(node.input)) {
            factors.push(self.answer(node.input, &node.filter)?);
        }
        let edges = graph.classes.iter().sorted_by_key(|class| class.inputs()).collect_vec();
        for edge in edges.chunk_by(|a: &&Class, b| a.inputs() == b.inputs()) {
            let mut chance = Answer { rows: self.dependence(edge), basis: Basis::Observed };
            for part in edge
                .iter()
                .filter(|class| !forest.prices(class))
                .map(|class| self.match_chance(class))
            {
                chance =
                    Answer { rows: chance.rows * part.rows, basis: chance.basis.min(part.basis) };
            }
            // However well further columns go with a key that is counted, they add no rows.
            factors.push(Answer { rows: chance.rows.min(1.0), ..chance });
        }
        factors.push(self.residual_share(graph)?);
        // In an order that does not depend on the query's, since rounding does.
        let rows = factors
            .iter()
            .map(|factor| factor.rows)
            .sorted_by(f64::total_cmp)
            .fold(1.0, |rows: f64, factor| (rows * factor).min(f64::MAX));
        Ok(Answer {
            rows,
            basis: factors.iter().map(|factor| factor.basis).min().unwrap_or(Basis::Observed),
        })
    }
}
