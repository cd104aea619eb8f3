//! Histograms, the sample, key counts, and the models of several columns.

use std::sync::Arc;

use super::stored::{
    Record, Stored, damaged, empty_is_none, records, same_fields, same_variants, transparent,
    unflatten,
};
use crate::error::Result;
use crate::stats::{
    Axis, Bucket, Cells, CommonValue, ComponentVec, Cuboid, Group, GroupKind, Histogram,
    HistogramKind, KeyCounts, LoadedHistogram, LoadedStats, Marginals, Measure, Mixture, Sample,
    SampleColumn, SelfTuning, Slot, Spread,
};
use crate::store::format::v2;
use crate::store::format::v2::measure::RunningSums;

same_variants!(Spread { Continuous, Uniform, Point, Even });

same_fields! {
    CommonValue { key, rows }
    Bucket { range, rows, distinct }
    Cells { kind, spread, nulls, common, buckets, grain }
    LoadedHistogram { histogram, design, most_buckets, most_common, depth, changed }
    SelfTuning { histogram, known, most_buckets, most_bytes, bytes }
    KeyCounts { digests, counts, ceiling, capacity, is_incomplete }
    LoadedStats { sample, histograms, keys }
    Axis { cuts }
    Mixture { weights, columns, rng, multipliers }
    Cuboid { sides, share, holes }
    Group { columns, kind, most_buckets, axes, space, boxes, record, reports, laid_out_at }
}

records!(Sample, SampleColumn, Marginals, Measure);

transparent!(ComponentVec => Vec<f32>);

impl Stored<Vec<f32>> for Vec<ComponentVec> {
    fn store(&self) -> Vec<f32> {
        self.iter().flat_map(|vector| vector.0).collect()
    }

    fn restore(numbers: Vec<f32>) -> Result<Self> {
        Ok(unflatten(&numbers)?.iter().copied().map(ComponentVec).collect())
    }
}

empty_is_none!(Arc<Marginals> => v2::Marginals);
empty_is_none!(Histogram => v2::Cells);

impl Record for Histogram {
    type Message = v2::Cells;
}

impl Stored<v2::Cells> for Histogram {
    fn store(&self) -> v2::Cells {
        Cells::message(self)
    }

    fn restore(message: v2::Cells) -> Result<Self> {
        Cells::restore(message).map(Self::from)
    }
}

/// A kind is stored by its name, so a new one needs nothing here.
macro_rules! by_name {
    ($($kind:ty),*) => {$(
        impl Stored<String> for $kind {
            fn store(&self) -> String {
                self.to_string()
            }

            fn restore(name: String) -> Result<Self> {
                name.parse().map_err(damaged)
            }
        }
    )*};
}

by_name!(HistogramKind, GroupKind);

impl Stored<v2::SampleColumn> for SampleColumn {
    fn store(&self) -> v2::SampleColumn {
        v2::SampleColumn {
            values: self.values.store(),
            codes: self.codes.clone(),
            most_marks: self.most_marks.store(),
        }
    }

    fn restore(v2::SampleColumn { values, codes, most_marks }: v2::SampleColumn) -> Result<Self> {
        if codes.iter().any(|&code| code as usize > values.len()) {
            return Err(damaged("a sampled row has no value"));
        }
        Ok(Self::new(
            Stored::restore(values)?,
            Stored::restore(codes)?,
            Stored::restore(most_marks)?,
        ))
    }
}

impl Stored<v2::Sample> for Sample {
    fn store(&self) -> v2::Sample {
        let Self { capacity, population, owed_inside, owed_outside, slots, columns, rng } = self;
        let (identities, above) = slots.iter().map(|slot| (slot.identity, slot.above)).unzip();
        v2::Sample {
            capacity: capacity.store(),
            population: *population,
            owed_inside: *owed_inside,
            owed_outside: *owed_outside,
            identities,
            above,
            columns: columns.store(),
            rng: rng.store(),
        }
    }

    fn restore(message: v2::Sample) -> Result<Self> {
        let mut lengths =
            message.columns.iter().map(|column| column.codes.len()).chain([message.above.len()]);
        if lengths.any(|length| length != message.identities.len()) {
            return Err(damaged("the sample's columns differ in length"));
        }
        let slots = message.identities.iter().zip(&message.above);
        Ok(Self {
            capacity: Stored::restore(message.capacity)?,
            population: message.population,
            owed_inside: message.owed_inside,
            owed_outside: message.owed_outside,
            slots: slots.map(|(&identity, &above)| Slot { identity, above }).collect(),
            columns: Stored::restore(message.columns)?,
            rng: Stored::restore(message.rng)?,
        })
    }
}

impl Stored<v2::Marginals> for Marginals {
    fn store(&self) -> v2::Marginals {
        v2::Marginals { axis: self.axis.store(), mass: self.mass.store() }
    }

    fn restore(message: v2::Marginals) -> Result<Self> {
        Ok(Self::of_masses(Stored::restore(message.axis)?, Stored::restore(message.mass)?))
    }
}

impl Stored<v2::Measure> for Measure {
    fn store(&self) -> v2::Measure {
        v2::Measure {
            columns: self.0.iter().map(|sums| RunningSums { sums: sums.clone() }).collect(),
        }
    }

    fn restore(message: v2::Measure) -> Result<Self> {
        Ok(Self(message.columns.into_iter().map(|column| column.sums).collect()))
    }
}
