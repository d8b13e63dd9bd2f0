//! Splits an inline command into words, by Redis's quoting rules.

use super::args::{ArgTable, Command, Span};
use super::limits::{Limits, ParseError};
use super::request::Parsed;

/// Parses one whole line, with its ending.
pub(super) fn split(
    line: &[u8],
    limits: &Limits,
    table: &mut ArgTable,
) -> Result<Parsed, ParseError> {
    let (first, unquoted_at) = (table.spans.len(), table.unquoted.len());
    if let Err(error) = words(line, limits, table) {
        table.spans.truncate(first);
        table.unquoted.truncate(unquoted_at);
        return Err(error);
    }
    Ok(match table.spans.len() - first {
        0 => Parsed::Empty { len: line.len() },
        count => Parsed::Command(Command {
            wire_len: line.len() as u32,
            count: count as u32,
            first,
            unquoted_at: Some(unquoted_at),
        }),
    })
}

fn words(mut rest: &[u8], limits: &Limits, table: &mut ArgTable) -> Result<(), ParseError> {
    let (first, base) = (table.spans.len(), table.unquoted.len());
    while let Some(at) = rest.iter().position(|&byte| !is_space(byte)) {
        let start = table.unquoted.len() - base;
        rest = word(&rest[at..], &mut table.unquoted)?;
        let end = table.unquoted.len() - base;
        limits.check_arg((end - start) as u64)?;
        table.spans.push(Span { start: start as u32, end: end as u32 });
    }
    limits.check_count((table.spans.len() - first) as u64)
}

/// Copies one word to `out` and returns what follows. A quote may open in the middle of a word,
/// and the word ends where the quote closes.
fn word<'a>(mut rest: &'a [u8], out: &mut Vec<u8>) -> Result<&'a [u8], ParseError> {
    loop {
        match *rest {
            [] | [b' ' | b'\t' | b'\r' | b'\n', ..] => return Ok(rest),
            [quote @ (b'"' | b'\''), ..] => return quoted(&rest[1..], quote, out),
            [byte, ..] => out.push(byte),
        }
        rest = &rest[1..];
    }
}

fn quoted<'a>(mut rest: &'a [u8], quote: u8, out: &mut Vec<u8>) -> Result<&'a [u8], ParseError> {
    loop {
        let (byte, width) = match *rest {
            [b'\\', b'\'', ..] => (b'\'', 2),
            [b'\\', escaped, ..] if quote == b'"' => match hex_escape(rest) {
                Some(byte) => (byte, 4),
                None => (unescape(escaped), 2),
            },
            [byte, ..] if byte != quote => (byte, 1),
            [_, next, ..] if is_space(next) => return Ok(&rest[1..]),
            _ => return Err(ParseError::UnbalancedQuotes),
        };
        out.push(byte);
        rest = &rest[width..];
    }
}

fn hex_escape(text: &[u8]) -> Option<u8> {
    let [b'\\', b'x', high, low, ..] = *text else {
        return None;
    };
    Some((char::from(high).to_digit(16)? * 16 + char::from(low).to_digit(16)?) as u8)
}

fn unescape(letter: u8) -> u8 {
    match letter {
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'b' => 0x08,
        b'a' => 0x07,
        other => other,
    }
}

/// C's `isspace`, which unlike Rust's counts the vertical tab.
fn is_space(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}
