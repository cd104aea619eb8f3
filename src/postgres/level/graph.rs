//! How a level's relations are joined, and which sets of them a plan could have.

use std::collections::BTreeSet;

/// Some of a level's relations, with a bit for each.
pub type Set = u64;

/// A level asks about every pair, and about larger joins up to this many in all. That is all of them for up to seven relations.
const MOST_WANTED: usize = 128;

/// A condition on several relations.
#[derive(Debug, Clone)]
pub struct Link {
    /// Those that must be joined before it applies.
    pub tables: Set,
    /// Links of one class are equalities of which any one joins two sides.
    pub class: usize,
    /// `None` if histune cannot be asked about it.
    pub sql: Option<String>,
    /// Whether it says which rows an outer or an anti join matches, and not which of its results are kept.
    pub is_match: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum JoinKind {
    Left,
    Full,
    Semi,
    Anti,
}

/// A join that treats its right side apart. A plan joins that side as a whole, to at least `left`.
#[derive(Debug, Clone, Copy)]
pub struct NonInnerJoin {
    pub kind: JoinKind,
    pub left: Set,
    pub right: Set,
}

#[derive(Debug, Default)]
pub struct JoinGraph {
    /// The relations that histune can be asked about.
    pub(super) known: Set,
    pub(super) links: Vec<Link>,
    /// Each after those that it contains, and with whether histune can be asked about it.
    pub(super) non_inner: Vec<(NonInnerJoin, bool)>,
}

pub fn members(set: Set) -> impl Iterator<Item = usize> {
    let rest = std::iter::successors(Some(set), |rest| Some(rest & rest.wrapping_sub(1)));
    rest.take_while(|&rest| rest != 0).map(|rest| rest.trailing_zeros() as usize)
}

pub(super) fn is_subset(part: Set, whole: Set) -> bool {
    part & !whole == 0
}

/// Whether a set lies partly in a side, and partly outside.
pub(super) fn straddles(set: Set, side: Set) -> bool {
    set & side != 0 && set & !side != 0
}

impl NonInnerJoin {
    pub(super) fn tables(&self) -> Set {
        self.left | self.right
    }

    /// Whether a set can be joined only by making this join.
    pub(super) fn is_in(&self, set: Set) -> bool {
        straddles(set, self.right) || (self.kind == JoinKind::Full && straddles(set, self.left))
    }
}

impl JoinGraph {
    /// `filtered` are the relations that have conditions of their own.
    pub fn new(known: Set, filtered: Set, links: &[Link], joins: &[NonInnerJoin]) -> Self {
        // The planner has also equated a semi join's columns with all that its left side's equal.
        let is_implied = |link: &&Link| {
            let mut semi = joins.iter().filter(|join| join.kind == JoinKind::Semi);
            semi.any(|join| join.is_in(link.tables) && link.tables & join.left == 0)
        };
        let mut links: Vec<_> = links.iter().filter(|it| !is_implied(it)).cloned().collect();
        for (at, join) in joins.iter().enumerate() {
            let (tables, class, sql) = (join.tables(), usize::MAX - at, Some("TRUE".to_owned()));
            links.push(Link { tables, class, sql, is_match: true });
        }
        for link in &mut links {
            link.sql.take_if(|_| !is_subset(link.tables, known));
        }
        let mut graph = Self { known, links, non_inner: Vec::new() };
        for join in joins {
            let is_nested_oddly = joins.iter().any(|other| {
                is_subset(join.right, other.right)
                    && join.right != other.right
                    && other.is_in(join.tables())
            });
            // SQL has no place for the conditions within a side of a full join.
            let has_filtered_side = join.kind == JoinKind::Full
                && (filtered & join.tables() != 0 || join.tables().count_ones() > 2);
            let is_readable =
                graph.is_whole(join.tables()) && !is_nested_oddly && !has_filtered_side;
            for link in graph.links.iter_mut().filter(|link| join.is_in(link.tables)) {
                link.sql.take_if(|_| !is_readable);
            }
            graph.non_inner.push((*join, is_readable));
        }
        graph
    }

    /// Whether histune can be asked about every condition between these relations.
    pub(super) fn is_whole(&self, set: Set) -> bool {
        self.links.iter().all(|link| link.sql.is_some() || !is_subset(link.tables, set))
    }

    /// Whether it can be asked about their join. A condition that it is not told then counts as PostgreSQL has it.
    fn is_askable(&self, set: Set) -> bool {
        let mut made = self.non_inner.iter().filter(|(join, _)| join.is_in(set));
        is_subset(set, self.known) && made.all(|(_, is_readable)| *is_readable)
    }

    /// Whether two sides meet in an outer, semi or anti join that it cannot be asked about.
    pub(super) fn joins_unreadably(&self, [ours, theirs]: [Set; 2]) -> bool {
        let mut unreadable = self.non_inner.iter().filter(|(_, is_readable)| !is_readable);
        unreadable
            .any(|(join, _)| join.is_in(ours | theirs) && !join.is_in(ours) && !join.is_in(theirs))
    }

    /// The joins to ask about: the smallest first, while all of a size fit. Beside those come the
    /// join of everything, and each outer, semi or anti join with its two sides.
    pub fn wanted(&self) -> Vec<Set> {
        let by_size = |set: Set| (set.count_ones(), set);
        let mut open: BTreeSet<_> = members(self.known).map(|at| by_size(1 << at)).collect();
        let mut wanted = BTreeSet::new();
        while let Some(&(size, _)) = open.first() {
            let larger = open.split_off(&(size + 1, 0));
            let sets = std::mem::replace(&mut open, larger);
            if size > 2 && wanted.len() + sets.len() > MOST_WANTED {
                break;
            }
            for (_, set) in sets.into_iter().filter(|(_, set)| self.is_askable(*set)) {
                let told = self.links.iter().filter(|link| link.sql.is_some());
                let adjacent = told.filter(|link| straddles(link.tables, set));
                open.extend(adjacent.map(|link| by_size(self.closure(set | link.tables))));
                wanted.insert(set);
            }
        }
        let sides =
            self.non_inner.iter().flat_map(|(join, _)| [join.left, join.right, join.tables()]);
        let others = sides.chain([self.known]).map(|set| self.closure(set));
        wanted.extend(others.filter(|&set| set != 0 && self.is_askable(set)));
        wanted.into_iter().collect()
    }

    /// The least set that holds this one, and that a plan can join.
    fn closure(&self, set: Set) -> Set {
        let joins = self.non_inner.iter().filter(|(join, _)| join.is_in(set));
        let grown = joins.fold(set, |set, (join, _)| set | join.tables());
        if grown == set { set } else { self.closure(grown) }
    }
}
