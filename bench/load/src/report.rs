//! The figures of one or more runs, for people and for scripts.

use std::num::NonZeroU32;
use std::time::Duration;

use serde_json::{Map, Value, json};

use crate::{Plan, Tally, chart};

/// Each by its name, and the share of the requests that it covers.
const PERCENTILES: [(&str, f64); 6] =
    [("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("p99.9", 0.999), ("p99.99", 0.9999), ("max", 1.0)];

pub struct Report<'a> {
    pub plan: &'a Plan,
    /// Lowest rate first.
    pub runs: Vec<Run>,
}

pub struct Run {
    /// What was asked for. A closed loop has none.
    pub rate: Option<NonZeroU32>,
    pub tally: Tally,
}

impl Report<'_> {
    /// The cells of a table, its heading first.
    pub fn rows(&self) -> Vec<Vec<String>> {
        let counts = ["RATE", "SERVED/S", "MISSES", "ERRORS", "UNSENT"].map(String::from);
        let heading = counts.into_iter().chain(PERCENTILES.map(|(name, _)| name.to_uppercase()));
        let mut rows = vec![heading.collect()];
        rows.extend(self.runs.iter().map(|Run { rate, tally }| {
            let rate = rate.map_or("-".into(), |rate| rate.to_string());
            let counts = [tally.misses, tally.errors, tally.unsent].map(|it| it.to_string());
            let times =
                PERCENTILES.map(|(_, share)| tally.latency(share).map_or("-".into(), label));
            let rates = [rate, format!("{:.0}", tally.per_second())];
            rates.into_iter().chain(counts).chain(times).collect()
        }));
        rows
    }

    pub fn json(&self) -> Value {
        let runs = self.runs.iter().map(|Run { rate, tally }| {
            let micros = |share| tally.latency(share).map(|wait| wait.as_nanos() as f64 / 1e3);
            let latency = PERCENTILES.map(|(name, share)| (name.into(), micros(share).into()));
            json!({
                "rate": rate,
                "seconds": tally.elapsed.as_secs_f64(),
                "requests": tally.requests,
                "requests_per_second": tally.per_second(),
                "hits": tally.hits,
                "misses": tally.misses,
                "errors": tally.errors,
                "first_error": tally.first_error,
                "unsent": tally.unsent,
                "timestamped": tally.timestamped,
                "latency_us": Map::from_iter(latency),
            })
        });
        json!({
            "url": self.plan.target.to_string(),
            "connections": self.plan.connections,
            "depth": self.plan.depth,
            "tenants": self.plan.tenants(),
            "cpus": self.plan.cpus,
            "runs": Vec::from_iter(runs),
        })
    }

    /// A chart of latency against load.
    pub fn svg(&self) -> String {
        chart::of(self).to_string()
    }
}

/// It stays ASCII, so that columns line up.
pub(crate) fn label(wait: Duration) -> String {
    match wait.as_secs_f64() {
        seconds @ ..0.000_999_5 => format!("{:.0} us", seconds * 1e6),
        seconds @ ..0.009_995 => format!("{:.2} ms", seconds * 1e3),
        seconds @ ..0.999_5 => format!("{:.0} ms", seconds * 1e3),
        seconds => format!("{seconds:.2} s"),
    }
}
