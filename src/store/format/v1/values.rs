//! Values, names and predicates.

use super::reader::{Reader, read, unknown};
use crate::error::Result;
use crate::store::format::convert::damaged;
use crate::store::format::v2::{self, expr_node, predicate_node};

/// Far deeper than the first release let anything nest, and shallow enough for the stack.
const DEEPEST: usize = 1000;

pub fn deeper(depth: usize) -> Result<usize> {
    if depth < DEEPEST { Ok(depth + 1) } else { Err(damaged("a tree is too deep")) }
}

pub fn column_type(r: &mut Reader) -> Result<i32> {
    use v2::ColumnType::{Bool, Date, Float, Int, Text, Timestamp, Unknown};
    r.one_of(&[Int, Float, Text, Bool, Date, Timestamp, Unknown]).map(i32::from)
}

pub fn key(r: &mut Reader) -> Result<v2::Key> {
    use v2::key::Kind;
    let kind = match r.get()? {
        0 => Kind::Ordinal(r.get()?),
        1 => Kind::Text(r.get()?),
        2 => Kind::End(true),
        other => return unknown(other),
    };
    Ok(read!(r => v2::Key { kind: Some(kind) }))
}

pub fn interval(r: &mut Reader) -> Result<v2::Interval> {
    Ok(read!(r => v2::Interval { low: Some(key(r)?), high: Some(key(r)?) }))
}

fn value(r: &mut Reader) -> Result<v2::Value> {
    use v2::value::Kind;
    let kind = match r.get()? {
        0 => None,
        1 => Some(Kind::Int(r.get()?)),
        2 => Some(Kind::Float(r.get()?)),
        3 => Some(Kind::Text(r.get()?)),
        4 => Some(Kind::Bool(r.get()?)),
        5 => Some(Kind::Date(r.get()?)),
        6 => Some(Kind::Timestamp(r.get()?)),
        other => return unknown(other),
    };
    Ok(read!(r => v2::Value { kind: kind }))
}

pub fn table_name(r: &mut Reader) -> Result<v2::TableName> {
    Ok(read!(r => v2::TableName { parts }))
}

pub fn table_ref(r: &mut Reader) -> Result<v2::TableRef> {
    Ok(read!(r => v2::TableRef { parts: r.list(|r| Ok(read!(r => v2::Name { text, quoted })))? }))
}

pub fn schema(r: &mut Reader) -> Result<v2::Schema> {
    Ok(read!(r => v2::Schema {
        name: Some(table_name(r)?),
        columns: r.list(|r| Ok(read!(r => v2::Column { name, kind: column_type(r)? })))?,
        key,
        foreign_keys: r.list(|r| Ok(read!(r => v2::BoundForeignKey { columns, table, references })))?,
        annotations,
    }))
}

/// The type of each column, and then the cells of each.
pub fn row_batch(r: &mut Reader) -> Result<v2::RowBatch> {
    let kinds = r.list(column_type)?;
    let cells = r.list(|r| r.list(|r| Ok(r.option(key)?.unwrap_or_default())))?;
    let column = |(kind, cells)| read!(r => v2::row_batch::Cells { kind: kind, cells: cells });
    Ok(read!(r => v2::RowBatch { columns: kinds.into_iter().zip(cells).map(column).collect() }))
}

pub fn predicate(r: &mut Reader) -> Result<v2::Predicate> {
    let mut nodes = Vec::new();
    predicate_nodes(r, &mut nodes, 0)?;
    Ok(read!(r => v2::Predicate { nodes: nodes }))
}

fn predicate_nodes(r: &mut Reader, nodes: &mut Vec<v2::PredicateNode>, depth: usize) -> Result<()> {
    use predicate_node::{Kind, Within};
    let kind = match r.get()? {
        0 => Kind::Within(read!(r => Within { column, intervals: r.list(interval)?, null })),
        1 => {
            let mut expr = Vec::new();
            expr_nodes(r, &mut expr, 0)?;
            Kind::Opaque(read!(r => v2::Term { expr: expr, outcome, negated, evaluable }))
        }
        2 => Kind::All(r.get()?),
        3 => Kind::Any(r.get()?),
        other => return unknown(other),
    };
    let parts = if let Kind::All(parts) | Kind::Any(parts) = kind { parts } else { 0 };
    nodes.push(read!(r => v2::PredicateNode { kind: Some(kind) }));
    (0..parts).try_for_each(|_| predicate_nodes(r, nodes, deeper(depth)?))
}

fn expr_nodes(r: &mut Reader, nodes: &mut Vec<v2::ExprNode>, depth: usize) -> Result<()> {
    use expr_node::Kind;
    let (kind, operands) = match r.get()? {
        0 => (Kind::Column(r.get()?), 0),
        1 => (Kind::Literal(value(r)?), 0),
        2 => (Kind::Decimal(r.get()?), 0),
        3 => (operator(r)?, r.get()?),
        other => return unknown(other),
    };
    nodes.push(read!(r => v2::ExprNode { operands: operands, kind: Some(kind) }));
    (0..operands).try_for_each(|_| expr_nodes(r, nodes, deeper(depth)?))
}

fn operator(r: &mut Reader) -> Result<expr_node::Kind> {
    use expr_node::Kind;
    use v2::Operator as Op;
    let plain = match r.get()? {
        0 => Op::And,
        1 => Op::Or,
        2 => Op::Not,
        3 => r.one_of(&[
            Op::Equal,
            Op::NotEqual,
            Op::Less,
            Op::LessOrEqual,
            Op::Greater,
            Op::GreaterOrEqual,
        ])?,
        4 => Op::Distinct,
        5 => Op::In,
        6 => r.one_of(&[Op::Like, Op::Ilike])?,
        7 => return column_type(r).map(Kind::Cast),
        8 => r.one_of(&[Op::Add, Op::Subtract, Op::Multiply, Op::Divide, Op::Remainder])?,
        9 => return r.get().map(Kind::Call),
        10 => return r.get().map(Kind::Syntax),
        other => return unknown(other),
    };
    Ok(Kind::Operator(plain.into()))
}
