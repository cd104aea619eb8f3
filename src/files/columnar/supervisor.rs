//! Runs a decoder on a thread of its own, since a file can make one panic or take memory without end.
//!
//! Checking the sizes that a file declares is not enough: the codecs of gzip, Brotli and LZ4 unpack
//! a page to its end before its length is compared with its header.

use std::sync::Once;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{panic, thread};

use anyhow::{Result, bail, ensure};

use crate::files::source::UNPACKED_BYTES;

const THREAD: &str = "histune-decoder";
/// A decoder fills some tens of MiB in this time.
const INTERVAL: Duration = Duration::from_millis(10);

/// A decoder that is given up on cannot be stopped, and ends with the command.
pub fn supervised<T: Send + 'static>(
    decode: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    static HOOK: Once = Once::new();
    HOOK.call_once(silence_panics);
    let (sender, receiver) = mpsc::channel();
    thread::Builder::new().name(THREAD.into()).spawn(move || sender.send(decode()).is_ok())?;
    loop {
        let outcome = receiver.recv_timeout(INTERVAL);
        ensure!(
            resident_bytes().is_none_or(|bytes| bytes <= UNPACKED_BYTES),
            "it needs more memory than the limit of {UNPACKED_BYTES} bytes; write it in smaller parts"
        );
        match outcome {
            Ok(decoded) => return decoded,
            Err(RecvTimeoutError::Disconnected) => bail!("it is damaged"),
            Err(RecvTimeoutError::Timeout) => {}
        }
    }
}

fn silence_panics() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        if thread::current().name() != Some(THREAD) {
            report(panic);
        }
    }));
}

/// The memory that this process holds, which only Linux tells in this way.
fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kib: u64 = status.split_once("RssAnon:")?.1.split_whitespace().next()?.parse().ok()?;
    Some(kib << 10)
}
