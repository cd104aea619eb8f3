//! Calls of functions, with what aggregates and window functions add to them.

use itertools::Itertools;
use smol_str::{SmolStr, StrExt, ToSmolStr, format_smolstr};
use sqlparser::ast::{
    self, FunctionArg, FunctionArgExpr, FunctionArgumentClause, FunctionArguments, NamedWindowExpr,
    WindowType,
};

use super::literal::text;
use super::reader::{DEEPEST, Reader, name, refuse};
use crate::error::{Error, Result};
use crate::query::expr::Expr;
use crate::query::functions::Type;
use crate::query::operator::Operator;
use crate::types::Value;

/// A function's name in lower case, without the schema of PostgreSQL's own functions.
pub fn function_name(name: &ast::ObjectName) -> SmolStr {
    let name = name.to_smolstr().to_lowercase_smolstr().replace_smolstr("\"", "");
    name.strip_prefix("pg_catalog.").map_or_else(|| name.clone(), SmolStr::new)
}

impl Reader<'_> {
    pub fn call(self, call: &ast::Function) -> Result<Expr> {
        let ast::Function {
            name,
            uses_odbc_syntax: _,
            parameters,
            args,
            within_group,
            filter,
            null_treatment,
            over,
        } = call;
        refuse([
            (*parameters != FunctionArguments::None, "a function with parameters"),
            (null_treatment.is_some(), "IGNORE NULLS"),
        ])?;
        let mut function = function_name(name);
        let mut is_aggregate = filter.is_some() || !within_group.is_empty();
        let mut arguments = match args {
            FunctionArguments::None => Vec::new(),
            FunctionArguments::Subquery(subquery) => {
                vec![self.subquery(Operator::OPAQUE_SUBQUERY, subquery, Vec::new())?]
            }
            FunctionArguments::List(ast::FunctionArgumentList {
                duplicate_treatment,
                args,
                clauses,
            }) => {
                let is_star = matches!(args[..], [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)]);
                let is_ordered = clauses
                    .iter()
                    .any(|clause| matches!(clause, FunctionArgumentClause::OrderBy(_)));
                is_aggregate |= is_star || is_ordered || duplicate_treatment.is_some();
                let mut arguments = if is_star { Vec::new() } else { self.arguments(args)? };
                // No other clause changes a count, but any may change a value.
                arguments.extend(
                    clauses.iter().map(|clause| Expr::syntax("…", [text(clause.to_string())])),
                );
                match duplicate_treatment {
                    Some(ast::DuplicateTreatment::Distinct) => {
                        vec![Expr::call("distinct", arguments)]
                    }
                    Some(ast::DuplicateTreatment::All) | None => arguments,
                }
            }
        };
        arguments.extend(
            within_group.iter().map(|key| self.expr(&key.expr)).collect::<Result<Vec<_>>>()?,
        );
        if let Some(filter) = filter {
            // An aggregate passes over NULL.
            let counted = if arguments.is_empty() {
                Expr::Literal(Value::Int(1))
            } else {
                arguments.remove(0)
            };
            arguments.insert(0, Expr::call("case", [self.expr(filter)?, counted]));
        }
        if let Some(window) = over {
            let [partition, order] = self.window(window)?;
            let operands = [partition, order, arguments].map(|list| Expr::call("row", list));
            return Ok(Expr::call(&format_smolstr!("{function} over"), operands));
        }
        if is_aggregate && !Operator::Call(function.clone()).is_aggregate() {
            arguments.insert(0, text(std::mem::replace(&mut function, "aggregate".into())));
        }
        Ok(match &*function {
            "date" if arguments.len() == 1 => arguments.remove(0).cast_to(Type::Date),
            _ => Expr::call(&function, arguments),
        })
    }

    pub fn arguments(self, all: &[FunctionArg]) -> Result<Vec<Expr>> {
        let value = |argument: &FunctionArgExpr| match argument {
            FunctionArgExpr::Expr(sql) => self.expr(sql),
            wildcard => Ok(Expr::syntax(wildcard.to_smolstr(), [])),
        };
        let argument = |argument: &FunctionArg| match argument {
            FunctionArg::Unnamed(arg) => value(arg),
            FunctionArg::Named { name, arg, operator: _ } => {
                Ok(Expr::syntax(format_smolstr!("{name} => ?"), [value(arg)?]))
            }
            FunctionArg::ExprNamed { name, arg, operator: _ } => {
                Ok(Expr::syntax("? => ?", [text(name.to_string()), value(arg)?]))
            }
        };
        all.iter().map(argument).collect()
    }

    /// The keys of a window's partition and of its order. Its frame changes no count, and no rank.
    fn window(self, window: &WindowType) -> Result<[Vec<Expr>; 2]> {
        let (mut lists, mut base) = match window {
            WindowType::NamedWindow(name) => (Default::default(), Some(name)),
            WindowType::WindowSpec(spec) => self.own_keys(spec)?,
        };
        for _ in 0..DEEPEST {
            let Some(sought) = base.take().map(name) else { break };
            let found = self
                .windows
                .iter()
                .find(|ast::NamedWindowDefinition(defined, _)| sought.matches(&defined.value));
            match &found
                .ok_or_else(|| Error::invalid(format!("no window {:?} in the query", sought.text)))?
                .1
            {
                NamedWindowExpr::NamedWindow(other) => base = Some(other),
                NamedWindowExpr::WindowSpec(spec) => {
                    self.charge_text(spec)?;
                    // A window within one that is named could name that again, without end.
                    let (inherited, further) = Reader { windows: &[], ..self }.own_keys(spec)?;
                    lists
                        .iter_mut()
                        .zip(inherited)
                        .filter(|(own, _)| own.is_empty())
                        .for_each(|(own, keys)| *own = keys);
                    base = further;
                }
            }
        }
        Ok(lists)
    }

    /// With the name of the window that it builds on.
    fn own_keys(self, spec: &ast::WindowSpec) -> Result<([Vec<Expr>; 2], Option<&ast::Ident>)> {
        let ast::WindowSpec { window_name, partition_by, order_by, window_frame: _ } = spec;
        // A direction is a constant key, which changes no tie but tells the window from its reverse.
        let keys = order_by
            .iter()
            .flat_map(|key| [self.expr(&key.expr), Ok(text(key.options.to_string()))]);
        let order = keys.try_collect()?;
        Ok(([self.all(partition_by)?, order], window_name.as_ref()))
    }
}
