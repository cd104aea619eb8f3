//! Which columns probably refer to which table's key, so that their joins can be made ready.
//!
//! Many schemas declare no foreign keys. Of the signs that Rostin et al. (2009) weigh, three are cheap: the
//! values lie in the key's range, and either the names are alike or the values cover that range. A wrong
//! guess changes no estimate.

use std::sync::Arc;

use itertools::Itertools;

use crate::stats::table::Table;
use crate::types::{ColumnType, Key, TableRef};

/// The least Dice coefficient of two names' pairs of letters. `order_id` has 0.77 with the `id` of
/// `orders`, and `parent_user_id` 0.47 with that of `users`.
const LEAST_LIKENESS: f64 = 0.45;

/// A column covers a key if its least and greatest values are among this share of the key's at either end.
/// A key of too few values to have such ends could be covered by chance.
const END_SHARE: f64 = 0.002;

pub struct Reference<'a> {
    pub table: &'a Arc<Table>,
    /// Each referring column, with the one of that table that it refers to.
    pub columns: Vec<[usize; 2]>,
}

/// The references of a table to some `others`: those that are declared, and for other columns the likeliest.
pub fn likely_references<'a>(from: &Table, others: &[&'a Arc<Table>]) -> Vec<Reference<'a>> {
    let declared = from.schema.foreign_keys.iter().filter_map(|key| {
        let name = TableRef::parse(&key.table);
        let table = others.iter().find(|table| name.matches(&table.schema.name))?;
        let pairs = key.columns.iter().zip(&key.references);
        let pairs = pairs.map(|(&ours, name)| Some([ours, table.schema.column_named(name).ok()?]));
        Some(Reference { table, columns: pairs.collect::<Option<_>>()? })
    });
    let guessed = others.iter().filter_map(|table| guesses(from, table)).flatten();
    let guessed = guessed.sorted_by(|a, b| b.0.total_cmp(&a.0)).map(|(_, reference)| reference);
    let referring = |it: &Reference| it.columns.iter().map(|pair| pair[0]).sorted().collect_vec();
    declared.chain(guessed).unique_by(referring).collect()
}

/// With the mean likeness of their names. Any column may refer to a key of one, and only the likeliest
/// ones to a key of several.
fn guesses<'a>(from: &Table, table: &'a Arc<Table>) -> Option<Vec<(f64, Reference<'a>)>> {
    let candidates = |part: usize| {
        let all = 0..from.schema.columns.len();
        all.filter_map(move |ours| Some((likeness((from, ours), (table, part))?, [ours, part])))
    };
    let reference = |pairs: Vec<(f64, [usize; 2])>| {
        let likeness = pairs.iter().map(|pair| pair.0).sum::<f64>() / pairs.len() as f64;
        (likeness, Reference { table, columns: pairs.into_iter().map(|pair| pair.1).collect() })
    };
    match key_of(table)?[..] {
        [only] => Some(candidates(only).map(|pair| reference(vec![pair])).collect()),
        ref parts => {
            let best = |&part: &usize| candidates(part).max_by(|a, b| a.0.total_cmp(&b.0));
            let pairs: Vec<_> = parts.iter().map(best).collect::<Option<_>>()?;
            pairs.iter().map(|pair| pair.1[0]).all_unique().then(|| vec![reference(pairs)])
        }
    }
}

/// The declared key, or else the first column of whole numbers that tells the rows apart.
fn key_of(table: &Table) -> Option<Vec<usize>> {
    let is_key = |&at: &usize| table.schema.kind(at) == ColumnType::Int && table.is_unique(&[at]);
    match table.schema.key.is_empty() {
        true => (0..table.schema.columns.len()).find(is_key).map(|at| vec![at]),
        false => Some(table.schema.key.clone()),
    }
}

/// How alike a column's name is to a key column's, if it could refer to that. Covering the key counts as
/// the least likeness.
fn likeness((from, ours): (&Table, usize), (to, theirs): (&Table, usize)) -> Option<f64> {
    fn values(table: &Table, column: usize) -> Option<&[Key]> {
        Some(&table.loaded.as_ref()?.sample.column(column).values)
    }
    let (own, keys) = (values(from, ours)?, values(to, theirs)?);
    let is_within = (keys.first()?..=keys.last()?).contains(&own.get(own.len() / 2)?);
    let is_itself = std::ptr::eq(from, to) && ours == theirs;
    if is_itself || !is_within || from.schema.kind(ours) != to.schema.kind(theirs) {
        return None;
    }
    let plain = |name: &str| name.to_lowercase().replace('_', "");
    let [name, key] =
        [&from.schema.columns[ours], &to.schema.columns[theirs]].map(|it| plain(&it.name));
    // A key that is only called `id` is known by its table's name.
    let key = if key == "id" { plain(to.schema.name.bare()) + "id" } else { key };
    let by_name = Some(strsim::sorensen_dice(&name, &key)).filter(|it| *it >= LEAST_LIKENESS);
    by_name.or_else(|| covers(own, keys).then_some(LEAST_LIKENESS))
}

/// Both are ascending, and neither is empty.
fn covers(values: &[Key], keys: &[Key]) -> bool {
    let end = (END_SHARE * keys.len() as f64) as usize;
    let is_within = |value, from: usize| (&keys[from]..=&keys[from + end]).contains(&value);
    end > 0
        && is_within(&values[0], 0)
        && is_within(&values[values.len() - 1], keys.len() - 1 - end)
}
