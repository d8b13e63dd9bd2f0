//! A stretch of history, in equal steps.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::chunk::Chunk;
use super::{DAY, HOUR, TIERS, Tier};
use crate::metrics::point::{Point, Reading};

const USUAL_POINTS: u64 = 720;
const MAX_POINTS: u64 = 3600;
/// The steps that are chosen from. The last is enough for the longest range.
const STEPS: [u64; 12] = [1, 2, 5, 10, 30, 60, 120, 300, 900, HOUR, 2 * HOUR, 3 * HOUR];

/// Columns of equal length. A gap is null in all of them.
#[derive(Debug, Serialize, ToSchema)]
pub struct Chart {
    /// The seconds from one point to the next.
    pub step: u64,
    /// The Unix second at which each point's step starts.
    pub times: Vec<u64>,
    /// By the names of a reading's fields.
    pub series: BTreeMap<&'static str, Vec<Option<f64>>>,
}

/// A number of steps that ends now.
#[derive(Clone, Copy)]
pub struct Window {
    step: u64,
    points: u64,
    pub(super) tier: &'static Tier,
}

impl Window {
    /// `step` is rounded up to what is kept for so long. An error names its parameter first.
    pub fn new(range: u64, step: Option<u64>) -> Result<Self, (&'static str, String)> {
        let finest = TIERS.iter().find(|tier| (1..=tier.kept).contains(&range));
        let finest = finest.ok_or(("range", "write a time from 1s to 90d".to_owned()))?;
        let usual = STEPS.into_iter().find(|step| range <= step * USUAL_POINTS);
        let step = step.or(usual).filter(|step| (1..=90 * DAY).contains(step));
        let step = step.ok_or(("step", "write a time from 1s to 90d".to_owned()))?;
        let step = step.next_multiple_of(finest.step);
        let points = range.div_ceil(step);
        if points > MAX_POINTS {
            return Err(("step", format!("that makes {points} points; the most is {MAX_POINTS}")));
        }
        let tier = TIERS.iter().rfind(|tier| step.is_multiple_of(tier.step)).unwrap_or(finest);
        Ok(Self { step, points, tier })
    }
}

/// Adds up series, one after the other.
pub struct Sums {
    step: u64,
    first: u64,
    points: Vec<Point>,
}

impl Sums {
    pub fn new(Window { step, points, .. }: Window, last: u64) -> Self {
        let first = (last / step + 1).saturating_sub(points) * step;
        Self { step, first, points: vec![Point::EMPTY; points as usize] }
    }

    pub fn first(&self) -> u64 {
        self.first
    }

    /// Takes the chunks of one series, oldest first.
    pub fn add(&mut self, chunks: impl Iterator<Item = Chunk>) {
        let mut own = vec![Point::EMPTY; self.points.len()];
        for chunk in chunks {
            chunk.read(|time, point| {
                let place = time.checked_sub(self.first).map(|after| (after / self.step) as usize);
                if let Some(sum) = place.and_then(|place| own.get_mut(place)) {
                    sum.extend(point);
                }
            });
        }
        self.points.iter_mut().zip(&own).for_each(|(sum, point)| sum.join(point));
    }

    pub fn chart(self) -> Chart {
        let readings: Vec<_> = self.points.iter().map(Point::reading).collect();
        let columns = Reading::FIELDS.iter().map(|&(name, field)| {
            (name, readings.iter().map(|reading| reading.as_ref().and_then(field)).collect())
        });
        let times = (0..readings.len() as u64).map(|index| self.first + index * self.step);
        Chart { step: self.step, times: times.collect(), series: columns.collect() }
    }
}
