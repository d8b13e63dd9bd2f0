//! Tells from its first lines how a trace is laid out.

use super::error::Fault;
use super::lines::{Cells, Line};
use super::{Columns, TraceError};

/// How many lines decide. A header is found among them, below a title or comments.
pub(super) const SAMPLE: usize = 32;
/// In the order in which they win a tie.
const DELIMITERS: [u8; 4] = *b"\t;,|";

pub(super) struct Layout {
    pub(super) columns: Columns,
    /// `None` if each whole line is a key.
    pub(super) cells: Option<Cells>,
    /// How many lines come before the first request.
    pub(super) preamble: usize,
    /// Nothing named the columns, so one more than expected may mean that they are others.
    pub(super) is_assumed: bool,
}

impl Layout {
    pub(super) fn of(sample: &[Line], given: Option<Columns>) -> Result<Self, TraceError> {
        let comments = sample.iter().take_while(|line| is_comment(&line.text)).count();
        let delimiter = match given.as_ref().map(Columns::len) {
            Some(1) => None,
            Some(_) => commonest(&sample[comments..], &DELIMITERS).or(Some(b' ')),
            None => commonest(&sample[comments..], &DELIMITERS[..3]),
        };
        let Some(mut cells) = delimiter.map(Cells::new) else {
            let is_header = |line: &Line| Columns::from_header(&[line.text.trim_ascii()]);
            let header = sample.get(comments).and_then(is_header).is_some_and(|it| it.is_ok());
            let preamble = comments + usize::from(header);
            return Ok(Self {
                columns: Columns::key_only(),
                cells: None,
                preamble,
                is_assumed: false,
            });
        };

        let mut header = None;
        for (at, line) in sample.iter().enumerate() {
            // A fault shows again when the line is read as a request.
            if cells.split(line.clone(), || Ok(None)).is_err() {
                continue;
            }
            let row = Vec::from_iter(cells.iter());
            let named = match (&given, Columns::from_header(&row).filter(|_| row.len() > 1)) {
                (Some(given), Some(_)) => Some(given.clone()),
                (Some(given), None) => given.are_titled_by(&row).then(|| given.clone()),
                (None, named) => {
                    named.transpose().map_err(|it| Fault::Header(it).at(line.number))?
                }
            };
            if let Some(columns) = named {
                header = Some((columns, at + 1));
                break;
            }
            let is_request = at >= comments && row.iter().any(|cell| starts_with_digit(cell));
            if is_request && row.iter().filter(|cell| !cell.is_empty()).count() > 1 {
                break;
            }
        }
        let is_assumed = header.is_none() && given.is_none();
        let (columns, preamble) =
            header.unwrap_or_else(|| (given.unwrap_or_else(Columns::usual), comments));
        Ok(Self { columns, cells: Some(cells), preamble, is_assumed })
    }
}

/// A key may start with `#`, so a comment needs the blank. `sep=` is Excel's.
fn is_comment(text: &[u8]) -> bool {
    text == b"#" || text.starts_with(b"# ") || (text.len() == 5 && text.starts_with(b"sep="))
}

fn starts_with_digit(cell: &[u8]) -> bool {
    cell.first().is_some_and(u8::is_ascii_digit)
}

/// The delimiter that the most lines have, if half of them do.
fn commonest(lines: &[Line], delimiters: &[u8]) -> Option<u8> {
    let count = |it: &u8| lines.iter().filter(|line| line.text.trim_ascii().contains(it)).count();
    delimiters.iter().rev().copied().max_by_key(count).filter(|it| count(it) * 2 >= lines.len())
}
