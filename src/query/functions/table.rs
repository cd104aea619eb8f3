//! Finds a function by its name, and the entry that fits a call's arguments.

use std::sync::LazyLock;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::function::{Function, FunctionKind};
use super::types::Type;
use super::{aggregates, arrays, json, logic, numbers, text, time, unevaluated};

/// Where two entries fit equally well, the earlier is taken.
const SUBJECTS: [&[Function]; 7] = [
    logic::FUNCTIONS,
    numbers::FUNCTIONS,
    text::FUNCTIONS,
    time::FUNCTIONS,
    arrays::FUNCTIONS,
    json::FUNCTIONS,
    aggregates::FUNCTIONS,
];

type Entries = (FunctionKind, Vec<&'static Function>);

static BY_NAME: LazyLock<HashMap<&str, Entries>> = LazyLock::new(|| {
    let mut all = HashMap::<_, Entries>::default();
    for function in SUBJECTS.into_iter().flatten() {
        for name in function.names.split(' ') {
            all.entry(name).or_insert((function.kind, Vec::new())).1.push(function);
        }
    }
    for (kind, names) in unevaluated::NAMES {
        all.extend(names.split(' ').map(|name| (name, (kind, Vec::new()))));
    }
    all
});

pub fn named(name: &str) -> &'static [&'static Function] {
    BY_NAME.get(name).map_or(&[], |(_, entries)| entries)
}

/// `None` if the name is not known.
pub fn kind_of(name: &str) -> Option<FunctionKind> {
    BY_NAME.get(name).map(|(kind, _)| *kind)
}

#[derive(Clone, Copy)]
pub enum Argument<'a> {
    Typed(Type),
    /// Quoted text, which takes any type that it can be read as.
    Literal(&'a str),
}

/// An entry, with the type that each argument must be given and that of its result. If there is a type
/// more than there are arguments, it is that of the zone.
pub struct Resolved {
    pub function: &'static Function,
    pub parameters: SmallVec<[Type; 4]>,
    pub result: Type,
}

/// The entry whose parameters take the fewest conversions. `can_read` says whether a literal is of a type.
pub fn resolve(
    name: &str,
    arguments: &[Argument],
    can_read: impl Fn(&str, Type) -> bool,
) -> Option<Resolved> {
    let fit = |function: &&'static Function| {
        let lacks_zone = function.parameters.get(arguments.len()..) == Some(&[Type::Zone]);
        let count = arguments.len() + usize::from(lacks_zone);
        (count > 0 || function.parameters.is_empty()).then_some(())?;
        let mut parameters: SmallVec<_> =
            (0..count).map(|at| function.parameter(at, count)).collect::<Option<_>>()?;
        let any = common_type(&parameters, arguments)?;
        let settled = |kind: Type| match kind {
            Type::Any => Some(any),
            Type::Array(Type::Any) => any.array(),
            other => Some(other),
        };
        let mut cost = 0;
        for (parameter, argument) in parameters.iter_mut().zip(arguments) {
            *parameter = settled(*parameter)?;
            cost += match *argument {
                Argument::Typed(kind) => kind.coercion_cost(*parameter)?,
                Argument::Literal(text) => {
                    can_read(text, *parameter).then_some(u32::from(*parameter != Type::Text))?
                }
            };
        }
        // Documents have an order, but not one that is known here.
        let is_ordered =
            matches!(name, "<" | "<=" | ">" | ">=" | "greatest" | "least" | "min" | "max");
        (any != Type::Json || !is_ordered)
            .then_some((cost, Resolved { function, parameters, result: settled(function.result)? }))
    };
    named(name).iter().filter_map(fit).min_by_key(|(cost, _)| *cost).map(|(_, resolved)| resolved)
}

/// The type that [`Type::Any`] stands for in a call. It is text if no argument tells.
fn common_type(parameters: &[Type], arguments: &[Argument]) -> Option<Type> {
    let mut told = parameters.iter().zip(arguments).filter_map(|pair| match pair {
        (Type::Any, Argument::Typed(kind)) => Some(*kind),
        (Type::Array(Type::Any), Argument::Typed(Type::Array(kind))) => Some(**kind),
        _ => None,
    });
    told.try_fold(Type::Unknown, Type::common)
        .map(|kind| if kind == Type::Unknown { Type::Text } else { kind })
}
