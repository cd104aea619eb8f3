//! A predicate that is tested on one joined row at a time, and no further than its outcome needs.

use crate::query::{Predicate, Program};
use crate::types::{Column, Key, Value, ValueSet};

pub enum RowTest<'a> {
    Within(usize, &'a ValueSet),
    Term(Program),
    All(Vec<Self>),
    Any(Vec<Self>),
}

impl<'a> RowTest<'a> {
    pub fn new(predicate: &'a Predicate, columns: &[Column]) -> Self {
        let each = |parts: &'a [Predicate]| parts.iter().map(|it| Self::new(it, columns)).collect();
        match predicate {
            Predicate::Within(column, set) => Self::Within(*column, set),
            Predicate::Opaque(term) => Self::Term(Program::of_term(term, columns)),
            Predicate::All(parts) => Self::All(each(parts)),
            Predicate::Any(parts) => Self::Any(each(parts)),
        }
    }

    /// A term that has no value fails.
    pub fn passes(&mut self, row: &impl Fn(usize) -> Value) -> bool {
        match self {
            Self::Within(column, set) => set.contains(Key::of(&row(*column)).as_ref()),
            Self::Term(program) => program.test(row) == Some(true),
            Self::All(parts) => parts.iter_mut().all(|part| part.passes(row)),
            Self::Any(parts) => parts.iter_mut().any(|part| part.passes(row)),
        }
    }
}
