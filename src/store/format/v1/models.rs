//! Histograms, the sample, key counts, and the models of several columns.

use super::reader::{Reader, read};
use super::values::{column_type, deeper, interval, key};
use crate::error::Result;
use crate::store::format::v2;

fn cells(r: &mut Reader) -> Result<v2::Cells> {
    use v2::Spread::{Continuous, Point, Uniform};
    Ok(read!(r => v2::Cells {
        kind: column_type(r)?,
        spread: r.one_of(&[Continuous, Uniform, Point])?.into(),
        nulls,
        common: r.list(|r| Ok(read!(r => v2::CommonValue { key: Some(key(r)?), rows })))?,
        buckets: r.list(|r| Ok(read!(r => v2::Bucket { range: Some(interval(r)?), rows, distinct })))?,
    }))
}

pub fn self_tuning(r: &mut Reader) -> Result<v2::SelfTuning> {
    Ok(read!(r => v2::SelfTuning {
        histogram: Some(cells(r)?),
        known: Some(interval(r)?),
        most_buckets,
        most_bytes,
        bytes,
    }))
}

fn loaded_histogram(r: &mut Reader) -> Result<v2::LoadedHistogram> {
    Ok(read!(r => v2::LoadedHistogram {
        histogram: Some(cells(r)?),
        design,
        most_buckets,
        most_common,
        depth,
        changed,
    }))
}

fn sample_column(r: &mut Reader) -> Result<v2::SampleColumn> {
    let column = read!(r => v2::SampleColumn { values: r.list(key)?, codes });
    let _ranks: Vec<u32> = r.get()?;
    Ok(v2::SampleColumn { most_marks: r.get()?, ..column })
}

fn sample(r: &mut Reader) -> Result<v2::Sample> {
    let sample = read!(r => v2::Sample { capacity, population, owed_inside, owed_outside });
    let (identities, above) = r.get::<Vec<(u64, i64)>>()?.into_iter().unzip();
    Ok(v2::Sample { identities, above, columns: r.list(sample_column)?, rng: r.wide()?, ..sample })
}

pub fn loaded_stats(r: &mut Reader) -> Result<v2::LoadedStats> {
    Ok(read!(r => v2::LoadedStats {
        sample: Some(sample(r)?),
        histograms: r.list(loaded_histogram)?,
        keys: r.list(|r| Ok(read!(r => v2::KeyCounts { digests, counts, ceiling, capacity })))?,
    }))
}

fn axis(r: &mut Reader) -> Result<v2::Axis> {
    Ok(read!(r => v2::Axis { cuts: r.list(key)? }))
}

fn marginals(r: &mut Reader) -> Result<v2::Marginals> {
    let marginals = read!(r => v2::Marginals {
        axis: Some(axis(r)?),
        mass: r.get::<Vec<Vec<f32>>>()?.concat(),
    });
    let _sums_of_blocks: Vec<Vec<f32>> = r.get()?;
    Ok(marginals)
}

pub fn mixture(r: &mut Reader) -> Result<v2::Mixture> {
    Ok(read!(r => v2::Mixture {
        weights,
        columns: r.list(|r| Ok(r.option(marginals)?.unwrap_or_default()))?,
        rng: r.wide()?,
    }))
}

fn cuboid(r: &mut Reader, depth: usize) -> Result<v2::Cuboid> {
    Ok(read!(r => v2::Cuboid {
        sides: r.get::<Vec<[u8; 2]>>()?.concat(),
        share,
        holes: r.list(|r| cuboid(r, deeper(depth)?))?,
    }))
}

pub fn group(r: &mut Reader) -> Result<v2::Group> {
    let running_sums = |r: &mut Reader| Ok(read!(r => v2::measure::RunningSums { sums }));
    Ok(read!(r => v2::Group {
        columns,
        kind: r.one_of(&["grid", "stholes", "mhist", "genhist", "texture"])?.to_owned(),
        most_buckets,
        axes: r.list(axis)?,
        space: Some(read!(r => v2::Measure { columns: r.list(running_sums)? })),
        boxes: r.list(|r| cuboid(r, 0))?,
        record,
        reports,
        laid_out_at,
    }))
}
