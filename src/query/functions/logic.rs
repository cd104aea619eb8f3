//! Three-valued logic, comparisons, and the choice of one value among several.
//!
//! An operand that has failed matters only where SQL would have evaluated it.

use std::cmp::Ordering;

use super::datum::Datum;
use super::function::{Function, Operands, scalar};
use super::types::Type::{Any, Bool};

pub const FUNCTIONS: &[Function] = &[
    scalar("AND", &[Bool], Bool, |a| connect(a.iter().cloned(), false)).repeating(1).lenient(),
    scalar("OR", &[Bool], Bool, |a| connect(a.iter().cloned(), true)).repeating(1).lenient(),
    scalar("NOT", &[Bool], Bool, |a| Some((!a[0].truth()?).into())),
    scalar("=", &[Any, Any], Bool, |a| Some(a[0].compare(&a[1])?.is_eq().into())),
    scalar("<>", &[Any, Any], Bool, |a| Some(a[0].compare(&a[1])?.is_ne().into())),
    scalar("<", &[Any, Any], Bool, |a| Some(a[0].compare(&a[1])?.is_lt().into())),
    scalar("<=", &[Any, Any], Bool, |a| Some(a[0].compare(&a[1])?.is_le().into())),
    scalar(">", &[Any, Any], Bool, |a| Some(a[0].compare(&a[1])?.is_gt().into())),
    scalar(">=", &[Any, Any], Bool, |a| Some(a[0].compare(&a[1])?.is_ge().into())),
    scalar("DISTINCT", &[Any, Any], Bool, |a| match (&a[0], &a[1]) {
        (Datum::Failed, _) | (_, Datum::Failed) => None,
        (Datum::Null, other) | (other, Datum::Null) => Some((!other.is_null()).into()),
        (ours, theirs) => Some(ours.compare(theirs)?.is_ne().into()),
    })
    .lenient(),
    scalar("IN", &[Any], Bool, |a| is_among(&a[0], a.iter().skip(1))).repeating(1).lenient(),
    // Conditions and their results in turn, and then perhaps the result of ELSE.
    scalar("case", &[Bool, Any], Any, |a| {
        let mut rest = a.iter();
        loop {
            match (rest.next(), rest.next()) {
                (Some(Datum::Failed), _) => return None,
                (Some(Datum::Bool(true)), Some(result)) | (Some(result), None) => {
                    return Some(result.clone());
                }
                (None, _) => return Some(Datum::Null),
                _ => {}
            }
        }
    })
    .repeating(2)
    .lenient(),
    scalar("coalesce", &[Any], Any, |a| {
        Some(a.iter().find(|it| !it.is_null()).unwrap_or(&Datum::Null).clone())
    })
    .repeating(1)
    .lenient()
    .monotone(),
    scalar("nullif", &[Any, Any], Any, |a| match equals(&a[0], &a[1]) {
        Datum::Bool(true) => Some(Datum::Null),
        Datum::Failed => None,
        _ => Some(a[0].clone()),
    })
    .lenient(),
    scalar("greatest", &[Any], Any, |a| extreme(a.iter(), Ordering::Greater))
        .repeating(1)
        .lenient()
        .monotone(),
    scalar("least", &[Any], Any, |a| extreme(a.iter(), Ordering::Less))
        .repeating(1)
        .lenient()
        .monotone(),
];

/// `IN`, for an array of constants that ascend.
pub const IN_SORTED: Function = scalar("", &[], Bool, |a: Operands| {
    let sorted = a[1].elements()?;
    let at = sorted.partition_point(|item| item.compare(&a[0]) == Some(Ordering::Less));
    Some(sorted[at.min(sorted.len() - 1)].compare(&a[0])?.is_eq().into())
});

/// OR if `decisive` is true, and AND if it is false.
fn connect(truths: impl Iterator<Item = Datum>, decisive: bool) -> Option<Datum> {
    let (mut has_null, mut has_failed) = (false, false);
    for truth in truths {
        match truth {
            Datum::Bool(truth) if truth == decisive => return Some(decisive.into()),
            Datum::Bool(_) => {}
            Datum::Null => has_null = true,
            _ => has_failed = true,
        }
    }
    (!has_failed).then_some(if has_null { Datum::Null } else { Datum::Bool(!decisive) })
}

fn equals(a: &Datum, b: &Datum) -> Datum {
    match a.compare(b) {
        Some(order) => order.is_eq().into(),
        None if a.is_null() || b.is_null() => Datum::Null,
        None => Datum::Failed,
    }
}

pub fn is_among<'a>(sought: &Datum, items: impl Iterator<Item = &'a Datum>) -> Option<Datum> {
    connect(items.map(|item| equals(sought, item)), true)
}

/// The greatest or the least of the values that are not NULL.
pub fn extreme<'a>(values: impl Iterator<Item = &'a Datum>, wanted: Ordering) -> Option<Datum> {
    let mut values = values.filter(|value| !value.is_null());
    let first = values.next().unwrap_or(&Datum::Null);
    values
        .try_fold(first, |best, value| {
            Some(if value.compare(best)? == wanted { value } else { best })
        })
        .cloned()
}
