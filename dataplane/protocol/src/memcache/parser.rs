//! Finds where requests begin and end.

use super::table::{self, Command, Keys};
use super::words::{Words, number};
use super::{Broken, Expiry, Fault, Mode, Op, Request, binary, text};
use crate::LongValue;

pub const MAX_KEY_LEN: usize = 250;
/// With its line ending. The keys of a `get` are taken as they come, so its line may be longer.
pub const MAX_LINE_LEN: usize = 8 << 10;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// At most [`MAX_KEY_LEN`].
    pub max_key: usize,
    pub max_value: usize,
}

/// A connection keeps to one, which its first byte tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// The text protocol, with its meta commands.
    Lines,
    Binary,
}

impl Framing {
    pub fn of(first_byte: u8) -> Self {
        if first_byte == binary::MAGIC { Self::Binary } else { Self::Lines }
    }
}

/// What lay at the start of the input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parsed<'a> {
    /// Consume `len` bytes once it is answered.
    Request { request: Request<'a>, len: usize },
    /// Consume `len` bytes, which get no reply.
    Skipped { len: usize },
    /// Nothing changes until the input is `need` bytes long, which is more than it is now.
    Incomplete { need: usize },
}

/// One connection's place in its stream. To parse ahead, or to parse a request again, use a copy.
#[derive(Clone, Copy, Debug)]
pub struct Parser {
    framing: Framing,
    place: Place,
}

#[derive(Clone, Copy, Debug)]
enum Place {
    Start,
    /// Among the keys of a `get`.
    Keys(&'static Command, Option<Expiry>),
    /// In the data of a refused request, with this many bytes to go.
    Data(u64),
    /// In a refused line.
    Line,
}

impl Parser {
    pub fn new(framing: Framing) -> Self {
        Self { framing, place: Place::Start }
    }

    pub fn framing(&self) -> Framing {
        self.framing
    }

    #[inline]
    pub fn parse<'a>(&mut self, input: &'a [u8], limits: &Limits) -> Result<Parsed<'a>, Broken> {
        Ok(match (self.place, self.framing) {
            _ if input.is_empty() => Parsed::Incomplete { need: 1 },
            (Place::Start, Framing::Lines) => self.line(input, limits)?,
            (Place::Start, Framing::Binary) => self.packet(input, limits)?,
            (Place::Keys(command, expiry), _) => self.key(command, expiry, input, 0, limits),
            (Place::Data(left), _) => {
                let len = left.min(input.len() as u64);
                self.skip_data(left - len);
                Parsed::Skipped { len: len as usize }
            }
            (Place::Line, _) => {
                let window = &input[..input.len().min(MAX_LINE_LEN)];
                let end = memchr::memchr(b'\n', window).inspect(|_| self.place = Place::Start);
                Parsed::Skipped { len: end.map_or(window.len(), |end| end + 1) }
            }
        })
    }

    /// For input that it has found incomplete: the value that it ends in, if that is stored as it is.
    pub fn long_value(&self, input: &[u8], limits: &Limits) -> Option<LongValue> {
        let (request, value) = match (self.place, self.framing) {
            (Place::Start, Framing::Binary) => {
                let header = binary::Header::at(input).ok()??;
                (header.request(limits), header.long_value(input)?)
            }
            (Place::Start, Framing::Lines) => {
                let start = memchr::memchr(b'\n', input)? + 1;
                let mut words = Words(without_return(&input[..start - 1]));
                let command = command_of(&mut words);
                let digits = text::data_len(command, words)?;
                let at = digits.as_ptr().addr() - input.as_ptr().addr();
                let stub = [&input[..at], b"0", &input[at + digits.len()..start]].concat();
                let len = number::<u32>(digits)? as usize;
                (text::parse(command, words, limits), LongValue { start, len, stub })
            }
            _ => return None,
        };
        let is_stored = matches!(request.op, Op::Store(Mode::Set | Mode::Add | Mode::Replace));
        (is_stored && value.start + value.len > input.len()).then_some(value)
    }

    #[inline]
    fn packet<'a>(&mut self, input: &'a [u8], limits: &Limits) -> Result<Parsed<'a>, Broken> {
        let Some(header) = binary::Header::at(input)? else {
            return Ok(Parsed::Incomplete { need: binary::HEADER_LEN });
        };
        let mut request = header.request(limits);
        let len = binary::HEADER_LEN + header.wanted_len(&request);
        let Some(body) = input.get(binary::HEADER_LEN..len) else {
            return Ok(Parsed::Incomplete { need: len });
        };
        header.fill(&mut request, body);
        self.skip_data((header.body_len() - body.len()) as u64);
        Ok(Parsed::Request { request, len })
    }

    #[inline]
    fn line<'a>(&mut self, input: &'a [u8], limits: &Limits) -> Result<Parsed<'a>, Broken> {
        let window = &input[..input.len().min(MAX_LINE_LEN)];
        let end = memchr::memchr(b'\n', window);
        let line = match end {
            Some(end) => without_return(&window[..end]),
            None if window.len() == MAX_LINE_LEN => window,
            None => return Ok(Parsed::Incomplete { need: input.len() + 1 }),
        };
        let mut words = Words(line);
        let command = command_of(&mut words);
        if command.keys == Keys::Many {
            return Ok(match text::before_keys(command, &mut words, limits) {
                Ok(expiry) => self.key(command, expiry, input, line.len() - words.0.len(), limits),
                Err(fault) => self.refuse_line(command, fault, 0),
            });
        }
        let start = end.ok_or(Broken::LineTooLong)? + 1;
        if command.name.is_empty() && words.last().is_some_and(|word| word.starts_with(b"HTTP/")) {
            return Err(Broken::Http);
        }
        let request = text::parse(command, words, limits);
        Ok(match text::data_len(command, words).and_then(number::<u32>) {
            Some(len) => self.data(request, input, start, len as usize, limits),
            None => Parsed::Request { request, len: start },
        })
    }

    /// Adds its data block to a store. That of a refused one is skipped, lest it be read as commands.
    #[inline]
    fn data<'a>(
        &mut self,
        mut request: Request<'a>,
        input: &'a [u8],
        start: usize,
        len: usize,
        limits: &Limits,
    ) -> Parsed<'a> {
        if len > limits.max_value && !matches!(request.op, Op::Refuse(_)) {
            request.refuse_as_too_large();
        }
        if matches!(request.op, Op::Refuse(_)) {
            self.skip_data(len as u64 + 2);
            return Parsed::Request { request, len: start };
        }
        let end = start + len + 2;
        match input.get(start..end).map(|block| block.strip_suffix(b"\r\n")) {
            None => return Parsed::Incomplete { need: end },
            Some(Some(value)) => request.value = value,
            Some(None) => request.op = Op::Refuse(Fault::DataChunk),
        }
        Parsed::Request { request, len: end }
    }

    /// The next key of a `get`, from `at` on. After a last space, an empty key ends the line.
    #[inline]
    fn key<'a>(
        &mut self,
        command: &'static Command,
        expiry: Option<Expiry>,
        input: &'a [u8],
        at: usize,
        limits: &Limits,
    ) -> Parsed<'a> {
        self.place = Place::Keys(command, expiry);
        let spaces = input[at..].iter().take(MAX_LINE_LEN).take_while(|&&byte| byte == b' ');
        let start = at + spaces.count();
        let longest = limits.max_key + 2;
        let window = &input[start..input.len().min(start + longest)];
        let (key, is_last, len) = match memchr::memchr2(b' ', b'\n', window) {
            Some(end) if window[end] == b'\n' => {
                (without_return(&window[..end]), true, start + end + 1)
            }
            Some(end @ 1..) => (&window[..end], false, start + end + 1),
            None if window.len() == longest => (window, false, start),
            _ if start > 0 => return Parsed::Skipped { len: start },
            _ => return Parsed::Incomplete { need: input.len() + 1 },
        };
        if key.len() > limits.max_key {
            return self.refuse_line(command, Fault::Format, start);
        }
        let mut request = Request { key, expiry, is_last, ..Request::new(command) };
        if key.is_empty() {
            request.op = Op::Noop;
        }
        if is_last {
            self.place = Place::Start;
        }
        Parsed::Request { request, len }
    }

    #[cold]
    fn refuse_line(
        &mut self,
        command: &'static Command,
        fault: Fault,
        len: usize,
    ) -> Parsed<'static> {
        self.place = Place::Line;
        Parsed::Request { request: Request { op: Op::Refuse(fault), ..Request::new(command) }, len }
    }

    #[inline]
    fn skip_data(&mut self, len: u64) {
        self.place = if len == 0 { Place::Start } else { Place::Data(len) };
    }
}

#[inline]
fn without_return(line: &[u8]) -> &[u8] {
    line.strip_suffix(b"\r").unwrap_or(line)
}

/// Takes the name off a line's words.
#[inline]
fn command_of(words: &mut Words<'_>) -> &'static Command {
    let name = words.next().unwrap_or_default();
    table::TEXT.iter().find(|command| command.name.as_bytes() == name).unwrap_or(&table::NO_TEXT)
}
