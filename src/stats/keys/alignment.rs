//! The key counts and samples of several columns, lined up by key so that they can be joined.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use foldhash::HashMap;
use itertools::Itertools;

use crate::stats::loaded::LoadedStats;
use crate::stats::sample::Sample;
use crate::types::{ColumnType, Interval, Key};

/// The alignments that are kept for reuse take at most this much, for all tables together.
const CACHE_BYTES: usize = 64 << 20;

/// The keys that some joined columns all have.
#[derive(Debug, Default)]
pub struct Alignment {
    /// `None` for text that neither a sample nor a histogram holds.
    pub keys: Vec<Option<Key>>,
    pub digests: Vec<u64>,
    /// How many keys each stands for. That is more than one if only a subset is counted.
    pub weights: Vec<f32>,
    /// The class and the segment of each block of keys. Keys of no weight fill the blocks up.
    ///
    /// A class is the log₂ of the rows that a key has in the join, since keys of like degree are much
    /// alike. A segment is a run of the keys in their order: close keys are alike too, as ids follow
    /// time. The last segment is of the keys that are not known.
    pub blocks: Vec<[u8; 2]>,
    pub sides: Vec<AlignedColumn>,
    /// The rows of the whole join.
    pub rows: f64,
}

/// One column of an [`Alignment`].
#[derive(Debug)]
pub struct AlignedColumn {
    /// For each key, its rows in the table and in the sample.
    pub counts: Vec<f32>,
    pub sampled: Vec<f32>,

    /// For each sampled row, the index of its key, or the number of keys if it has none of them.
    pub row_keys: Vec<u32>,
}

impl Alignment {
    /// The floats of one AVX2 register.
    pub const BLOCK: usize = 8;
    /// One for each power of two that a count can have.
    pub const DEGREE_CLASSES: usize = 64;
    /// As many, so that a block names both in a byte each.
    pub const SEGMENTS: usize = 64;

    fn new(columns: &[(&LoadedStats, usize)]) -> Self {
        let counted = columns.iter().map(|(loaded, column)| &*loaded.keys[*column]).collect_vec();
        let histograms = columns
            .iter()
            .map(|(loaded, column)| loaded.histograms[*column].histogram())
            .collect_vec();
        let coverage = counted.iter().map(|keys| keys.coverage()).fold(1.0, f64::min);

        // Where only a subset is counted, it could miss the few keys that make up most of the join.
        let common = histograms
            .iter()
            .flat_map(|histogram| &histogram.common)
            .map(|common| (common.key.digest(), &common.key));
        let common: HashMap<_, _> = common.collect();
        let heavy = common.keys().copied().filter(|_| coverage < 1.0).sorted_unstable();
        let fewest = counted
            .iter()
            .min_by_key(|keys| keys.digests().len())
            .map_or(&[][..], |keys| keys.digests());
        let light = fewest
            .iter()
            .copied()
            .filter(|&digest| counted.iter().all(|keys| keys.get(digest).is_some()));
        let mut alignment = Self::default();
        let mut counts = vec![Vec::new(); columns.len()];
        let (mut degrees, mut places) = (Vec::new(), Vec::new());
        for digest in heavy.merge(light).dedup() {
            let known = common.get(&digest).copied();
            degrees.clear();
            degrees.extend(counted.iter().zip(&histograms).map(|(keys, histogram)| {
                match keys.get(digest) {
                    Some(count) => count as f32,
                    None => known.map_or(0.0, |key| {
                        histogram.rows_within(&[Interval::point(key.clone())]) as f32
                    }),
                }
            }));
            if degrees.iter().all(|&degree| degree > 0.0) {
                let ordinal = (histograms[0].kind != ColumnType::Text)
                    .then(|| Key::of_ordinal_digest(digest));
                alignment.keys.push(ordinal.or_else(|| known.cloned()));
                alignment.digests.push(digest);
                let weight = if known.is_some() { 1.0 } else { 1.0 / coverage };
                alignment.weights.push(weight as f32);
                alignment.rows +=
                    degrees.iter().fold(weight, |rows, &degree| rows * f64::from(degree));
                let class = degrees.iter().map(|degree| degree.log2()).sum::<f32>() as usize;
                places.push([class.min(Self::DEGREE_CLASSES - 1) as u8, Self::SEGMENTS as u8 - 1]);
                counts.iter_mut().zip(&degrees).for_each(|(counts, degree)| counts.push(*degree));
            }
        }
        for (&(loaded, column), counts) in columns.iter().zip(counts) {
            let side = alignment.side(&loaded.sample, column, counts);
            alignment.sides.push(side);
        }
        let known = alignment
            .keys
            .iter()
            .positions(Option::is_some)
            .sorted_unstable_by_key(|&at| &alignment.keys[at])
            .collect_vec();
        for (rank, &at) in known.iter().enumerate() {
            places[at][1] = (rank * (Self::SEGMENTS - 1) / known.len()) as u8;
        }
        alignment.arrange(&places);
        alignment
    }

    /// Puts the keys of each class and segment together, in whole blocks.
    fn arrange(&mut self, places: &[[u8; 2]]) {
        fn pick<T: Clone + Default>(old: &[T], order: &[Option<usize>]) -> Vec<T> {
            order.iter().map(|at| at.map_or_else(T::default, |at| old[at].clone())).collect()
        }
        let (sorted, mut order) =
            ((0..places.len()).sorted_by_key(|&at| places[at]).collect_vec(), Vec::new());
        for block in sorted
            .chunk_by(|&a, &b| places[a] == places[b])
            .flat_map(|alike| alike.chunks(Self::BLOCK))
        {
            self.blocks.push(places[block[0]]);
            order.extend((0..Self::BLOCK).map(|at| block.get(at).copied()));
        }
        let mut moved = vec![order.len() as u32; places.len() + 1];
        (0..).zip(&order).for_each(|(new, old)| old.iter().for_each(|&old| moved[old] = new));
        (self.keys, self.digests, self.weights) =
            (pick(&self.keys, &order), pick(&self.digests, &order), pick(&self.weights, &order));
        for side in &mut self.sides {
            (side.counts, side.sampled) = (pick(&side.counts, &order), pick(&side.sampled, &order));
            side.row_keys.iter_mut().for_each(|key| *key = moved[*key as usize]);
        }
    }

    fn side(&mut self, sample: &Sample, column: usize, counts: Vec<f32>) -> AlignedColumn {
        let coded = sample.column(column);
        let mut sampled = vec![0.0; counts.len()];
        let by_code = (0..coded.code_count() as u32).map(|code| {
            let found = coded
                .value(code)
                .and_then(|key| Some((key, self.digests.binary_search(&key.digest()).ok()?)));
            found.map_or(counts.len(), |(key, at)| {
                sampled[at] = coded.rows_with(code..code + 1) as f32;
                self.keys[at].get_or_insert_with(|| key.clone());
                at
            }) as u32
        });
        let by_code = by_code.collect_vec();
        AlignedColumn {
            row_keys: coded.codes().iter().map(|&code| by_code[code as usize]).collect(),
            counts,
            sampled,
        }
    }

    fn bytes(&self) -> usize {
        let sides = self.sides.iter().map(|side| 4 * (2 * side.counts.len() + side.row_keys.len()));
        self.keys.len() * (size_of::<Option<Key>>() + 14) + sides.sum::<usize>()
    }
}

/// A column of one state of a table. Its counts change only along with its sample, and a sample
/// that is changed moves, since this still points at the old one.
type Identity = (Weak<Sample>, usize);

/// The latest alignments. Making one takes a hundred times as long as using it.
///
/// Only estimates take the lock, and only to look. No answer depends on what is here.
#[derive(Debug, Default)]
pub struct Alignments(Mutex<VecDeque<(Vec<Identity>, Arc<Alignment>)>>);

impl Alignments {
    pub fn of(&self, columns: &[(&LoadedStats, usize)]) -> Arc<Alignment> {
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let same = |known: &[Identity]| {
            let wanted =
                columns.iter().map(|(loaded, column)| (Arc::as_ptr(&loaded.sample), *column));
            known.iter().map(|(sample, column)| (sample.as_ptr(), *column)).eq(wanted)
        };
        if let Some((_, alignment)) = lock().iter().find(|(known, _)| same(known)) {
            return alignment.clone();
        }
        let alignment = Arc::new(Alignment::new(columns));
        let identities =
            columns.iter().map(|(loaded, column)| (Arc::downgrade(&loaded.sample), *column));
        let (mut cache, mut bytes) = (lock(), 0);
        cache.push_front((identities.collect(), alignment.clone()));
        cache.retain(|(known, alignment)| {
            /// So that tiny ones too are bounded in number.
            const LEAST_BYTES: usize = CACHE_BYTES / 256;
            let live = known.iter().all(|(sample, _)| sample.strong_count() > 0);
            bytes += if live { alignment.bytes().max(LEAST_BYTES) } else { 0 };
            live && bytes <= CACHE_BYTES
        });
        alignment
    }
}
