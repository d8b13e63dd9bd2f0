//! Ctrl-C, for a command that has something to tidy up first.

use std::sync::atomic::{AtomicBool, Ordering};
use std::{io, process, thread};

use nix::sys::signal::{SigSet, Signal};

static ASKED: AtomicBool = AtomicBool::new(false);

/// From now on a first signal only makes [`is_asked`] true, and a second ends the process.
///
/// It must be called before any other thread starts, since that one could take the signal.
pub fn catch() -> io::Result<()> {
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
    signals.thread_block()?;
    let watch = move || {
        while let Ok(signal) = signals.wait() {
            if ASKED.swap(true, Ordering::Relaxed) {
                process::exit(128 + signal as i32);
            }
        }
    };
    thread::Builder::new().name("signals".into()).spawn(watch).map(drop)
}

pub fn is_asked() -> bool {
    ASKED.load(Ordering::Relaxed)
}
