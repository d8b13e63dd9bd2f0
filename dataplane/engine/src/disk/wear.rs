//! Counts what is written in a day, across restarts.

use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::format::Label;
use super::{mark, tier};

const DAY: u64 = 24 * 3600 * 1000;

pub(super) struct Wear {
    path: PathBuf,
    today: AtomicU64,
    /// The day, and the count that the file has.
    saved: Mutex<(u64, u64)>,
}

impl Wear {
    pub(super) fn open(folder: &Path, now: u64) -> Self {
        let path = folder.join("wear");
        let bytes = match mark::read_label(&path, Label::Wear) {
            Ok([day, bytes, ..]) if day == now / DAY => bytes.min(u64::MAX / 2),
            _ => 0,
        };
        Self { path, today: AtomicU64::new(bytes), saved: Mutex::new((now / DAY, bytes)) }
    }

    #[inline]
    pub(super) fn today(&self) -> u64 {
        self.today.load(Relaxed)
    }

    #[inline]
    pub(super) fn add(&self, bytes: u64) {
        self.today.fetch_add(bytes, Relaxed);
    }

    /// Also starts a new day. Losing the count harms nothing but the cap, so errors pass.
    pub(super) fn save(&self, now: u64) {
        let mut saved = self.saved.lock();
        if saved.0 != now / DAY {
            self.today.store(0, Relaxed);
        }
        let current @ (day, bytes) = (now / DAY, self.today());
        if std::mem::replace(&mut *saved, current) != current {
            let label = Label::Wear.write([day, bytes, 0, 0]);
            let _ = tier::open_small(&self.path).and_then(|file| file.write_all_at(&label, 0));
        }
    }
}
