//! Miss ratio against memory. A policy has a colour, and a backend a kind of line.

use larder_chart::{Axis, Chart, Line, Point};
use larder_engine::{Backend, Policy};

use crate::report::size_label;
use crate::{Curve, Outcome, Pair, Report};

const TITLE_CHARS: usize = 64;

pub(crate) fn of(report: &Report<'_>) -> Chart {
    let outcomes = report.curves.iter().flat_map(|curve| &curve.outcomes);
    let highest = outcomes.map(Outcome::miss_ratio).fold(0.0, f64::max);
    let sizes = report.sizes().map(|size| (size as f64, size_label(size)));
    Chart {
        title: format!("Miss ratio of {}", shortened(report.name)),
        subtitle: report.summary(),
        x: Axis::logarithmic("memory limit", sizes),
        y: Axis::from_zero("miss ratio", highest),
        lines: report.curves.iter().map(line).collect(),
    }
}

fn line(Curve { pair, outcomes }: &Curve) -> Line {
    let point = |outcome: &Outcome| Point {
        x: outcome.memory as f64,
        y: outcome.miss_ratio(),
        note: format!("{}: {:.4}", size_label(outcome.memory), outcome.miss_ratio()),
    };
    let (colour, dashes) = style(*pair);
    Line { name: pair.to_string(), colour, dashes, points: outcomes.iter().map(point).collect() }
}

fn style(Pair { backend, policy }: Pair) -> (&'static str, &'static str) {
    let colour = match policy {
        Policy::S3Fifo => "#0072b2",
        Policy::Merge => "#56b4e9",
        Policy::Fifo => "#d55e00",
        Policy::Random => "#999999",
        Policy::Cte => "#e69f00",
        Policy::Lra => "#009e73",
        Policy::Lrc => "#8c510a",
        Policy::Lfu => "#cc79a7",
        Policy::Climb => "#5e3c99",
        _ => "#000000",
    };
    let dashes = match backend {
        Backend::Slab => "8 4",
        Backend::Heap => "2 3",
        _ => "none",
    };
    (colour, dashes)
}

/// Keeps the end, which in a path says the most.
fn shortened(name: &str) -> String {
    match name.chars().count().checked_sub(TITLE_CHARS) {
        Some(excess @ 1..) => ['…'].into_iter().chain(name.chars().skip(excess + 1)).collect(),
        _ => name.into(),
    }
}
