//! Aboulnaga and Chaudhuri's ST-histogram on several columns: a grid, restructured by slices.

use itertools::Itertools;

use super::cuboid::{Cuboid, Measure, Side, cells, intersection};
use crate::stats::work::Work;

/// Neighbouring slices merge if no two of their matching cells differ by more than this share of
/// the rows: the paper's m.
const MERGE_THRESHOLD: f64 = 0.000_25;

/// A grid in which the columns are independent.
pub fn start(space: &Measure, most: usize) -> Vec<Cuboid> {
    let cell = |sides: Vec<Side>| Cuboid::new(sides.clone(), space.volume(&sides));
    cells(&space.grid(most)).map(cell).collect()
}

/// Takes each column in turn: merges slices that are alike, and splits as many of the fullest.
pub fn restructure(grid: &mut Vec<Cuboid>, space: &Measure) -> Work {
    let mut work = Work::default();
    for axis in 0..grid[0].sides.len() {
        let mut slices = (0..grid[0].sides.len()).map(|axis| slices_of(grid, axis)).collect_vec();
        let shares = |side: &Side| {
            let within = grid.iter().filter(|cell| cell.sides[axis] == *side);
            within.map(|cell| cell.share).collect_vec()
        };
        let mut runs: Vec<(Side, Vec<Vec<f64>>)> = Vec::new();
        for side in &slices[axis] {
            let next = shares(side);
            let is_alike = |other: &Vec<f64>| {
                other.iter().zip(&next).all(|(a, b)| (a - b).abs() <= MERGE_THRESHOLD)
            };
            // Slices that are alike only because nothing has been learnt of them yet are full.
            let is_light = next.iter().sum::<f64>() < 0.5 / slices[axis].len() as f64;
            match runs.last_mut() {
                Some((run, members)) if is_light && members.iter().all(is_alike) => {
                    run.end = side.end;
                    members.push(next);
                }
                _ => runs.push((side.clone(), vec![next])),
            }
        }
        let freed = slices[axis].len() - runs.len();
        if freed == 0 {
            continue;
        }
        let mut parts = vec![1; runs.len()];
        let depth = |at: usize, parts: &[usize]| {
            runs[at].1.iter().flatten().sum::<f64>() / parts[at] as f64
        };
        for _ in 0..freed {
            let divisible = (0..runs.len()).filter(|&at| parts[at] < runs[at].0.len());
            let fullest = divisible.max_by(|&a, &b| depth(a, &parts).total_cmp(&depth(b, &parts)));
            fullest.inspect(|&at| parts[at] += 1);
        }
        let split =
            runs.iter().zip(parts).flat_map(|(run, parts)| space.slices(axis, &run.0, parts));
        slices[axis] = split.collect();
        *grid = cells(&slices).map(|sides| recut(grid, space, sides)).collect();
        work += Work { merges: freed as u64, splits: freed as u64, ..Work::default() };
    }
    work
}

fn slices_of(grid: &[Cuboid], axis: usize) -> Vec<Side> {
    let sides = grid.iter().map(|cell| cell.sides[axis].clone());
    sides.sorted_by_key(|side| side.start).dedup().collect()
}

/// A new cell, with the rows that the old ones put there.
fn recut(old: &[Cuboid], space: &Measure, sides: Vec<Side>) -> Cuboid {
    let parts = old.iter().filter_map(|cell| {
        let common = intersection(&cell.sides, &sides)?;
        Some(cell.share * space.volume(&common) / space.volume(&cell.sides))
    });
    let share = parts.sum();
    Cuboid::new(sides, share)
}
