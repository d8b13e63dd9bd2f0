//! The sources from which a login has worked.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use larder_link::source::Source;

use crate::slots::Slots;

/// It takes fixed memory, so a source may be forgotten for another that logs in.
#[derive(Default)]
pub struct Regulars(Slots<AtomicU64>);

impl Regulars {
    pub fn add(&self, source: Source) {
        self.0.of(source).store(self.0.hash(source), Relaxed);
    }

    pub fn has(&self, source: Source) -> bool {
        self.0.of(source).load(Relaxed) == self.0.hash(source)
    }
}
