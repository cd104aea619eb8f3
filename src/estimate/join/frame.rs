//! Part of the rows of a tree with outer joins: those in which some inputs found no match.
//!
//! A left join is its inner join plus its anti join. In the second part the right side's columns are NULL,
//! so later conditions are bound once for each part. That a filter turns an outer join into an inner or
//! an anti join then needs no rule of its own.

use crate::estimate::bind::{Inputs, NonInnerJoin, Scalar, Tree};
use crate::query::{Expr, Operator, Program};
use crate::types::Value;

#[derive(Clone, Default, Hash)]
pub struct Frame<'t> {
    /// Yet to be taken apart.
    pub pending: Vec<&'t Tree>,
    pub inputs: Inputs,
    pub conditions: Vec<&'t Scalar>,
    /// The inputs that found no match.
    pub padded: Inputs,
    pub probes: Vec<Probe<'t>>,
    /// The inputs of which it matters only whether they give any row, and not how many.
    pub sought: Inputs,
}

/// A join that only thins the rows or repeats them, and whose right side nothing else reads.
#[derive(Clone, Hash)]
pub struct Probe<'t> {
    pub kind: NonInnerJoin,
    pub right: &'t Tree,
    pub on: &'t [Scalar],
    /// Conditions on the right side of a left join alone, which its padding passes.
    pub after: Vec<&'t Scalar>,
}

/// A join that may have to be taken apart.
#[derive(Clone, Copy)]
pub struct OuterJoin<'t> {
    pub kind: NonInnerJoin,
    pub sides: [&'t Tree; 2],
    pub on: &'t [Scalar],
}

impl<'t> Probe<'t> {
    pub fn new(kind: NonInnerJoin, right: &'t Tree, on: &'t [Scalar]) -> Self {
        Self { kind, right, on, after: Vec::new() }
    }

    pub fn mentions(&self) -> Inputs {
        self.on.iter().fold(self.right.mentions(), |inputs, on| inputs | on.inputs())
    }
}

impl<'t> Frame<'t> {
    /// Takes in the pending trees, up to the first join that has to be taken apart. Where there are
    /// `few` inputs every left join above another is, since that is most exact.
    pub fn take_in(&mut self, few: bool) -> Option<OuterJoin<'t>> {
        while let Some(tree) = self.pending.pop() {
            match tree {
                Tree::Input(input) => self.inputs |= 1 << input,
                Tree::Inner { parts, on } => {
                    self.pending.extend(parts);
                    self.conditions.extend(on);
                }
                Tree::NonInner { kind, left, right, on } => {
                    let join = OuterJoin { kind: *kind, sides: [left, right], on };
                    if !self.take_in_whole(join, few) {
                        return Some(join);
                    }
                }
            }
        }
        None
    }

    /// Returns whether it could.
    fn take_in_whole(&mut self, join: OuterJoin<'t>, few: bool) -> bool {
        let OuterJoin { kind, sides: [left, right], on } = join;
        let mut probe = Probe::new(kind, right, on);
        let is_read = |side: &Tree| self.mentions() & side.inputs() != 0;
        // A left join keeps every row of its left side, so whether it has a row does not depend on the other.
        let is_idle = |side: &Tree| !few && side.inputs() & !self.sought == 0 && !is_read(side);
        // So it is with a full join, once a condition has ruled out the rows in which that side is padded.
        let is_needed =
            |side: &Tree| compares_padding(self.conditions.iter().copied(), side.inputs());
        match kind {
            NonInnerJoin::Left | NonInnerJoin::Full
                if is_idle(right) && (kind == NonInnerJoin::Left || is_needed(left)) =>
            {
                self.pending.push(left);
                return true;
            }
            NonInnerJoin::Full if is_idle(left) && is_needed(right) => {
                self.pending.push(right);
                return true;
            }
            NonInnerJoin::Full => return false,
            NonInnerJoin::Left
                if few && (is_read(right) || !self.probes.is_empty() || !left.is_inner()) =>
            {
                return false;
            }
            NonInnerJoin::Left => {
                let mut rest = self.clone();
                let is_after = |condition: &mut &Scalar| {
                    condition.inputs() != 0
                        && condition.inputs() & !right.inputs() == 0
                        && on_padding(condition, right.inputs()) == Some(true)
                };
                probe.after = rest.conditions.extract_if(.., is_after).collect();
                if rest.mentions() & right.inputs() != 0 {
                    return false;
                }
                *self = rest;
            }
            NonInnerJoin::Semi | NonInnerJoin::Anti | NonInnerJoin::NotIn => {}
        }
        self.pending.push(left);
        self.probes.push(probe);
        true
    }

    /// The rows that have a match, and those of each side that have none, unless a condition rules them out.
    pub fn split(&self, OuterJoin { kind, sides: [left, right], on }: OuterJoin<'t>) -> Vec<Self> {
        let mut matched = self.clone();
        matched.pending.extend([left, right]);
        matched.conditions.extend(on);
        let kept = [(left, right), (right, left)].into_iter();
        let unmatched =
            kept.take(if kind == NonInnerJoin::Full { 2 } else { 1 }).map(|(kept, other)| {
                let mut unmatched = self.clone();
                unmatched.pending.push(kept);
                unmatched.padded |= other.inputs();
                unmatched.probes.push(Probe::new(NonInnerJoin::Anti, other, on));
                unmatched
            });
        let has_rows =
            |part: &Self| !compares_padding(part.conditions.iter().copied(), part.padded);
        [matched].into_iter().chain(unmatched.filter(has_rows)).collect()
    }

    /// Takes a join in as if nothing read its right side, which then counts as NULL. A condition that
    /// reads nothing else would keep all rows or none, so it is dropped. Returns how many are.
    pub fn take_in_roughly(
        &mut self,
        OuterJoin { sides: [left, right], on, .. }: OuterJoin<'t>,
    ) -> usize {
        self.pending.push(left);
        self.padded |= right.inputs();
        self.probes.push(Probe::new(NonInnerJoin::Left, right, on));
        let is_dropped =
            |it: &mut &Scalar| it.inputs() & right.inputs() != 0 && it.inputs() & !self.padded == 0;
        self.conditions.extract_if(.., is_dropped).count()
    }

    fn mentions(&self) -> Inputs {
        let conditions = self.conditions.iter().map(|condition| condition.inputs());
        let trees = self.pending.iter().map(|tree| tree.mentions());
        conditions.chain(trees).chain(self.probes.iter().map(Probe::mentions)).fold(0, |a, b| a | b)
    }
}

/// Whether a condition compares a padded column, so that no row passes.
pub fn compares_padding<'c>(
    conditions: impl IntoIterator<Item = &'c Scalar>,
    padded: Inputs,
) -> bool {
    conditions.into_iter().filter(|condition| condition.inputs() & padded != 0).any(|condition| {
        matches!(condition.padded(padded), Expr::Apply(Operator::Compare(_), sides) if sides.contains(&Expr::Literal(Value::Null)))
    })
}

/// Whether a condition on nothing but padded inputs holds, if that can be told.
fn on_padding(condition: &Scalar, padded: Inputs) -> Option<bool> {
    let constant = condition.padded(padded).with_columns(|_| Expr::Column(0));
    Program::of_bound(&constant, &[]).test(|_| Value::Null)
}
