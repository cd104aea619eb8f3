//! Statistical views: statistics on the result of a join or a filter, for queries that contain it.

use std::rc::Rc;
use std::sync::Arc;

use itertools::Itertools;

use super::conjunction::loose_graph;
use super::graph::{Class, Graph, Members, Node};
use super::product::by_tables;
use crate::error::{Error, Result};
use crate::estimate::answer::{Answer, Basis, Method, PATIENT};
use crate::estimate::bind::{Attr, Inputs, bind_relation, members};
use crate::estimate::context::Context;
use crate::estimate::table::{Evidence, best_answer};
use crate::query::{Expr, Predicate, Query};
use crate::stats::{Catalog, Profile, Table, View};
use crate::types::{ColumnType, Name, Schema, TableName};

/// The most ways of laying a view over a query that are tried. Only self-joins have more than one.
const MOST_PLACEMENTS: usize = 64;

/// A view's query, bound.
struct Definition<'a> {
    context: Context<'a>,
    graph: Graph,
    /// What each column of the view's statistics stands for, if it is a plain column.
    columns: Vec<Option<Attr>>,
}

impl<'a> Definition<'a> {
    fn new(catalog: &'a Catalog, query: &Query, schema: &Schema) -> Result<Self> {
        let mut context = Context::new(catalog, Method::Auto, &query.clock, PATIENT);
        let block = bind_relation(&mut context, query, &query.root)?;
        let graph = loose_graph(&context, &block.tree)?;
        let plain = context
            .inputs
            .iter()
            .all(|input| input.derivation.is_none() && input.table.view.is_none());
        if !plain || !block.tree.is_inner() || graph.residual.is_some() {
            return Err(Error::invalid(
                "a view may only filter tables, and join them on equal columns",
            ));
        }
        let offered = block.scope.star(&[])?;
        let columns = schema.columns.iter().map(|column| {
            let named = offered
                .iter()
                .filter(|(name, _)| Name::unquoted(name.clone()).matches(&column.name));
            match named.exactly_one() {
                Ok((_, Expr::Column(attr))) if context.kind(*attr) == column.kind => {
                    Ok(Some(*attr))
                }
                Ok((_, Expr::Column(attr))) if column.kind != ColumnType::Unknown => {
                    Err(Error::invalid(format!(
                        "column {:?} is {}, but the query gives {}",
                        column.name,
                        column.kind,
                        context.kind(*attr)
                    )))
                }
                Ok(_) => Ok(None),
                Err(_) => Err(Error::invalid(format!(
                    "the query must give just one column named {:?}",
                    column.name
                ))),
            }
        });
        let columns = columns.try_collect()?;
        Ok(Self { context, graph, columns })
    }
}

/// Checks the query of a new table, if it is a view.
pub fn define_view(catalog: &Catalog, profile: &Profile) -> Result<Option<Arc<View>>> {
    let Some(sql) = &profile.view else { return Ok(None) };
    let schema = &profile.schema()?;
    let definition = sql
        .parse()
        .and_then(|query: Query| Definition::new(catalog, &query, schema))
        .map_err(|e| e.at("the view's query"))?;
    let tables =
        definition.context.inputs.iter().map(|input| input.table.schema.name.clone()).collect_vec();
    if tables.iter().any(|table| table.folded() == schema.name.folded()) {
        return Err(Error::invalid(format!(
            "the view {} would replace a table that it reads",
            schema.name
        )));
    }
    Ok(Some(Arc::new(View::new(sql, tables))))
}

/// Corrects the tables' `answer` by how far they are off on the parts that views cover. The
/// largest views go first, and no two share an input.
pub fn by_views(context: &Context, graph: &Graph, mut answer: Answer) -> Result<Answer> {
    let exact = graph.nodes.len() == 1 && answer.basis == Basis::Observed;
    if context.method != Method::Auto
        || !context.catalog.has_views()
        || exact
        || graph.is_contradictory()
    {
        return Ok(answer);
    }
    let mut free = graph.nodes.iter().fold(0, |inputs: Inputs, node| inputs | 1 << node.input);
    let present = |name: &TableName| {
        graph.nodes.iter().any(|node| context.table(node.input).schema.name == *name)
    };
    let views = context.catalog.views().filter(|(view, _)| view.tables.iter().all(&present));
    for (view, table) in views
        .sorted_by_key(|(view, table)| (std::cmp::Reverse(view.tables.len()), table.rows() as u64))
    {
        // A view that its tables no longer fit is passed over.
        let Some(definition) = view
            .query()
            .and_then(|query| Definition::new(context.catalog, query, &table.schema).ok())
        else {
            continue;
        };
        let Some(placement) = place(context, &definition, graph, free) else { continue };
        let (part, filter) = covered_part(context, &definition, graph, &placement)?;
        let (said, by_tables) =
            (best_answer(&Evidence::new(table, &filter)), by_tables(context, &part, &[])?);
        let whole = part.nodes.len() == graph.nodes.len() && by_tables.rows == answer.rows;
        if whole || by_tables.rows > 0.0 {
            answer = match whole {
                true => said,
                false => Answer {
                    rows: answer.rows * said.rows / by_tables.rows,
                    basis: answer.basis.min(said.basis),
                },
            };
            free &= !placement.iter().fold(0, |inputs, input| inputs | 1 << input);
            context.consulted.borrow_mut().push(Arc::<Table>::clone(table));
        }
    }
    Ok(answer)
}

/// The query's input for each of the view's, such that the query implies the view's conditions.
fn place(context: &Context, view: &Definition, graph: &Graph, free: Inputs) -> Option<Vec<usize>> {
    let candidates = (0..view.context.inputs.len()).map(|own| {
        let fits = |&input: &usize| {
            let filter = graph.filter(input);
            Arc::ptr_eq(&context.inputs[input].table, &view.context.inputs[own].table)
                && Predicate::all([filter.clone(), view.graph.filter(own).clone()]) == *filter
        };
        members(free).filter(fits).collect_vec()
    });
    candidates.multi_cartesian_product().take(MOST_PLACEMENTS).find(|placement| {
        let joined = |class: &Class| {
            let placed =
                class.members.iter().map(|attr| Attr { input: placement[attr.input], ..*attr });
            placed.map(|attr| graph.representative(attr)).all_equal()
        };
        placement.iter().all_unique() && view.graph.classes.iter().all(joined)
    })
}

/// The view's join with those of the query's filters that its columns can express, as a graph
/// on the query's inputs and as a predicate on the view.
fn covered_part(
    context: &Context,
    view: &Definition,
    graph: &Graph,
    placement: &[usize],
) -> Result<(Graph, Predicate)> {
    let placed = |attr: &Attr| Attr { input: placement[attr.input], ..*attr };
    let (mut nodes, mut on_view) = (Vec::new(), Vec::new());
    for (own, &input) in placement.iter().enumerate() {
        let column_of = |column| {
            let wanted = view.graph.representative(Attr { input: own, column });
            view.columns
                .iter()
                .position(|attr| attr.map(|attr| view.graph.representative(attr)) == Some(wanted))
        };
        let defining = view.graph.filter(own);
        let added = graph
            .filter(input)
            .conjuncts()
            .iter()
            .filter(|part| !defining.conjuncts().contains(part));
        let (kept, mapped): (Vec<_>, Vec<_>) =
            added.filter_map(|part| Some((part.clone(), part.renumbered(&column_of)?))).unzip();
        let joined = view.graph.classes.iter().flat_map(|class| &class.members);
        let keys = joined.filter(|attr| attr.input == own).map(|attr| attr.column).collect_vec();
        let filter = Predicate::all(kept.into_iter().chain([defining.clone()]));
        nodes.push(Rc::new(Node::new(context, input, filter, &keys)?));
        on_view.extend(mapped);
    }
    let classes = view.graph.classes.iter().map(|class| {
        let members: Members = class.members.iter().map(placed).collect();
        let filter = nodes
            .iter()
            .find(|node| node.input == members[0].input)
            .map(|node| &node.filter.predicate);
        Class {
            set: class
                .set
                .as_ref()
                .and(filter.and_then(|filter| filter.set_on(members[0].column)))
                .cloned(),
            members,
        }
    });
    let classes = classes.collect();
    Ok((Graph::ordered(context, nodes, classes, |_| None), Predicate::all(on_view)))
}
