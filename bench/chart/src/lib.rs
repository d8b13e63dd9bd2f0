//! Internal to Larder: draws line charts as SVG.

#![forbid(unsafe_code)]

mod axis;

use std::fmt::{self, Display, Formatter, Write};

pub use axis::Axis;

const WIDTH: f64 = 900.0;
const HEIGHT: f64 = 540.0;
const LEFT: f64 = 84.0;
const RIGHT: f64 = 690.0;
const TOP: f64 = 80.0;
const BOTTOM: f64 = 476.0;
/// From the ends of the horizontal axis to its first and last tick.
const INSET: f64 = 20.0;
const LEGEND_ROW: f64 = 22.0;
/// The least distance between two labels of the horizontal axis.
const LABEL_WIDTH: f64 = 64.0;

/// It displays as an SVG file. Its words may be any text.
pub struct Chart {
    pub title: String,
    pub subtitle: String,
    pub x: Axis,
    pub y: Axis,
    pub lines: Vec<Line>,
}

pub struct Line {
    pub name: String,
    pub colour: &'static str,
    /// As SVG's `stroke-dasharray`.
    pub dashes: &'static str,
    pub points: Vec<Point>,
}

pub struct Point {
    pub x: f64,
    pub y: f64,
    /// Shown when the pointer rests on it.
    pub note: String,
}

impl Chart {
    fn x(&self, value: f64) -> f64 {
        LEFT + INSET + self.x.share(value) * (RIGHT - LEFT - 2.0 * INSET)
    }

    fn y(&self, value: f64) -> f64 {
        BOTTOM - self.y.share(value) * (BOTTOM - TOP)
    }

    fn axes(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (value, label) in &self.y.ticks {
            let y = self.y(*value);
            writeln!(f, r##"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="#e2e2e2"/>"##)?;
            text(f, (LEFT - 8.0, y + 4.0), r#"text-anchor="end""#, label)?;
        }
        writeln!(f, r##"<path d="M{LEFT} {BOTTOM}H{RIGHT}" stroke="#555"/>"##)?;
        let (centred, mut labelled) = (r#"text-anchor="middle""#, f64::MIN);
        for (value, label) in &self.x.ticks {
            let x = self.x(*value);
            writeln!(f, r##"<path d="M{x:.1} {BOTTOM}v5" stroke="#555"/>"##)?;
            if x - labelled >= LABEL_WIDTH {
                text(f, (x, BOTTOM + 22.0), centred, label)?;
                labelled = x;
            }
        }
        text(f, ((LEFT + RIGHT) / 2.0, BOTTOM + 48.0), centred, &self.x.title)?;
        let upright = format!(r#"{centred} transform="rotate(-90)""#);
        text(f, (-(TOP + BOTTOM) / 2.0, 20.0), &upright, &self.y.title)
    }

    fn line(&self, f: &mut Formatter<'_>, line: &Line, row: usize) -> fmt::Result {
        let Line { name, colour, dashes, points } = line;
        let place = |point: &Point| (self.x(point.x), self.y(point.y));
        let stroke = format!(
            r#"fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}""#
        );
        let corners = points.iter().map(place).map(|(x, y)| format!("{x:.1},{y:.1}"));
        writeln!(f, r#"<polyline points="{}" {stroke}/>"#, Vec::from_iter(corners).join(" "))?;
        for point in points {
            let (x, y) = place(point);
            write!(f, r#"<circle cx="{x:.1}" cy="{y:.1}" r="3" fill="{colour}">"#)?;
            writeln!(f, "<title>{}, {}</title></circle>", Xml(name), Xml(&point.note))?;
        }
        let (x, y) = (RIGHT + 24.0, TOP + row as f64 * LEGEND_ROW);
        writeln!(f, r#"<path d="M{x} {y}h32" {stroke}/>"#)?;
        text(f, (x + 40.0, y + 4.0), "", name)
    }
}

impl Display for Chart {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{HEIGHT}" "#)?;
        write!(f, r#"viewBox="0 0 {WIDTH} {HEIGHT}" role="img" font-family="sans-serif" "#)?;
        writeln!(f, r##"font-size="13" fill="#222"><title>{}</title>"##, Xml(&self.title))?;
        writeln!(f, r#"<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>"#)?;
        text(f, (LEFT, 30.0), r#"font-size="17" font-weight="bold""#, &self.title)?;
        text(f, (LEFT, 52.0), r##"fill="#555""##, &self.subtitle)?;
        self.axes(f)?;
        // The first is drawn last, so that it lies on top.
        for (row, line) in self.lines.iter().enumerate().rev() {
            self.line(f, line, row)?;
        }
        writeln!(f, "</svg>")
    }
}

fn text(f: &mut Formatter<'_>, (x, y): (f64, f64), attributes: &str, words: &str) -> fmt::Result {
    writeln!(f, r#"<text x="{x:.1}" y="{y:.1}" {attributes}>{}</text>"#, Xml(words))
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
