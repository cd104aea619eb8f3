//! Lets estimates have a core in the middle of long work that somebody is waiting for.
//!
//! A low priority would do that too, but would also yield to every other program, without limit.

use std::time::{Duration, Instant};

/// The kernel would leave a thread its core for some milliseconds, which is ten times what a call takes.
const QUANTUM: Duration = Duration::from_micros(200);

/// The same items, with the core offered to other threads after each [`QUANTUM`] of work on them.
///
/// Another program may keep the core for long. The next offer then waits for half of that time, so
/// that offers cost at most twice the time of the work itself.
pub fn yielding<I: IntoIterator>(items: I) -> impl Iterator<Item = I::Item> {
    let mut next_offer = Instant::now() + QUANTUM;
    items.into_iter().inspect(move |_| {
        let offered = Instant::now();
        if offered >= next_offer {
            std::thread::yield_now();
            let back = Instant::now();
            next_offer = back + QUANTUM.max((back - offered) / 2);
        }
    })
}
