//! The server's wall clock, which the campaign moves through `preload.c`.

use std::fs::File;
use std::ops::RangeInclusive;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Mutex;
use std::time::{Instant, UNIX_EPOCH};

pub struct Clock {
    file: File,
    /// Each shift in milliseconds, and when it ended.
    shifts: Mutex<Vec<(i64, Option<Instant>)>>,
}

impl Clock {
    pub fn new(folder: &Path) -> Self {
        let file = File::create(folder.join("clock")).unwrap();
        Self { file, shifts: Mutex::new(vec![(0, None)]) }
    }

    /// To 2^`power` seconds from the true time, on the side of its sign.
    pub fn jump(&self, power: i8) {
        let mut shifts = self.shifts.lock().unwrap();
        self.file.write_all_at(&power.to_le_bytes(), 0).unwrap();
        shifts.last_mut().unwrap().1 = Some(Instant::now());
        shifts.push(((i64::from(power.signum()) * 1000) << power.abs(), None));
    }

    /// The Unix milliseconds that the server may have read between then and now.
    pub fn readings_since(&self, then: Instant) -> RangeInclusive<i64> {
        let shifts = self.shifts.lock().unwrap();
        let recent = shifts.iter().rev().take_while(|(_, end)| end.is_none_or(|end| end >= then));
        let recent = recent.map(|(shift, _)| *shift);
        let now = UNIX_EPOCH.elapsed().unwrap().as_millis() as i64;
        // Both ends are rounded outwards.
        let first = now - then.elapsed().as_millis() as i64 - 2;
        first + recent.clone().min().unwrap()..=now + 2 + recent.max().unwrap()
    }
}
