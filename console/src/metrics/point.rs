//! What happened in some seconds, in a form that adds up, and the rates that follow from it.

use larder_link::metrics::{Latency, TenantFigures, Timed};
use serde::Serialize;
use utoipa::ToSchema;

type Figure = fn(&TenantFigures) -> u64;

// The places of a point. They are stored, so a new count goes at the end.
const SECONDS: usize = 0;
const GAUGES: usize = 1;
const LATENCY: usize = GAUGES + GAUGE_FIGURES.len();
const COUNTS: usize = LATENCY + Latency::BUCKETS;
pub const PLACES: usize = COUNTS + COUNT_FIGURES.len();

const GAUGE_FIGURES: [Figure; 5] = [
    |it| it.connections,
    |it| it.items,
    |it| it.memory_bytes,
    |it| it.disk_bytes,
    |it| it.disk_items,
];
const COUNT_FIGURES: [Figure; 15] = [
    |it| it.commands,
    |it| it.hits,
    |it| it.misses,
    |it| it.evictions,
    |it| it.expirations,
    |it| it.throttled,
    |it| it.client_errors + it.denied_errors + it.quota_errors + it.server_errors,
    |it| it.input_bytes,
    |it| it.output_bytes,
    |it| it.disk_read_bytes,
    |it| it.disk_written_bytes,
    |it| it.disk_hits,
    |it| it.disk_skipped,
    |it| it.disk_filter_checks,
    |it| it.disk_filter_false_positives,
];

/// The seconds that it covers, the gauges at their end, and what was counted in them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Point(pub [u64; PLACES]);

impl Default for Point {
    fn default() -> Self {
        Self::EMPTY
    }
}

impl Point {
    /// Covers no time.
    pub const EMPTY: Self = Self([0; PLACES]);

    pub fn idle(seconds: u64) -> Self {
        let mut point = Self::EMPTY;
        point.0[SECONDS] = seconds;
        point
    }

    pub fn between(old: &Timed<TenantFigures>, new: &Timed<TenantFigures>, seconds: u64) -> Self {
        let mut point = Self::idle(seconds);
        point.0[GAUGES..LATENCY].copy_from_slice(&GAUGE_FIGURES.map(|of| of(&new.figures)));
        for (place, count) in point.0[LATENCY..COUNTS].iter_mut().enumerate() {
            *count = new.latency.buckets[place].saturating_sub(old.latency.buckets[place]);
        }
        let counts = COUNT_FIGURES.map(|of| of(&new.figures).saturating_sub(of(&old.figures)));
        point.0[COUNTS..].copy_from_slice(&counts);
        point
    }

    /// Makes it the point of the seconds after it, if nothing happened in them.
    pub fn rest(&mut self, seconds: u64) {
        self.0[SECONDS] = seconds;
        self.0[LATENCY..].fill(0);
    }

    /// One of its seconds. Together they have its counts exactly.
    pub fn second(mut self, index: u64) -> Self {
        let seconds = std::mem::replace(&mut self.0[SECONDS], 1);
        if seconds > 1 {
            for count in &mut self.0[LATENCY..] {
                *count = *count / seconds + u64::from(index < *count % seconds);
            }
        }
        self
    }

    /// Takes in a later point of the same tenants.
    pub fn extend(&mut self, later: &Self) {
        self.0[SECONDS] = self.0[SECONDS].saturating_add(later.0[SECONDS]);
        self.0[GAUGES..LATENCY].copy_from_slice(&later.0[GAUGES..LATENCY]);
        self.add_from(LATENCY, later);
    }

    /// Takes in another tenant's point of the same time.
    pub fn join(&mut self, other: &Self) {
        self.0[SECONDS] = self.0[SECONDS].max(other.0[SECONDS]);
        self.add_from(GAUGES, other);
    }

    /// `None` if it covers no time.
    pub fn reading(&self) -> Option<Reading> {
        let seconds = Some(self.0[SECONDS] as f64).filter(|seconds| *seconds > 0.0)?;
        let gauge = |place: usize| self.0[GAUGES + place];
        let rate = |place: usize| round(self.0[COUNTS + place] as f64 / seconds);
        let latency = |part| Latency::quantile(&self.0[LATENCY..COUNTS], part).map(round);
        let [hits, misses, checks, false_positives] =
            [1, 2, 13, 14].map(|place| self.0[COUNTS + place] as f64);
        let ratio = |part: f64, all: f64| (all > 0.0).then(|| round(part / all).min(1.0));
        Some(Reading {
            commands_per_second: rate(0),
            hits_per_second: rate(1),
            misses_per_second: rate(2),
            hit_ratio: ratio(hits, hits + misses),
            evictions_per_second: rate(3),
            expirations_per_second: rate(4),
            throttled_per_second: rate(5),
            errors_per_second: rate(6),
            input_bytes_per_second: rate(7),
            output_bytes_per_second: rate(8),
            disk_read_bytes_per_second: rate(9),
            disk_written_bytes_per_second: rate(10),
            disk_hits_per_second: rate(11),
            disk_skipped_per_second: rate(12),
            disk_false_positive_ratio: ratio(false_positives, checks),
            latency_p50: latency(0.5),
            latency_p99: latency(0.99),
            latency_p999: latency(0.999),
            connections: gauge(0),
            items: gauge(1),
            memory_bytes: gauge(2),
            disk_bytes: gauge(3),
            disk_items: gauge(4),
        })
    }

    fn add_from(&mut self, first: usize, other: &Self) {
        for (sum, part) in self.0[first..].iter_mut().zip(&other.0[first..]) {
            *sum = sum.saturating_add(*part);
        }
    }
}

/// Further digits would only lengthen the answers.
pub fn round(number: f64) -> f64 {
    (number * 1e6).round() / 1e6
}

/// Reads one field of a [`Reading`].
pub type Field = fn(&Reading) -> Option<f64>;

macro_rules! reading {
    ($($(#[$doc:meta])* $field:ident: $kind:ident $(<$inner:ident>)?,)*) => {
        /// The figures of one second, or the means of a longer time with the gauges at its end.
        #[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
        pub struct Reading {
            $($(#[$doc])* pub $field: $kind $(<$inner>)?,)*
        }

        impl Reading {
            pub const FIELDS: &[(&str, Field)] =
                &[$((stringify!($field), |reading| Number::number(reading.$field)),)*];
        }
    };
}

reading! {
    commands_per_second: f64,
    hits_per_second: f64,
    misses_per_second: f64,
    /// From 0 to 1. Null with no reads.
    hit_ratio: Option<f64>,
    evictions_per_second: f64,
    expirations_per_second: f64,
    throttled_per_second: f64,
    errors_per_second: f64,
    input_bytes_per_second: f64,
    output_bytes_per_second: f64,
    disk_read_bytes_per_second: f64,
    disk_written_bytes_per_second: f64,
    disk_hits_per_second: f64,
    /// Evicted items that were dropped on their way to the disk.
    disk_skipped_per_second: f64,
    /// Of the questions to the disk tier's filter. Null with none.
    disk_false_positive_ratio: Option<f64>,
    /// In seconds, as the other two. Null with no commands.
    latency_p50: Option<f64>,
    latency_p99: Option<f64>,
    latency_p999: Option<f64>,
    connections: u64,
    items: u64,
    memory_bytes: u64,
    disk_bytes: u64,
    disk_items: u64,
}

trait Number {
    fn number(self) -> Option<f64>;
}

impl Number for u64 {
    fn number(self) -> Option<f64> {
        Some(self as f64)
    }
}

impl Number for f64 {
    fn number(self) -> Option<f64> {
        Some(self)
    }
}

impl Number for Option<f64> {
    fn number(self) -> Option<f64> {
        self
    }
}
