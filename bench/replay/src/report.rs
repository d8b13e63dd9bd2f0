//! The figures of many runs, for people and for scripts.

use bytesize::ByteSize;
use serde_json::{Value, json};

use crate::{Outcome, Pair, Trace, chart};

pub struct Report<'a> {
    /// What the trace is called. Any text.
    pub name: &'a str,
    pub trace: &'a Trace,
    /// All have the same sizes, smallest first.
    pub curves: Vec<Curve>,
}

pub struct Curve {
    pub pair: Pair,
    pub outcomes: Vec<Outcome>,
}

impl Report<'_> {
    /// What was read, so that a misread file shows.
    pub fn summary(&self) -> String {
        let trace = self.trace;
        format!(
            "{}{} requests for {} keys, which take {}; columns: {}",
            if trace.is_cut() { "the first " } else { "" },
            trace.len(),
            trace.distinct_keys(),
            ByteSize(trace.footprint()),
            trace.columns(),
        )
    }

    /// The cells of a table of miss ratios, its heading first.
    pub fn rows(&self) -> Vec<Vec<String>> {
        let heading = ["BACKEND", "POLICY"].map(String::from).into_iter();
        let mut rows = vec![heading.chain(self.sizes().map(size_label)).collect()];
        rows.extend(self.curves.iter().map(|Curve { pair, outcomes }| {
            let ratios = outcomes.iter().map(|outcome| format!("{:.4}", outcome.miss_ratio()));
            [pair.backend.to_string(), pair.policy.to_string()].into_iter().chain(ratios).collect()
        }));
        rows
    }

    pub fn json(&self) -> Value {
        let runs = self.curves.iter().flat_map(|Curve { pair, outcomes }| {
            outcomes.iter().map(move |outcome| {
                json!({
                    "backend": pair.backend.to_string(),
                    "policy": pair.policy.to_string(),
                    "memory": outcome.memory,
                    "miss_ratio": outcome.miss_ratio(),
                    "byte_miss_ratio": outcome.byte_miss_ratio(),
                    "hits": outcome.stats.hits,
                    "misses": outcome.stats.misses,
                    "evictions": outcome.stats.evictions,
                    "expirations": outcome.stats.expirations,
                    "refused": outcome.refused,
                    "items": outcome.stats.items,
                })
            })
        });
        json!({
            "trace": self.name,
            "columns": self.trace.columns().to_string(),
            "requests": self.trace.len(),
            "truncated": self.trace.is_cut(),
            "keys": self.trace.distinct_keys(),
            "footprint": self.trace.footprint(),
            "runs": Vec::from_iter(runs),
        })
    }

    /// A chart of miss ratio against memory.
    pub fn svg(&self) -> String {
        chart::of(self).to_string()
    }

    pub(crate) fn sizes(&self) -> impl Iterator<Item = u64> {
        self.curves.iter().take(1).flat_map(|curve| &curve.outcomes).map(|outcome| outcome.memory)
    }
}

pub(crate) fn size_label(bytes: u64) -> String {
    ByteSize(bytes).to_string().replace(".0 ", " ")
}
