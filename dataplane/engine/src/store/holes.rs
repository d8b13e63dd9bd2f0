//! Sorts sealed segments by how much of them is dead, so that compaction finds the best at once.

use super::segment::{LEVELS, Segment};
use super::unit::{Links, Unit};
use crate::containers::{Linked, List};

#[derive(Default)]
pub(super) struct Holes {
    /// The first stays empty: segments with less than one level of holes are not listed.
    levels: [List<ByHoles>; LEVELS],
    segments: usize,
    sixteenths: usize,
}

#[derive(Default)]
struct ByHoles;

impl Linked for ByHoles {
    fn links<'a>(unit: Unit) -> &'a Links {
        Segment::from_unit(unit).expect("only segments have holes").hole_links()
    }
}

impl Holes {
    pub(super) fn insert(&mut self, segment: Segment) {
        self.segments += 1;
        self.update(segment);
    }

    pub(super) fn remove(&mut self, segment: Segment) {
        self.segments -= 1;
        self.file(segment, 0);
    }

    pub(super) fn update(&mut self, segment: Segment) {
        self.file(segment, segment.holes());
    }

    /// The segment with the most holes, if it has `least` sixteenths.
    pub(super) fn best(&self, least: usize) -> Option<Segment> {
        self.levels[least..].iter().rev().find_map(List::front).and_then(Segment::from_unit)
    }

    pub(super) fn segments(&self) -> usize {
        self.segments
    }

    /// Whether more than half of the sealed memory is holes, and that is more than one segment.
    pub(super) fn is_wasteful(&self) -> bool {
        self.sixteenths > LEVELS && self.sixteenths * 2 > self.segments * LEVELS
    }

    fn file(&mut self, segment: Segment, level: usize) {
        let before = segment.level();
        if before == level {
            return;
        }
        if before != 0 {
            self.levels[before].remove(segment.unit());
        }
        if level != 0 {
            self.levels[level].push_back(segment.unit());
        }
        segment.set_level(level);
        self.sixteenths = self.sixteenths + level - before;
    }
}
