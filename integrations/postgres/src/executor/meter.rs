//! What a run costs. Time on the clock has locks and clients in it, so this is processor time.

use std::cell::Cell;
use std::time::Instant;

use pgrx::pg_sys;

use crate::settings;

/// For a block that is not in shared buffers: between a read from the system's cache and one from an SSD.
const MS_PER_BLOCK: f64 = 0.02;
/// A run is cold if this share of its cost lies in reading.
const COLD: f64 = 0.1;

/// In milliseconds.
#[derive(Clone, Copy, Default)]
pub struct Cost {
    working: f64,
    reading: f64,
}

pub struct Meter {
    began: Cost,
    /// The workers of a parallel plan have their own processor time, so the clock stands for it all.
    clock: Option<Instant>,
}

impl Meter {
    pub fn start(is_parallel: bool) -> Self {
        Self { began: Cost::so_far(), clock: is_parallel.then(Instant::now) }
    }

    pub fn add_to(&self, cost: &mut Cost) {
        let now = Cost::so_far();
        let elapsed = self.clock.map(|began| 1e3 * began.elapsed().as_secs_f64());
        cost.working += elapsed.unwrap_or(now.working - self.began.working).max(0.0);
        cost.reading += now.reading - self.began.reading;
    }
}

impl Cost {
    fn so_far() -> Self {
        // SAFETY: only this thread counts blocks.
        let blocks = unsafe { pg_sys::pgBufferUsage.shared_blks_read };
        Self { working: processor_time(), reading: MS_PER_BLOCK * blocks as f64 }
    }

    pub fn total(self) -> f64 {
        self.working + self.reading
    }

    pub fn is_cold(self) -> bool {
        self.reading > COLD * self.total()
    }
}

/// This thread's, in milliseconds, to within a twentieth of the shortest run that matters. Reading it
/// is a system call, and two of those take 3 % of a lookup by key. So the clock carries a reading on.
fn processor_time() -> f64 {
    thread_local! {
        static LAST: Cell<Option<(Instant, f64)>> = const { Cell::new(None) };
    }
    if let Some((read_at, time)) = LAST.get()
        && let age = 1e3 * read_at.elapsed().as_secs_f64()
        && age < settings::min_duration() / 20.0
    {
        return time + age;
    }
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the time is written to a local.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    let time = 1e3 * time.tv_sec as f64 + time.tv_nsec as f64 / 1e6;
    LAST.set(Some((Instant::now(), time)));
    time
}
