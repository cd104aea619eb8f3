//! A query's filters and joins, once its names are resolved.

use super::scalar::{Inputs, Scalar};

/// Inputs, and how they are joined and filtered.
#[derive(Debug, Clone, Hash)]
pub enum Tree {
    Input(usize),
    /// The combinations of the parts' rows for which all conditions hold. No part is itself `Inner`.
    Inner {
        parts: Vec<Tree>,
        on: Vec<Scalar>,
    },
    NonInner {
        kind: NonInnerJoin,
        left: Box<Tree>,
        right: Box<Tree>,
        on: Vec<Scalar>,
    },
}

/// A join that treats its two sides differently, or keeps rows that have no match.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum NonInnerJoin {
    Left,
    Full,
    Semi,
    Anti,
    /// An anti join that a NULL on either side defeats.
    NotIn,
}

impl Tree {
    pub fn inner(trees: impl IntoIterator<Item = Self>, mut on: Vec<Scalar>) -> Self {
        let mut parts = Vec::new();
        for tree in trees {
            match tree {
                Self::Inner { parts: inner, on: conditions } => {
                    parts.extend(inner);
                    on.extend(conditions);
                }
                other => parts.push(other),
            }
        }
        Self::Inner { parts, on }
    }

    /// Gives its inputs other numbers, and rewrites its conditions.
    pub fn rewrite(
        &mut self,
        input: &impl Fn(usize) -> usize,
        condition: &impl Fn(&Scalar) -> Scalar,
    ) {
        let (below, on) = match self {
            Self::Input(own) => return *own = input(*own),
            Self::Inner { parts, on } => (parts.iter_mut().collect(), on),
            Self::NonInner { left, right, on, .. } => (vec![&mut **left, right], on),
        };
        below.into_iter().for_each(|tree| tree.rewrite(input, condition));
        on.iter_mut().for_each(|own| *own = condition(own));
    }

    /// Puts a parameter in place of each column of an outer query.
    pub fn close(&mut self) {
        let own = self.inputs();
        if self.mentions() & !own != 0 {
            self.rewrite(&|input| input, &|condition| condition.clone().closed_over(own));
        }
    }

    /// A join that looks at only one part of an inner join goes onto that part, which leaves a
    /// planner free to order the rest.
    #[must_use]
    pub fn attach(self, kind: NonInnerJoin, right: Self, on: Vec<Scalar>) -> Self {
        let looked_at =
            on.iter().fold(right.mentions(), |inputs, condition| inputs | condition.inputs())
                & self.inputs();
        let attach =
            |left: Self| Self::NonInner { kind, left: left.into(), right: right.into(), on };
        match self {
            Self::Inner { mut parts, on } if kind != NonInnerJoin::Full => {
                let Some(at) = parts.iter().position(|part| looked_at & !part.inputs() == 0) else {
                    return attach(Self::Inner { parts, on });
                };
                let part = parts.remove(at);
                parts.insert(at, attach(part));
                Self::Inner { parts, on }
            }
            other => attach(other),
        }
    }

    pub fn inputs(&self) -> Inputs {
        match self {
            Self::Input(input) => 1 << input,
            Self::Inner { parts, .. } => {
                parts.iter().fold(0, |inputs, part| inputs | part.inputs())
            }
            Self::NonInner { left, right, .. } => left.inputs() | right.inputs(),
        }
    }

    /// An input that every row has, unless a full join pads it.
    pub fn first_input(&self) -> usize {
        match self {
            Self::Input(input) => *input,
            Self::Inner { parts, .. } => parts[0].first_input(),
            Self::NonInner { left, .. } => left.first_input(),
        }
    }

    /// Some inputs of which every row has one at least.
    pub fn witnesses(&self) -> Inputs {
        match self {
            Self::Input(input) => 1 << input,
            Self::Inner { parts, .. } => parts[0].witnesses(),
            Self::NonInner { kind: NonInnerJoin::Full, left, right, .. } => {
                left.witnesses() | right.witnesses()
            }
            Self::NonInner { left, .. } => left.witnesses(),
        }
    }

    /// The inputs that its conditions read, which in a subquery may be those of an outer query.
    pub fn mentions(&self) -> Inputs {
        let (below, on) = match self {
            Self::Input(_) => return 0,
            Self::Inner { parts, on } => {
                (parts.iter().fold(0, |inputs, part| inputs | part.mentions()), on)
            }
            Self::NonInner { left, right, on, .. } => (left.mentions() | right.mentions(), on),
        };
        on.iter().fold(below, |inputs, condition| inputs | condition.inputs())
    }

    /// Whether it has nothing but inner joins.
    pub fn is_inner(&self) -> bool {
        match self {
            Self::Input(_) => true,
            Self::Inner { parts, .. } => parts.iter().all(Self::is_inner),
            Self::NonInner { .. } => false,
        }
    }

    pub fn has_outer_join(&self) -> bool {
        match self {
            Self::Input(_) => false,
            Self::Inner { parts, .. } => parts.iter().any(Self::has_outer_join),
            Self::NonInner { kind: NonInnerJoin::Left | NonInnerJoin::Full, .. } => true,
            Self::NonInner { left, right, .. } => left.has_outer_join() || right.has_outer_join(),
        }
    }

    /// The conditions that hold of all its rows, at its top.
    pub fn conditions(&self) -> &[Scalar] {
        if let Self::Inner { on, .. } = self { on } else { &[] }
    }
}
