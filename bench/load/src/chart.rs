//! Latency against load, with a line for each of three percentiles.

use std::time::Duration;

use larder_chart::{Axis, Chart, Line, Point};

use crate::report::label;
use crate::{Plan, Report, Run};

const LINES: [(&str, f64, &str, &str); 3] = [
    ("p99.9", 0.999, "#d55e00", "2 3"),
    ("p99", 0.99, "#009e73", "8 4"),
    ("p50", 0.5, "#0072b2", "none"),
];

pub(crate) fn of(report: &Report<'_>) -> Chart {
    let lines = Vec::from(LINES.map(|(name, share, colour, dashes)| {
        let points = report.runs.iter().filter_map(|run| point(run, share)).collect();
        Line { name: name.into(), colour, dashes, points }
    }));
    let points = || lines.iter().flat_map(|line| &line.points);
    let Plan { target, connections, depth, .. } = report.plan;
    let tenants = report.plan.tenants();
    Chart {
        title: format!("Latency of {target}"),
        subtitle: format!("connections: {connections}; depth: {depth}; tenants: {tenants}"),
        x: Axis::from_zero(
            "requests a second, as asked for",
            points().fold(1.0, |x, it| it.x.max(x)),
        ),
        y: Axis::logarithmic("latency", decades(points().map(|point| point.y))),
        lines,
    }
}

/// Its height is in microseconds.
fn point(Run { rate, tally }: &Run, share: f64) -> Option<Point> {
    let (rate, wait) = ((*rate)?.get(), tally.latency(share)?);
    let note = format!("{} at {rate} a second, {:.0} served", label(wait), tally.per_second());
    Some(Point { x: rate.into(), y: (wait.as_secs_f64() * 1e6).max(1.0), note })
}

/// The powers of ten around some microseconds.
fn decades(micros: impl Iterator<Item = f64> + Clone) -> impl Iterator<Item = (f64, String)> {
    let powers = micros.map(|micros| micros.log10() as u32);
    (powers.clone().min().unwrap_or(0)..=powers.max().unwrap_or(0) + 1).map(|power| {
        let micros = 10u64.pow(power);
        (micros as f64, label(Duration::from_micros(micros)).replace(".00", ""))
    })
}
