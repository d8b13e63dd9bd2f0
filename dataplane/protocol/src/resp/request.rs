//! Finds where requests and their arguments begin and end.

use std::mem;

use super::args::{ArgTable, Command, Span};
use super::limits::{Limits, MAX_INLINE_LEN, ParseError};
use super::{inline, parse_integer};
use crate::LongValue;

/// The longest decimal `i64`, with its sign.
const MAX_NUMBER_LEN: usize = 20;

/// What lay at the start of the input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parsed {
    /// A command of one argument or more. Consume [`Command::wire_len`] bytes.
    Command(Command),
    /// A blank line or an empty array, which gets no reply. Consume `len` bytes.
    Empty { len: usize },
    /// Part of a command. Nothing changes until the input is `need` bytes long, which is more
    /// than it is now, and at most a header's length beyond [`Limits::max_command_len`].
    Incomplete { need: usize },
}

/// One connection's progress through a command that arrives in pieces.
///
/// After [`Parsed::Incomplete`], the next input must start with the same bytes. A caller that
/// parsed ahead and goes back to an earlier command calls [`Parser::reset`] first.
///
/// ```
/// use larder_protocol::resp::{ArgTable, Limits, Parsed, Parser};
///
/// let limits = Limits { max_args: 8, max_arg_len: 64, max_command_len: 1024 };
/// let (mut parser, mut table) = (Parser::default(), ArgTable::default());
/// let input = b"*2\r\n$3\r\nGET\r\n$1\r\nk\r\n";
/// let Ok(Parsed::Command(command)) = parser.parse(input, &limits, &mut table) else { panic!() };
/// assert_eq!(table.args(&command, input).at(1), b"k");
/// assert_eq!(command.wire_len(), input.len());
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Parser {
    /// Bytes of the command that are known to be good.
    checked: u32,
    /// Arguments of an array that lie beyond those bytes.
    remaining: u32,
}

/// Parses a command of a thousand arguments or more in steps, into a table of its own.
#[derive(Debug, Default)]
pub struct LongParser {
    parser: Parser,
    pub table: ArgTable,
}

impl LongParser {
    /// Whether the request that starts `input` is one for it.
    #[inline]
    pub fn suits(input: &[u8]) -> bool {
        matches!(input, [b'*', _, _, b'0'..=b'9', b'0'..=b'9', ..])
    }

    /// Takes up to `step` more arguments. `None` if it should be called again with the same input.
    pub fn parse(
        &mut self,
        input: &[u8],
        limits: &Limits,
        step: u32,
    ) -> Result<Option<Parsed>, ParseError> {
        let (parser, spans) = (&mut self.parser, &mut self.table.spans);
        if parser.remaining == 0 {
            let Some((count, body)) = header(input, 0, ParseError::InvalidCount)? else {
                return Ok(Some(Parsed::Incomplete { need: input.len() + 1 }));
            };
            if count <= 0 {
                return Ok(Some(Parsed::Empty { len: body }));
            }
            limits.check_count(count as u64)?;
            *parser = Parser { checked: body as u32, remaining: count as u32 };
        }
        let Parser { checked, remaining } = *parser;
        let later = remaining.saturating_sub(step);
        let found = |span| spans.push(span);
        Ok(match parser.walk(input, checked as usize, remaining - later, limits, found)? {
            Walk::Short { need } => {
                parser.remaining += later;
                Some(Parsed::Incomplete { need })
            }
            Walk::Done { end } => {
                *parser = Parser { checked: end as u32, remaining: later };
                let (wire_len, count) = (end as u32, spans.len() as u32);
                let command = Command { wire_len, count, first: 0, unquoted_at: None };
                (later == 0).then_some(Parsed::Command(command))
            }
        })
    }
}

/// How far a walk over bulk strings came.
enum Walk {
    Done { end: usize },
    Short { need: usize },
}

impl Parser {
    /// Parses the request that starts `input`. Only a whole command adds to `table`.
    #[inline]
    pub fn parse(
        &mut self,
        input: &[u8],
        limits: &Limits,
        table: &mut ArgTable,
    ) -> Result<Parsed, ParseError> {
        match input.first() {
            Some(b'*') => self.array(input, limits, table),
            Some(_) => self.line(input, limits, table),
            None => Ok(Parsed::Incomplete { need: 1 }),
        }
    }

    /// Forgets a partial command. Always correct; it costs one more scan of that command.
    #[inline]
    pub fn reset(&mut self) {
        *self = Self::default();
    }

    #[inline]
    fn array(
        &mut self,
        input: &[u8],
        limits: &Limits,
        table: &mut ArgTable,
    ) -> Result<Parsed, ParseError> {
        // A command in pieces is only checked as it arrives, and its ranges are collected once,
        // at the end: two scans in all, and no memory for each connection.
        if self.remaining != 0 {
            let earlier = mem::take(self);
            let walk =
                self.walk(input, earlier.checked as usize, earlier.remaining, limits, |_| ())?;
            if let Walk::Short { need } = walk {
                return Ok(Parsed::Incomplete { need });
            }
        }

        let Some((count, body)) = header(input, 0, ParseError::InvalidCount)? else {
            return Ok(Parsed::Incomplete { need: input.len() + 1 });
        };
        if count <= 0 {
            return Ok(Parsed::Empty { len: body });
        }
        limits.check_count(count as u64)?;

        let (first, count) = (table.spans.len(), count as u32);
        let walk = self.walk(input, body, count, limits, |span| table.spans.push(span));
        if !matches!(walk, Ok(Walk::Done { .. })) {
            table.spans.truncate(first);
        }
        Ok(match walk? {
            Walk::Done { end } => {
                Parsed::Command(Command { wire_len: end as u32, count, first, unquoted_at: None })
            }
            Walk::Short { need } => Parsed::Incomplete { need },
        })
    }

    /// Steps over `remaining` bulk strings from `at`, and saves its place if the input ends first.
    #[inline(always)]
    fn walk(
        &mut self,
        input: &[u8],
        mut at: usize,
        mut remaining: u32,
        limits: &Limits,
        mut found: impl FnMut(Span),
    ) -> Result<Walk, ParseError> {
        let need = loop {
            if remaining == 0 {
                return Ok(Walk::Done { end: at });
            }
            match input.get(at) {
                Some(b'$') => {}
                Some(&other) => return Err(ParseError::ExpectedBulk(other)),
                None => break at + 1,
            }
            let Some((len, start)) = header(input, at, ParseError::InvalidLength)? else {
                break input.len() + 1;
            };
            let len = u64::try_from(len).map_err(|_| ParseError::InvalidLength)?;
            limits.check_arg(len)?;
            limits.check_command(start as u64 + len + 2)?;

            let end = start + len as usize;
            match input.get(end..end + 2) {
                Some(b"\r\n") => found(Span { start: start as u32, end: end as u32 }),
                Some(_) => return Err(ParseError::MissingCrlf),
                None => break end + 2,
            }
            at = end + 2;
            remaining -= 1;
        };
        *self = Self { checked: at as u32, remaining };
        Ok(Walk::Short { need })
    }

    #[cold]
    fn line(
        &mut self,
        input: &[u8],
        limits: &Limits,
        table: &mut ArgTable,
    ) -> Result<Parsed, ParseError> {
        let limit = MAX_INLINE_LEN.min(limits.max_command_len);
        let window = &input[..input.len().min(limit)];
        let from = window.len().min(mem::take(self).checked as usize);
        match memchr::memchr(b'\n', &window[from..]) {
            Some(offset) => inline::split(&window[..=from + offset], limits, table),
            None if window.len() == limit => Err(ParseError::InlineTooLong { limit }),
            None => {
                self.checked = window.len() as u32;
                Ok(Parsed::Incomplete { need: input.len() + 1 })
            }
        }
    }
}

/// For input that [`Parser`] has found incomplete: the argument that it ends in, if `position_of`
/// gives that one for the command's name.
pub fn long_value(input: &[u8], position_of: impl Fn(&[u8]) -> Option<usize>) -> Option<LongValue> {
    let sized = |at: usize, kind: u8| {
        input.get(at).filter(|&&first| first == kind)?;
        let (len, start) = header(input, at, ParseError::InvalidLength).ok()??;
        Some((start, start.checked_add(len.try_into().ok()?)?))
    };
    let (mut at, _) = sized(0, b'*')?;
    let (start, end) = sized(at, b'$')?;
    for _ in 0..position_of(input.get(start..end)?)? {
        at = sized(at, b'$')?.1.checked_add(2)?;
    }
    let (start, end) = sized(at, b'$').filter(|&(_, end)| end > input.len())?;
    Some(LongValue { start, len: end - start, stub: [&input[..at], b"$0\r\n"].concat() })
}

/// Reads the number after the type byte at `at`, and returns it with the offset past its CRLF.
#[inline(always)]
fn header(
    input: &[u8],
    at: usize,
    invalid: ParseError,
) -> Result<Option<(i64, usize)>, ParseError> {
    let digit = |byte: u8| i64::from(byte - b'0');
    match input[at + 1..] {
        [a @ b'0'..=b'9', b'\r', b'\n', ..] => Ok(Some((digit(a), at + 4))),
        [a @ b'1'..=b'9', b @ b'0'..=b'9', b'\r', b'\n', ..] => {
            Ok(Some((digit(a) * 10 + digit(b), at + 5)))
        }
        [a @ b'1'..=b'9', b @ b'0'..=b'9', c @ b'0'..=b'9', b'\r', b'\n', ..] => {
            Ok(Some((digit(a) * 100 + digit(b) * 10 + digit(c), at + 6)))
        }
        _ => long_header(input, at + 1, invalid),
    }
}

#[inline(never)]
fn long_header(
    input: &[u8],
    start: usize,
    invalid: ParseError,
) -> Result<Option<(i64, usize)>, ParseError> {
    let text = &input[start..];
    let numeric = |byte: &&u8| matches!(byte, b'0'..=b'9' | b'-');
    let len = text.iter().take(MAX_NUMBER_LEN).take_while(numeric).count();
    match text[len..] {
        [] | [b'\r'] => Ok(None),
        [b'\r', b'\n', ..] => {
            Ok(Some((parse_integer(&text[..len]).ok_or(invalid)?, start + len + 2)))
        }
        _ => Err(invalid),
    }
}
