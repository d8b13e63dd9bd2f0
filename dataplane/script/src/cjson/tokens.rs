//! Cuts a JSON document into tokens.

use std::ops::Range;

use mlua::{Lua, Result, Value};

use crate::pace::{BYTES_PER_TICK, Pace};

/// The longest number that is read whole.
const MAX_NUMBER_LEN: usize = 1024;

#[derive(PartialEq)]
pub enum Token {
    Scalar(Value),
    /// A bracket, a colon or a comma.
    Mark(u8),
    End,
    Invalid(&'static str),
}

impl Token {
    /// What `cjson`'s errors call it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Scalar(Value::String(_)) => "T_STRING",
            Self::Scalar(Value::Number(_)) => "T_NUMBER",
            Self::Scalar(Value::Boolean(_)) => "T_BOOLEAN",
            Self::Scalar(_) => "T_NULL",
            Self::Mark(b'{') => "T_OBJ_BEGIN",
            Self::Mark(b'}') => "T_OBJ_END",
            Self::Mark(b'[') => "T_ARR_BEGIN",
            Self::Mark(b']') => "T_ARR_END",
            Self::Mark(b':') => "T_COLON",
            Self::Mark(_) => "T_COMMA",
            Self::End => "T_END",
            Self::Invalid(fault) => fault,
        }
    }
}

pub struct Tokens<'a> {
    lua: &'a Lua,
    pace: &'a Pace,
    text: &'a [u8],
    at: usize,
    /// Where the latest token starts, or its fault lies.
    latest: usize,
    next_tick: usize,
    unescaped: Vec<u8>,
}

impl<'a> Tokens<'a> {
    pub fn new(lua: &'a Lua, pace: &'a Pace, text: &'a [u8]) -> Self {
        Self { lua, pace, text, at: 0, latest: 0, next_tick: 0, unescaped: Vec::new() }
    }

    /// Of the latest token, counted from one.
    pub fn place(&self) -> usize {
        self.latest + 1
    }

    pub fn advance(&mut self) -> Result<Token> {
        while matches!(self.peek()?, b' ' | b'\t' | b'\n' | b'\r') {
            self.at += 1;
        }
        self.latest = self.at;
        let rest = &self.text[self.at..];
        let (token, len) = match self.peek()? {
            0 => (Token::End, 0),
            b'"' => return self.string(),
            mark @ (b'{' | b'}' | b'[' | b']' | b':' | b',') => (Token::Mark(mark), 1),
            _ if rest.starts_with(b"true") => (Token::Scalar(Value::Boolean(true)), 4),
            _ if rest.starts_with(b"false") => (Token::Scalar(Value::Boolean(false)), 5),
            _ if rest.starts_with(b"null") => (Token::Scalar(Value::NULL), 4),
            first => match number(&rest[..rest.len().min(MAX_NUMBER_LEN)]) {
                Some((number, len)) => (Token::Scalar(Value::Number(number)), len),
                None if matches!(first, b'-' | b'+') => (Token::Invalid("invalid number"), 0),
                None => (Token::Invalid("invalid token"), 0),
            },
        };
        self.at += len;
        Ok(token)
    }

    /// The next byte. A zero ends the document, as it does in C.
    #[inline]
    fn peek(&mut self) -> Result<u8> {
        if self.at >= self.next_tick {
            self.next_tick = self.at + BYTES_PER_TICK / 8;
            self.pace.tick(self.lua)?;
        }
        Ok(self.text.get(self.at).copied().unwrap_or(0))
    }

    fn string(&mut self) -> Result<Token> {
        self.unescaped.clear();
        self.at += 1;
        let fault = loop {
            match self.peek()? {
                0 => break "unexpected end of string",
                b'"' => {
                    self.at += 1;
                    return Ok(Token::Scalar(Value::String(
                        self.lua.create_string(&self.unescaped)?,
                    )));
                }
                b'\\' => match unescape(&self.text[self.at..]) {
                    Ok((letter, len)) => {
                        self.unescaped.extend(letter.encode_utf8(&mut [0; 4]).as_bytes());
                        self.at += len;
                    }
                    Err(fault) => break fault,
                },
                byte => {
                    self.unescaped.push(byte);
                    self.at += 1;
                }
            }
        };
        self.latest = self.at;
        Ok(Token::Invalid(fault))
    }
}

/// The letter that `text` starts with an escape for, and the length of that.
fn unescape(text: &[u8]) -> std::result::Result<(char, usize), &'static str> {
    let letter = match text.get(1) {
        Some(&same @ (b'"' | b'\\' | b'/')) => char::from(same),
        Some(b'b') => '\x08',
        Some(b'f') => '\x0c',
        Some(b'n') => '\n',
        Some(b'r') => '\r',
        Some(b't') => '\t',
        Some(b'u') => {
            let units = text.chunks_exact(6).map_while(|escape| {
                let add =
                    |unit, digit: &u8| Some(unit << 4 | char::from(*digit).to_digit(16)? as u16);
                escape.strip_prefix(b"\\u")?.iter().try_fold(0u16, add)
            });
            let letter = char::decode_utf16(units).next().and_then(|letter| letter.ok());
            let letter = letter.ok_or("invalid unicode escape code")?;
            return Ok((letter, 6 * letter.len_utf16()));
        }
        _ => return Err("invalid escape code"),
    };
    Ok((letter, 2))
}

/// The longest start of `text` that C reads as a number, and its length.
fn number(text: &[u8]) -> Option<(f64, usize)> {
    let run = |from: usize, test: fn(&u8) -> bool| {
        from + text.iter().skip(from).take_while(|byte| test(byte)).count()
    };
    let has = |at: usize, word: &str| {
        text.get(at..at + word.len()).is_some_and(|it| it.eq_ignore_ascii_case(word.as_bytes()))
    };
    let past_sign = |at| at + usize::from(has(at, "-") || has(at, "+"));
    // Where the whole part, the fraction and the exponent end.
    let parts = |from: usize, is_digit: fn(&u8) -> bool, exponent: &str| {
        let whole = run(from, is_digit);
        let fraction = if has(whole, ".") { run(whole + 1, is_digit) } else { whole };
        let power = past_sign(fraction + 1);
        let end = run(power, u8::is_ascii_digit);
        [whole, fraction, if has(fraction, exponent) && end > power { end } else { fraction }]
    };
    let decimal = |range: Range<usize>| str::from_utf8(text.get(range)?).ok()?.parse::<f64>().ok();

    let start = past_sign(0);
    if has(start, "0x") {
        let [whole, fraction, end] = parts(start + 2, u8::is_ascii_hexdigit, "p");
        let digits = text[start + 2..fraction].iter().filter_map(|it| char::from(*it).to_digit(16));
        if let Some(sum) = digits.map(f64::from).reduce(|sum, digit| sum * 16.0 + digit) {
            let places = fraction.saturating_sub(whole + 1) as f64;
            let magnitude = sum * (decimal(fraction + 1..end).unwrap_or(0.0) - 4.0 * places).exp2();
            return Some((if has(0, "-") { -magnitude } else { magnitude }, end));
        }
    }
    let end = match ["infinity", "inf", "nan"].iter().find(|word| has(start, word)) {
        Some(word) => start + word.len(),
        None if has(0, ".") => return None,
        None => parts(start, u8::is_ascii_digit, "e")[2],
    };
    Some((decimal(0..end)?, end))
}
