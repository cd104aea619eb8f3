//! Changes a statement's entry, and keeps its file and every backend's cached plans in step.

use std::io;

use histune::postgres::auto::Statement;
use pgrx::log;

use super::files;
use super::table::{Table, place_of};
use super::tag::replan_everywhere;
use crate::shared::{Entry, Key, Lock, Memory, memory};

pub fn restore(memory: &Memory) {
    // SAFETY: this is called before any backend has started.
    let mut table = unsafe { Table::alone(memory) };
    for entry in files::read_all() {
        match entry.map(|entry| table.insert(entry).unwrap_or(Some(entry.key))) {
            Ok(evicted) => evicted.into_iter().for_each(|key| files::remove(key).unwrap_or(())),
            Err((path, error)) => log!("histune: passed over {}: {error}", path.display()),
        }
    }
}

pub fn get(key: Key) -> Option<Statement> {
    let memory = memory().filter(|memory| place_of(memory, key).is_some())?;
    Table::lock(memory).get(key).map(|entry| entry.statement)
}

/// Changes a statement. If it has no entry, it is given one only if there is a `text` for it.
/// `change` says whether the result must be saved even if the verdict is the same.
pub fn update(key: Key, text: Option<&str>, change: impl FnOnce(&mut Statement) -> bool) {
    if let Err(error) = try_update(key, text, change) {
        log!("histune: a verdict could not be saved: {error}");
    }
}

pub fn try_update(
    key: Key,
    text: Option<&str>,
    change: impl FnOnce(&mut Statement) -> bool,
) -> io::Result<()> {
    let Some(memory) = memory() else { return Ok(()) };
    let (mut table, mut evicted) = (Table::lock(memory), None);
    if let Some(text) = text.filter(|_| table.get(key).is_none()) {
        let full = |_| io::Error::other("too many statements have been overruled");
        evicted = table.insert(Entry::new(key, Statement::default(), text)).map_err(full)?;
    }
    let Some(entry) = table.get(key) else { return Ok(()) };
    let before = entry.statement;
    let must_save = change(&mut entry.statement) || entry.statement.verdict != before.verdict;
    let must_replan = entry.statement.planning() != before.planning();
    if entry.statement.has_lapsed() {
        table.remove(key);
    }
    drop(table);
    evicted.into_iter().chain(must_replan.then_some(key)).for_each(replan_everywhere);
    evicted.into_iter().chain(must_save.then_some(key)).try_for_each(|key| save(memory, key))
}

pub fn forget(memory: &Memory, key: Key) -> io::Result<()> {
    Table::lock(memory).remove(key);
    replan_everywhere(key);
    save(memory, key)
}

fn save(memory: &Memory, key: Key) -> io::Result<()> {
    let _in_turn = memory.lock(Lock::Files);
    let entry = Table::lock(memory).get(key).copied();
    entry.map_or_else(|| files::remove(key), |entry| files::write(&entry))
}
