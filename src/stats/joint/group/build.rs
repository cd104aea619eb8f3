//! The kinds that are built from sampled rows. A row is its bin in each column.

use std::collections::{BTreeMap, BinaryHeap, HashMap};

use itertools::Itertools;

use super::cuboid::{Cuboid, Measure, Side, cells, hull, misplaced};

/// MHIST-2 (Poosala and Ioannidis, 1997): again and again, splits the bucket and the column where
/// the rows of neighbouring values differ most.
pub fn mhist(rows: &[&[u8]], most: usize) -> Vec<Cuboid> {
    let mut open = BinaryHeap::from([(steepest(rows), rows.to_vec())]);
    while open.len() < most
        && let Some(&(Some((_, axis, bin)), _)) = open.peek()
        && let Some((_, bucket)) = open.pop()
    {
        let halves: (Vec<_>, Vec<_>) = bucket.into_iter().partition(|row| row[axis] < bin);
        open.extend([halves.0, halves.1].map(|half| (steepest(&half), half)));
    }
    let bucket = |(_, held): (_, Vec<&[u8]>)| {
        let side = |axis: usize| {
            let (low, high) = held.iter().map(|row| row[axis]).minmax().into_option()?;
            Some(low..high + 1)
        };
        let sides = (0..rows[0].len()).filter_map(side).collect();
        Cuboid::new(sides, held.len() as f64 / rows.len() as f64)
    };
    open.into_iter().map(bucket).collect()
}

/// The largest step between neighbouring bins, with its column and the bin that it leads to.
fn steepest(rows: &[&[u8]]) -> Option<(usize, usize, u8)> {
    let steps = (0..rows[0].len()).flat_map(|axis| {
        let mut counts = [0_usize; 256];
        rows.iter().for_each(|row| counts[usize::from(row[axis])] += 1);
        let held = (0..=u8::MAX).zip(counts).filter(|(_, count)| *count > 0);
        held.tuple_windows().map(move |((_, a), (bin, b))| (a.abs_diff(b), axis, bin))
    });
    steps.max()
}

/// GENHIST (Gunopulos, Kollios, Tsotras and Domeniconi, 2000): on ever coarser grids, the fullest
/// cells give up the rows by which they exceed their neighbours. One last bucket takes the rest.
pub fn genhist(rows: &[&[u8]], space: &Measure, most: usize) -> Vec<Cuboid> {
    /// The first grid has this many cells for each bucket, and each later one half as many. A choice
    /// of resolution against time, and not fitted.
    const FINEST: usize = 16;
    let (mut left, mut buckets) = (rows.to_vec(), Vec::new());
    let rounds = (FINEST * most).ilog2() as usize;
    for round in 0..rounds {
        let slices = space.grid((FINEST * most) >> round);
        let mut held = by_cell(&left, &slices);
        let sides = |cell: &[usize]| {
            cell.iter().zip(&slices).map(|(&at, slices)| slices[at].clone()).collect_vec()
        };
        let excess = |(cell, rows): (&Vec<usize>, &Vec<&[u8]>)| {
            let (mut around, mut volume) = (0, 0.0);
            for (axis, step) in (0..cell.len()).cartesian_product([-1, 1]) {
                let mut next = cell.clone();
                next[axis] = next[axis].wrapping_add_signed(step);
                if next[axis] < slices[axis].len() {
                    around += held.get(&next).map_or(0, Vec::len);
                    volume += space.volume(&sides(&next));
                }
            }
            let due = around as f64 * space.volume(&sides(cell)) / volume;
            ((rows.len() as f64 - due) as usize, cell.clone())
        };
        let quota = (most - 1 - buckets.len()).div_ceil(rounds - round);
        let peaks = held.iter().map(excess).filter(|(excess, _)| *excess > 0).k_largest(quota);
        for (excess, cell) in peaks.collect_vec() {
            buckets.push(Cuboid::new(sides(&cell), excess as f64 / rows.len() as f64));
            held.entry(cell).and_modify(|rows| rows.truncate(rows.len() - excess));
        }
        left = held.into_values().flatten().collect();
    }
    buckets.push(Cuboid::new(space.hull(), left.len() as f64 / rows.len() as f64));
    buckets
}

/// The rows in each cell of a grid that has any, by the cell's slice in each column.
fn by_cell<'a>(rows: &[&'a [u8]], slices: &[Vec<Side>]) -> BTreeMap<Vec<usize>, Vec<&'a [u8]>> {
    let mut held: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for &row in rows {
        let slice = |(bin, slices): (&u8, &Vec<Side>)| slices.partition_point(|s| s.end <= *bin);
        held.entry(row.iter().zip(slices).map(slice).collect()).or_default().push(row);
    }
    held
}

/// Kamel and King (1985): a uniform grid, whose neighbouring cells merge where they are alike.
pub fn texture(rows: &[&[u8]], space: &Measure, most: usize) -> Vec<Cuboid> {
    // Boxes can lock together so that no two form a box. A coarser grid is then tried.
    let merged = [8, 4, 2, 1].into_iter().map(|fineness| {
        let slices = space.grid(fineness * most);
        let held = by_cell(rows, &slices);
        let places = slices.iter().map(|slices| 0..slices.len()).multi_cartesian_product();
        let share = |place| held.get(&place).map_or(0, Vec::len) as f64 / rows.len() as f64;
        let mut boxes = cells(&slices)
            .zip(places.map(share))
            .map(|(s, share)| Cuboid::new(s, share))
            .collect_vec();
        while boxes.len() > most && merge_alike(&mut boxes, space, most) {}
        boxes
    });
    merged.into_iter().find(|boxes| boxes.len() <= most).unwrap_or_default()
}

/// Merges the most alike of the pairs that share a whole face. Returns whether there were any.
fn merge_alike(boxes: &mut Vec<Cuboid>, space: &Measure, most: usize) -> bool {
    let face = |sides: &[Side], axis: usize, at: u8| {
        let mut face = sides.to_vec();
        face[axis] = at..at;
        face
    };
    let sides = || (0..boxes.len()).cartesian_product(0..boxes[0].sides.len());
    let starts: HashMap<_, _> = sides()
        .map(|(at, axis)| (face(&boxes[at].sides, axis, boxes[at].sides[axis].start), at))
        .collect();
    let region = |at: usize| (boxes[at].share, space.volume(&boxes[at].sides));
    let pairs = sides().filter_map(|(a, axis)| {
        let b = *starts.get(&face(&boxes[a].sides, axis, boxes[a].sides[axis].end))?;
        Some((misplaced(&[region(a), region(b)]), a, b))
    });
    let quota = (boxes.len() - most).min(boxes.len().div_ceil(8));
    let (mut taken, before) = (vec![false; boxes.len()], boxes.len());
    for (_, a, b) in pairs.k_smallest_by(quota, |x, y| x.0.total_cmp(&y.0)).collect_vec() {
        if !taken[a] && !taken[b] {
            (taken[a], taken[b]) = (true, true);
            let (sides, share) = (hull(&boxes[a].sides, &boxes[b].sides), boxes[b].share);
            (boxes[a].sides, boxes[a].share) = (sides, boxes[a].share + share);
            boxes[b].sides.clear();
        }
    }
    boxes.retain(|merged| !merged.sides.is_empty());
    boxes.len() < before
}
