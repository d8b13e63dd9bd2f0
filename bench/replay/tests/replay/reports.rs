//! The chart is well-formed, and shows the figures.

use larder_replay::{Curve, Pair, Report, replay};
use roxmltree::Document;

use crate::read;

/// Of two rounds over 2 MB.
fn chart(name: &str, mebibytes: &[u64]) -> String {
    let trace = read(String::from_iter((0..400).map(|at| format!("{},10000\n", at % 200))));
    let pair = Pair { policy: "fifo".parse().unwrap(), ..Pair::default() };
    let outcomes = mebibytes.iter().map(|size| replay(trace.requests(), pair, size << 20).unwrap());
    Report { name, trace: &trace, curves: vec![Curve { pair, outcomes: outcomes.collect() }] }.svg()
}

fn points(svg: &Document<'_>) -> Vec<[f64; 2]> {
    let circles = svg.descendants().filter(|node| node.has_tag_name("circle"));
    circles
        .map(|it| ["cx", "cy"].map(|name| it.attribute(name).unwrap().parse().unwrap()))
        .collect()
}

#[test]
fn a_point_stands_level_with_its_ratio_and_above_its_size() {
    let svg = chart("trace", &[1, 4, 16]);
    let svg = Document::parse(&svg).unwrap();
    let label = |words: &str, axis: &str| -> f64 {
        let mut texts = svg.descendants().filter(|node| node.has_tag_name("text"));
        let found = texts.find(|node| node.text() == Some(words)).unwrap();
        found.attribute(axis).unwrap().parse().unwrap()
    };
    let [xs, ys] = [0, 1].map(|axis| Vec::from_iter(points(&svg).iter().map(|point| point[axis])));
    assert_eq!(xs, ["1 MiB", "4 MiB", "16 MiB"].map(|size| label(size, "x")));
    assert_eq!(xs[1] - xs[0], xs[2] - xs[1]);
    let half = (label("0.4", "y") + label("0.6", "y")) / 2.0;
    for (y, expected) in ys.iter().zip([label("1.0", "y"), half, half]) {
        assert!((y - expected).abs() < 5.0, "{y} is not at {expected}");
    }
}

#[test]
fn a_name_stays_text_and_one_size_is_enough() {
    let svg = chart("</text><script>&\"\x01é", &[8]);
    let svg = Document::parse(&svg).unwrap();
    let title = svg.descendants().find(|node| node.has_tag_name("title")).unwrap();
    assert_eq!(title.text(), Some("Miss ratio of </text><script>&\"\u{fffd}é"));
    assert!(matches!(points(&svg)[..], [[x, y]] if x.is_finite() && y.is_finite()));
}
