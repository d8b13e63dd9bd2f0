//! Draws miss ratio against memory as SVG. A policy has a colour, and a backend a kind of line.

use std::fmt::{self, Display, Formatter, Write};

use larder_engine::{Backend, Policy};

use crate::report::size_label;
use crate::{Curve, Outcome, Pair, Report};

const WIDTH: f64 = 900.0;
const HEIGHT: f64 = 540.0;
const LEFT: f64 = 76.0;
const RIGHT: f64 = 690.0;
const TOP: f64 = 80.0;
const BOTTOM: f64 = 476.0;
/// From the ends of the axis to the first and last size.
const INSET: f64 = 20.0;
const LEGEND_ROW: f64 = 22.0;
/// The least distance between two labels of sizes.
const LABEL_WIDTH: f64 = 64.0;
const MOST_STEPS: f64 = 8.0;
const TITLE_CHARS: usize = 64;

pub(crate) struct Chart<'a> {
    report: &'a Report<'a>,
    /// The logarithms of the smallest and largest size.
    sizes: (f64, f64),
    /// The ratio between two lines of the grid, and how many of those there are above zero.
    step: f64,
    steps: u32,
}

impl<'a> Chart<'a> {
    pub(crate) fn new(report: &'a Report<'a>) -> Self {
        let log = |size: Option<u64>| (size.unwrap_or(1) as f64).log2();
        let outcomes = report.curves.iter().flat_map(|curve| &curve.outcomes);
        let highest = outcomes.map(Outcome::miss_ratio).fold(0.0, f64::max);
        let mut round = (-4..0).flat_map(|power| [1.0, 2.0, 5.0].map(|it| it * 10f64.powi(power)));
        let step = round.find(|step| highest <= step * MOST_STEPS).unwrap_or(1.0);
        let steps = ((highest / step).ceil() as u32).max(1);
        Self { report, sizes: (log(report.sizes().min()), log(report.sizes().max())), step, steps }
    }

    fn x(&self, size: u64) -> f64 {
        let (least, most) = self.sizes;
        let share =
            if most > least { ((size as f64).log2() - least) / (most - least) } else { 0.5 };
        LEFT + INSET + share * (RIGHT - LEFT - 2.0 * INSET)
    }

    fn y(&self, ratio: f64) -> f64 {
        BOTTOM - ratio / (self.step * f64::from(self.steps)) * (BOTTOM - TOP)
    }

    fn axes(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let decimals = (-self.step.log10() - 1e-9).ceil() as usize;
        for ratio in (0..=self.steps).map(|step| f64::from(step) * self.step) {
            let (y, colour) = (self.y(ratio), if ratio == 0.0 { "#555" } else { "#e2e2e2" });
            writeln!(f, r#"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="{colour}"/>"#)?;
            text(f, (LEFT - 8.0, y + 4.0), r#"text-anchor="end""#, &format!("{ratio:.decimals$}"))?;
        }
        let (centred, mut labelled) = (r#"text-anchor="middle""#, f64::MIN);
        for size in self.report.sizes() {
            let x = self.x(size);
            writeln!(f, r##"<path d="M{x:.1} {BOTTOM}v5" stroke="#555"/>"##)?;
            if x - labelled >= LABEL_WIDTH {
                text(f, (x, BOTTOM + 22.0), centred, &size_label(size))?;
                labelled = x;
            }
        }
        text(f, ((LEFT + RIGHT) / 2.0, BOTTOM + 48.0), centred, "memory limit (logarithmic)")?;
        let upright = format!(r#"{centred} transform="rotate(-90)""#);
        text(f, (-(TOP + BOTTOM) / 2.0, 20.0), &upright, "miss ratio")
    }

    fn curve(&self, f: &mut Formatter<'_>, curve: &Curve, row: usize) -> fmt::Result {
        let Curve { pair, outcomes } = curve;
        let point = |outcome: &Outcome| (self.x(outcome.memory), self.y(outcome.miss_ratio()));
        let (colour, dashes) = style(*pair);
        let stroke = format!(
            r#"fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}""#
        );
        let points = outcomes.iter().map(point).map(|(x, y)| format!("{x:.1},{y:.1}"));
        writeln!(f, r#"<polyline points="{}" {stroke}/>"#, Vec::from_iter(points).join(" "))?;
        for outcome in outcomes {
            let ((x, y), size) = (point(outcome), size_label(outcome.memory));
            write!(f, r#"<circle cx="{x:.1}" cy="{y:.1}" r="3" fill="{colour}">"#)?;
            writeln!(f, "<title>{pair}, {size}: {:.4}</title></circle>", outcome.miss_ratio())?;
        }
        let (x, y) = (RIGHT + 24.0, TOP + row as f64 * LEGEND_ROW);
        writeln!(f, r#"<path d="M{x} {y}h32" {stroke}/>"#)?;
        text(f, (x + 40.0, y + 4.0), "", &pair.to_string())
    }
}

impl Display for Chart<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let title = format!("Miss ratio of {}", shortened(self.report.name));
        write!(f, r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{HEIGHT}" "#)?;
        write!(f, r#"viewBox="0 0 {WIDTH} {HEIGHT}" role="img" font-family="sans-serif" "#)?;
        writeln!(f, r##"font-size="13" fill="#222"><title>{}</title>"##, Xml(&title))?;
        writeln!(f, r#"<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>"#)?;
        text(f, (LEFT, 30.0), r#"font-size="17" font-weight="bold""#, &title)?;
        text(f, (LEFT, 52.0), r##"fill="#555""##, &self.report.summary())?;
        self.axes(f)?;
        // The first is drawn last, so that it lies on top.
        for (row, curve) in self.report.curves.iter().enumerate().rev() {
            self.curve(f, curve, row)?;
        }
        writeln!(f, "</svg>")
    }
}

fn text(f: &mut Formatter<'_>, (x, y): (f64, f64), attributes: &str, words: &str) -> fmt::Result {
    writeln!(f, r#"<text x="{x:.1}" y="{y:.1}" {attributes}>{}</text>"#, Xml(words))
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

/// Text as the content of an element.
struct Xml<'a>(&'a str);

impl Display for Xml<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            // XML has no way to write these.
            '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => f.write_char(char::REPLACEMENT_CHARACTER),
            _ => f.write_char(character),
        })
    }
}
