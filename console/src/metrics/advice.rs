//! Says in words what a miss-ratio curve means for its tenant.

use bytesize::ByteSize;
use larder_link::control::Curve;

/// Fewer reads are too few to go by.
const LEAST_READS: u64 = 1000;
/// The changes of the hit ratio that are worth a word, and a warning.
const NOTABLE: f64 = 0.01;
const MUCH: f64 = 0.05;

/// For a tenant that holds `memory` bytes.
pub fn words(curve: &Curve, memory: u64) -> String {
    let Some(now) = hits(curve, memory) else {
        return "There is no estimate yet: it takes 256 KiB of items and a thousand recent reads."
            .into();
    };
    if let Some(more) = gain(curve, memory, NOTABLE) {
        return more;
    }
    let is_enough = |&size: &u64| size <= memory / 2 && hits(curve, size) > Some(now - NOTABLE);
    let enough = curve.points.iter().map(|point| point.memory_bytes).find(is_enough);
    let stays = format!("More memory would not lift hits above {}", percent(now));
    match enough {
        Some(size) => format!("{stays}, and {} would do as well.", ByteSize(size)),
        None => format!("{stays}."),
    }
}

pub fn if_much_to_gain(curve: &Curve, memory: u64) -> Option<String> {
    gain(curve, memory, MUCH)
}

fn gain(curve: &Curve, memory: u64, least: f64) -> Option<String> {
    let now = hits(curve, memory)?;
    [(2, "Twice"), (4, "Four times")].into_iter().find_map(|(factor, times)| {
        let size = memory.saturating_mul(factor);
        let then = hits(curve, size).filter(|then| then - now >= least)?;
        let (size, now, then) = (ByteSize(size), percent(now), percent(then));
        Some(format!("{times} the memory ({size}) would lift hits from {now} to {then}."))
    })
}

/// The hit ratio with `memory`. The curve is taken to be flat beyond its ends.
fn hits(curve: &Curve, memory: u64) -> Option<f64> {
    let points = Some(&curve.points).filter(|_| curve.reads >= LEAST_READS)?;
    let next = points.partition_point(|point| point.memory_bytes < memory);
    let (below, above) = (points.get(next.saturating_sub(1))?, points.get(next).or(points.last())?);
    let part = match above.memory_bytes - below.memory_bytes {
        0 => 0.0,
        width => (memory - below.memory_bytes) as f64 / width as f64,
    };
    Some(1.0 - below.miss_ratio - (above.miss_ratio - below.miss_ratio) * part)
}

fn percent(ratio: f64) -> String {
    format!("{:.0}%", ratio * 100.0)
}

#[cfg(test)]
mod tests {
    use larder_link::control::CurvePoint;
    use larder_link::units::MIB;

    use super::*;

    #[test]
    fn the_advice_follows_the_slope_of_the_curve() {
        let points = [(16, 0.19), (32, 0.1), (64, 0.1), (128, 0.07), (256, 0.07), (1024, 0.07)];
        let point = |(size, miss_ratio)| CurvePoint { memory_bytes: size * MIB, miss_ratio };
        let curve = Curve { reads: 5000, points: points.map(point).into() };
        let expected = [
            (16, "Twice the memory (32.0 MiB) would lift hits from 81% to 90%."),
            (32, "Four times the memory (128.0 MiB) would lift hits from 90% to 93%."),
            (128, "More memory would not lift hits above 93%."),
            (2048, "More memory would not lift hits above 93%, and 128.0 MiB would do as well."),
        ];
        for (size, advice) in expected {
            assert_eq!(words(&curve, size * MIB), advice);
            assert_eq!(if_much_to_gain(&curve, size * MIB).is_some(), size == 16);
        }
        for curve in [Curve { reads: 5000, points: Vec::new() }, Curve { reads: 9, ..curve }] {
            assert!(words(&curve, MIB).starts_with("There is no estimate"));
        }
    }
}
