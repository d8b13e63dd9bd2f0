//! Consecutive points of one series, packed into a row.
//!
//! A row is a sequence of [`Run`]s in postcard's encoding. Equal points share a run and zeros take
//! no room, so an idle tenant costs a few bytes a row. A step that no run covers is a gap.
//! The schema's version is this format's too: a change to it takes a migration.

use larder_link::ids::TenantId;
use serde::{Deserialize, Serialize};

use super::Tier;
use crate::metrics::point::{PLACES, Point};

#[derive(Clone, Debug, PartialEq)]
pub struct Chunk {
    pub series: TenantId,
    pub step: u64,
    /// The first second that went into it.
    pub opened: u64,
    pub points: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
struct Run {
    /// In steps after the one in which the chunk was opened.
    offset: u8,
    len: u8,
    /// A bit for each place of the point that is not zero, and what is in those places.
    places: u64,
    values: Vec<u64>,
}

impl Chunk {
    /// Shows each point with its time. Whatever follows damage is left out.
    pub fn read(&self, mut visit: impl FnMut(u64, &Point)) {
        let (mut rest, first) = (&self.points[..], self.opened / self.step);
        while let Ok((run, after)) = postcard::take_from_bytes::<Run>(rest) {
            let mut point = Point::EMPTY;
            let places = (0..PLACES).filter(|place| run.places >> place & 1 == 1);
            places.zip(run.values).for_each(|(place, value)| point.0[place] = value);
            for index in 0..u64::from(run.len) {
                visit((first + u64::from(run.offset) + index) * self.step, &point);
            }
            rest = after;
        }
    }
}

/// The chunk that a series is writing in one tier.
pub struct Open {
    chunk: Chunk,
    /// The run that may yet grow: its offset, length and point.
    run: (u8, u8, Point),
    /// The latest second, and what its step has gathered so far.
    latest: u64,
    gathered: Point,
}

impl Open {
    pub fn new(series: TenantId, tier: &Tier, time: u64) -> Self {
        Self {
            chunk: Chunk { series, step: tier.step, opened: time, points: Vec::new() },
            run: (0, 0, Point::EMPTY),
            latest: time,
            gathered: Point::EMPTY,
        }
    }

    /// Adds a second's point. If that belongs to another chunk, this one is given back, finished.
    pub fn add(&mut self, tier: &Tier, time: u64, point: &Point) -> Option<Chunk> {
        let mut finished = None;
        if time < self.latest || time / tier.span != self.latest / tier.span {
            finished = Some(self.so_far());
            *self = Self::new(self.chunk.series, tier, time);
        } else if time / tier.step != self.latest / tier.step {
            self.end_step();
        }
        self.latest = time;
        self.gathered.extend(point);
        finished
    }

    pub fn so_far(&self) -> Chunk {
        let mut copy = Self { chunk: self.chunk.clone(), ..*self };
        copy.end_step();
        copy.end_run();
        copy.chunk
    }

    fn end_step(&mut self) {
        let offset = (self.latest / self.chunk.step - self.chunk.opened / self.chunk.step) as u8;
        let (start, len, point) = &mut self.run;
        if *start + *len == offset && *point == self.gathered {
            *len += 1;
        } else {
            self.end_run();
            self.run = (offset, 1, self.gathered);
        }
        self.gathered = Point::EMPTY;
    }

    fn end_run(&mut self) {
        let (offset, len, Point(all)) = self.run;
        if len > 0 {
            let places = (0..PLACES).map(|place| u64::from(all[place] != 0) << place).sum();
            let values = all.into_iter().filter(|value| *value != 0).collect();
            let run = Run { offset, len, places, values };
            let points = postcard::to_extend(&run, std::mem::take(&mut self.chunk.points));
            self.chunk.points = points.unwrap_or_default();
        }
    }
}
