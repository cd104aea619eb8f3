//! The statements in shared memory, as a set-associative cache.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use histune::postgres::auto::Verdict;

use crate::shared::{Entry, Held, Key, Lock, Memory, STATEMENTS};

/// A key can lie in any of this many places, which are side by side.
const WAYS: usize = 16;

/// The entries, while this backend alone may use them.
pub struct Table<'a> {
    memory: &'a Memory,
    _held: Option<Held>,
}

/// This takes no lock, so a statement that has no entry pays for none.
pub fn place_of(memory: &Memory, key: Key) -> Option<usize> {
    let digest = key.digest();
    places(key).find(|&place| memory.digests[place].load(Relaxed) == digest)
}

fn places(key: Key) -> Range<usize> {
    let first = key.digest() as usize % (STATEMENTS / WAYS) * WAYS;
    first..first + WAYS
}

impl<'a> Table<'a> {
    pub fn lock(memory: &'a Memory) -> Self {
        Self { memory, _held: Some(memory.lock(Lock::Entries)) }
    }

    /// # Safety
    /// No backend has started.
    pub unsafe fn alone(memory: &'a Memory) -> Self {
        Self { memory, _held: None }
    }

    pub fn get(&mut self, key: Key) -> Option<&mut Entry> {
        self.at(place_of(self.memory, key)?)
    }

    pub fn all(&mut self) -> Vec<Entry> {
        (0..STATEMENTS).filter_map(|place| self.at(place).copied()).collect()
    }

    /// Gives the entry whose place it took, if any, or an error if all of them are overruled.
    pub fn insert(&mut self, entry: Entry) -> Result<Option<Key>, Full> {
        let worths = places(entry.key).filter_map(|place| match self.at(place) {
            None => Some((None, place)),
            Some(other) => worth(other).map(|worth| (Some(worth), place)),
        });
        let (_, place) = worths.min().ok_or(Full)?;
        let evicted = self.at(place).map(|other| other.key);
        // SAFETY: no other backend uses the entries.
        unsafe { (*self.memory.entries[place].get()).write(entry) };
        self.memory.digests[place].store(entry.key.digest(), Relaxed);
        Ok(evicted)
    }

    pub fn remove(&mut self, key: Key) {
        if let Some(place) = place_of(self.memory, key) {
            self.memory.digests[place].store(0, Relaxed);
        }
    }

    fn at(&mut self, place: usize) -> Option<&mut Entry> {
        let is_used = self.memory.digests[place].load(Relaxed) != 0;
        // SAFETY: no other backend uses the entries, and one that has a digest has been written.
        is_used.then(|| unsafe { (*self.memory.entries[place].get()).assume_init_mut() })
    }
}

#[derive(Debug)]
pub struct Full;

/// The entry of least worth gives way first: by what it cost to learn, and then by its last run.
fn worth(entry: &Entry) -> Option<(u8, u64)> {
    let rank = match entry.statement.verdict {
        Verdict::Watched => 0,
        Verdict::OnTrial => 1,
        Verdict::GivenUp => 2,
        Verdict::Kept => 3,
    };
    entry.statement.overruled.is_none().then_some((rank, entry.statement.last_run as u64))
}
