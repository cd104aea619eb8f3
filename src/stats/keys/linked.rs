//! A column of a referenced table, as if it were copied into the sampled rows that refer to it.
//!
//! With its range bitmaps, a filter on the partners costs what one on the rows' own columns does.

use super::link::Link;
use crate::stats::sample::{Bitmaps, Mask, SampleColumn, Selection};

#[derive(Debug)]
pub struct LinkedColumn {
    /// For each of the partners' codes, how many referring rows have it or a lower one.
    ranks: Vec<u32>,
    bitmaps: Bitmaps,
}

impl LinkedColumn {
    /// Those of the `rows` that have no partner count as NULL.
    pub fn new(link: &Link, rows: usize, partners: &SampleColumn) -> Self {
        let (mut codes, mut ranks) = (vec![0; rows], vec![0; partners.code_count()]);
        for (partner, &code) in partners.codes().iter().enumerate() {
            link.rows_of(partner).iter().for_each(|&row| codes[row as usize] = code);
        }
        codes.iter().for_each(|&code| ranks[code as usize] += 1);
        (1..ranks.len()).for_each(|code| ranks[code] += ranks[code - 1]);
        Self { bitmaps: Bitmaps::new(&codes, &ranks, Bitmaps::marks_for(rows)), ranks }
    }

    /// Takes the rows whose partners are not `selected` out of a mask.
    pub fn keep_in(&self, selected: &Selection, mask: &mut Mask) {
        selected.gaps(&self.ranks).for_each(|ranks| self.bitmaps.remove(ranks, mask));
    }

    pub fn bytes(&self) -> usize {
        let rows = self.ranks[self.ranks.len() - 1] as usize;
        size_of_val(&self.ranks[..])
            + Bitmaps::bytes(rows, self.ranks.len(), Bitmaps::marks_for(rows))
    }
}
