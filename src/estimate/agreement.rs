//! Makes an estimate agree with the latest reports on other queries of the same table or join.
//!
//! A query that nearly equals a reported one R is taken to be misjudged by the same factor as R. Then logic
//! applies: each report is a floor for the queries that contain it, and a ceiling for those inside it.
//!
//! ```text
//! rows + 1 = (estimate + 1) · ((R's count + 1) / (R's estimate + 1))^weight,  clamped to [floor, ceiling]
//! ```

use itertools::{EitherOrBoth, Itertools};

use crate::query::Predicate;
use crate::stats::{Akin, FeedbackLog, LoggedReport};
use crate::types::ValueSet;

/// The weight rises evenly from none to all between these likenesses. Below a half, most rows of one query
/// are not the other's.
const ALIKE: (f64, f64) = (0.5, 0.9);

/// The likeness of this many overlapping reports is worked out, the latest ones. That bounds the work.
const MOST_COMPARED: usize = 16;

/// A table or a join, as far as it takes to compare queries on it.
pub trait Subject {
    /// By how many rows a reported count may have moved since it came.
    fn slack(&self, report: &LoggedReport) -> f64;

    /// The share of the rows in which a column lies in a set, unless the column has no statistics.
    fn share(&self, column: usize, set: &ValueSet) -> Option<f64>;

    /// What would be answered for a reported predicate from the statistics alone.
    fn computed(&self, predicate: &Predicate, report: &LoggedReport) -> Option<f64>;
}

/// What `rows` become, given the reports `akin` to the predicate. Of two reports that contradict each other the
/// later holds, so if `rows` are the query's own remembered count, none is heeded that came before that.
pub fn agreed(
    subject: &impl Subject,
    log: &FeedbackLog,
    akin: &[Akin],
    predicate: &Predicate,
    rows: f64,
    is_remembered: bool,
) -> f64 {
    let (mut floor, mut ceiling) = (0.0, f64::INFINITY);
    let (mut nearest, mut best_likeness, mut compared) = (None, ALIKE.0, 0);
    for reported in akin.iter().take_while(|it| !is_remembered || *it.predicate != *predicate) {
        let (other, &Akin { is_inside, is_around, .. }) = (&*reported.predicate, reported);
        let may_be_near = !is_remembered && compared < MOST_COMPARED && overlap(predicate, other);
        let Some(report) =
            (may_be_near || is_inside || is_around).then(|| log.heeded(reported)).flatten()
        else {
            continue;
        };
        let (count, slack) = (report.rows.get(), subject.slack(report));
        if is_inside {
            floor = (count - slack).clamp(floor, ceiling);
        }
        if is_around && !report.at_least {
            ceiling = (count + slack).clamp(floor, ceiling);
        }
        if may_be_near && !report.at_least && slack <= (1.0 - ALIKE.1) * count {
            compared += 1;
            let likeness = likeness(subject, predicate, other, best_likeness);
            if likeness > best_likeness {
                (nearest, best_likeness) = (Some((other, report)), likeness);
            }
        }
    }
    let weight = ((best_likeness - ALIKE.0) / (ALIKE.1 - ALIKE.0)).min(1.0);
    let factor = nearest.and_then(|(near, report)| {
        Some((report.rows.get() + 1.0) / (subject.computed(near, report)? + 1.0))
    });
    let moved = (factor.filter(|factor| *factor != 1.0))
        .map_or(rows, |factor| (rows + 1.0) * factor.powf(weight) - 1.0);
    moved.clamp(floor, ceiling)
}

/// The conditions of two predicates, with those on the same column side by side.
fn paired<'p>(
    a: &'p Predicate,
    b: &'p Predicate,
) -> impl Iterator<Item = EitherOrBoth<&'p Predicate>> {
    a.conjuncts().iter().merge_join_by(b.conjuncts(), |a, b| match (a, b) {
        (Predicate::Within(a, _), Predicate::Within(b, _)) => a.cmp(b),
        _ => a.cmp(b),
    })
}

/// Whether two predicates differ only in their sets of values, and those overlap.
fn overlap(a: &Predicate, b: &Predicate) -> bool {
    paired(a, b).all(|pair| match pair {
        EitherOrBoth::Both(Predicate::Within(_, a), Predicate::Within(_, b)) => a.overlaps(b),
        EitherOrBoth::Both(..) => true,
        EitherOrBoth::Left(only) | EitherOrBoth::Right(only) => {
            matches!(only, Predicate::Within(..))
        }
    })
}

/// The Jaccard index of two predicates that [`overlap`], with their columns taken to be independent. It is
/// not worked out further once it is below `least`.
///
/// ```text
/// likeness = Π over the columns of share(A ∩ B) / share(A ∪ B)
/// ```
fn likeness(subject: &impl Subject, a: &Predicate, b: &Predicate, least: f64) -> f64 {
    let mut likeness = 1.0;
    for pair in paired(a, b) {
        let own = match pair {
            EitherOrBoth::Both(a, b) if a == b => continue,
            EitherOrBoth::Both(Predicate::Within(column, a), Predicate::Within(_, b)) => {
                let share = |set| subject.share(*column, set).unwrap_or(0.0);
                let (both, sum) = (share(&a.intersect(b)), share(a) + share(b));
                both / (sum - both).max(both).max(f64::MIN_POSITIVE)
            }
            EitherOrBoth::Left(Predicate::Within(column, set))
            | EitherOrBoth::Right(Predicate::Within(column, set)) => {
                subject.share(*column, set).unwrap_or(0.0)
            }
            _ => 0.0,
        };
        likeness *= own;
        if likeness < least {
            break;
        }
    }
    likeness
}
