//! STHoles (Bruno, Chaudhuri and Gravano, 2001): nested buckets, drilled where queries fall.
//!
//! The paper counts the result's rows in each bucket. Only their total is known here, so a new hole
//! starts as dense as its parent, and refinement then shares the error out.

use itertools::Itertools;

use super::cuboid::{Cuboid, Measure, Side, encloses, hull, intersection, misplaced, overlaps};

/// A bucket is drilled if it gives this much of the estimate, so a report drills ten at most. Its
/// total says little of the others.
const LEAST_PART: f64 = 0.1;
/// The tree is walked by recursion, so holes nest no deeper than this.
const DEEPEST: usize = 24;

/// Gives the query's part of each bucket that matters to it a hole of its own. Returns how many.
pub fn drill(root: &mut Cuboid, space: &Measure, query: &Measure) -> u64 {
    let least = LEAST_PART * root.covered(space, query);
    drill_below(root, space, (query, &query.hull()), least, DEEPEST)
}

fn drill_below(
    bucket: &mut Cuboid,
    space: &Measure,
    (query, asked): (&Measure, &[Side]),
    least: f64,
    depth_left: usize,
) -> u64 {
    let Some(common) = intersection(&bucket.sides, asked).filter(|_| depth_left > 0) else {
        return 0;
    };
    let holes = bucket.holes.iter_mut();
    let drilled = holes.map(|hole| drill_below(hole, space, (query, asked), least, depth_left - 1));
    let drilled = drilled.sum();
    let matters = bucket.share * bucket.overlap(space, query) >= least;
    let Some(sides) = matters.then(|| shrunk(bucket, common, space)).flatten() else {
        return drilled;
    };
    let inside = bucket.holes.iter().filter(|hole| encloses(&sides, &hole.sides));
    let too_deep = inside.map(depth).max().unwrap_or(0) >= depth_left;
    let part = bare_volume(bucket, &sides, space) / bucket.room(space);
    if too_deep || !(1e-12..1.0 - 1e-9).contains(&part) {
        return drilled;
    }
    enclose(bucket, sides, part);
    drilled + 1
}

fn depth(bucket: &Cuboid) -> usize {
    1 + bucket.holes.iter().map(depth).max().unwrap_or(0)
}

/// The first hole that a box neither holds nor misses.
fn straddled<'a>(bucket: &'a Cuboid, sides: &[Side]) -> Option<&'a Cuboid> {
    bucket.holes.iter().find(|hole| overlaps(sides, &hole.sides) && !encloses(sides, &hole.sides))
}

/// Trims a box until it straddles no hole, each time along the column that loses least.
fn shrunk(bucket: &Cuboid, mut sides: Vec<Side>, space: &Measure) -> Option<Vec<Side>> {
    while let Some(hole) = straddled(bucket, &sides) {
        let trims = sides.iter().zip(&hole.sides).enumerate().flat_map(|(axis, (own, other))| {
            [(axis, own.start..other.start), (axis, other.end..own.end)]
        });
        let kept = |(axis, side): &(usize, Side)| {
            space.length(*axis, side) / space.length(*axis, &sides[*axis])
        };
        let possible = trims.filter(|(_, side)| !side.is_empty());
        let (axis, side) = possible.max_by(|a, b| kept(a).total_cmp(&kept(b)))?;
        sides[axis] = side;
    }
    Some(sides)
}

/// The volume of a box that straddles no hole, less the holes inside it.
fn bare_volume(bucket: &Cuboid, sides: &[Side], space: &Measure) -> f64 {
    let inside = bucket.holes.iter().filter(|hole| encloses(sides, &hole.sides));
    (space.volume(sides) - inside.map(|hole| space.volume(&hole.sides)).sum::<f64>()).max(0.0)
}

/// Makes a last hole of a box, with the holes inside it and `part` of the bucket's own rows.
fn enclose(bucket: &mut Cuboid, sides: Vec<Side>, part: f64) {
    let holes = bucket.holes.extract_if(.., |hole| encloses(&sides, &hole.sides)).collect();
    let share = bucket.share * part;
    bucket.share -= share;
    bucket.holes.push(Cuboid { sides, share, holes });
}

/// A hole and its parent, or two holes and the box around them.
enum Merge {
    Up(usize),
    Across(Vec<Side>),
}

/// Makes the merges that misplace fewest rows until at most `most` buckets are left. Returns how many.
pub fn merge_to(root: &mut Cuboid, space: &Measure, most: usize) -> u64 {
    let before = root.count();
    // Pricing the merges is the costly part, so a round makes room for more than one report.
    let mut excess = if before > most { before - (most - most / 16) } else { 0 };
    while excess > 0 {
        let mut penalties = Vec::new();
        root.each(&mut |bucket| penalties.extend(merges(bucket, space).map(|(cost, _)| cost)));
        let rank = (excess - 1).min(penalties.len() - 1);
        let limit = *penalties.select_nth_unstable_by(rank, f64::total_cmp).1;
        root.each_mut(&mut |bucket| {
            while excess > 0
                && let Some((_, merge)) = merges(bucket, space).find(|(cost, _)| *cost <= limit)
            {
                apply(bucket, merge, space);
                excess -= 1;
            }
        });
    }
    (before - root.count()) as u64
}

/// The merges among a bucket and its holes, with the share of the rows that each misplaces. Holes
/// are paired only with the next, which was drilled soon after: all pairs would cost too much.
fn merges(bucket: &Cuboid, space: &Measure) -> impl Iterator<Item = (f64, Merge)> + use<> {
    let region = |bucket: &Cuboid| (bucket.share, bucket.room(space));
    let (own, holes) = (region(bucket), bucket.holes.iter().map(region).collect_vec());
    let up = holes.iter().enumerate().map(|(at, hole)| (misplaced(&[own, *hole]), Merge::Up(at)));
    let across = (0..holes.len()).tuple_windows().filter_map(|(a, b)| {
        let sides = hull(&bucket.holes[a].sides, &bucket.holes[b].sides);
        let mut others = bucket.holes.iter().enumerate().filter(|&(at, _)| at != a && at != b);
        if others.any(|(_, other)| overlaps(&sides, &other.sides)) {
            return None;
        }
        let between = bare_volume(bucket, &sides, space);
        let between =
            (between < own.1 * (1.0 - 1e-9)).then(|| (own.0 * between / own.1, between))?;
        Some((misplaced(&[between, holes[a], holes[b]]), Merge::Across(sides)))
    });
    up.chain(across).collect_vec().into_iter()
}

fn apply(bucket: &mut Cuboid, merge: Merge, space: &Measure) {
    let absorb = |parent: &mut Cuboid, at: usize| {
        let hole = parent.holes.remove(at);
        parent.share += hole.share;
        parent.holes.extend(hole.holes);
    };
    match merge {
        Merge::Up(at) => absorb(bucket, at),
        Merge::Across(sides) => {
            let part = bare_volume(bucket, &sides, space) / bucket.room(space);
            enclose(bucket, sides, part);
            let joint = bucket.holes.len() - 1;
            (0..2).for_each(|_| absorb(&mut bucket.holes[joint], 0));
        }
    }
}
