//! Encodes replies.

use std::{fmt, io::Write};

use super::DoubleText;

/// The version of RESP that a connection speaks. `HELLO` changes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Version {
    #[default]
    Resp2,
    Resp3,
}

impl Version {
    /// The number by which `HELLO` names this version.
    pub fn number(self) -> u8 {
        match self {
            Self::Resp2 => 2,
            Self::Resp3 => 3,
        }
    }
}

/// Appends replies to a buffer. Under RESP2, the types of RESP3 take the shapes that Redis gives
/// them. An aggregate's method writes its header, and the caller then writes its elements.
#[derive(Debug)]
pub struct Reply<'a> {
    out: &'a mut Vec<u8>,
    version: Version,
}

impl<'a> Reply<'a> {
    #[inline]
    pub fn new(out: &'a mut Vec<u8>, version: Version) -> Self {
        Self { out, version }
    }

    #[inline]
    pub fn version(&self) -> Version {
        self.version
    }

    /// The buffer itself: for the body behind a [`Reply::bulk_header`], or to take a reply back.
    #[inline]
    pub fn buffer(&mut self) -> &mut Vec<u8> {
        self.out
    }

    #[inline]
    pub fn ok(&mut self) {
        self.out.extend_from_slice(b"+OK\r\n");
    }

    /// A status line. CR and LF in the text become spaces.
    pub fn simple(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'+', |out| out.extend_from_slice(text.as_ref()));
    }

    /// An error, whose text starts with its code, such as `ERR`. CR and LF become spaces.
    pub fn error(&mut self, text: impl fmt::Display) {
        // Writing to a vector cannot fail.
        self.line(b'-', |out| drop(write!(out, "{text}")));
    }

    /// Like [`Reply::error`], for a text that quotes bytes which may not be UTF-8.
    pub fn error_parts(&mut self, parts: &[&[u8]]) {
        self.line(b'-', |out| parts.iter().for_each(|part| out.extend_from_slice(part)));
    }

    #[inline]
    pub fn integer(&mut self, value: i64) {
        match usize::try_from(value) {
            Ok(value) => self.header(b':', value),
            Err(_) => self.number(b':', value),
        }
    }

    #[inline]
    pub fn bulk(&mut self, value: impl AsRef<[u8]>) {
        let value = value.as_ref();
        // With room for the framing, so that the final CRLF never doubles a large buffer.
        self.out.reserve(value.len() + 32);
        self.bulk_header(value.len());
        self.out.extend_from_slice(value);
        self.bulk_end();
    }

    /// Opens a bulk string. The caller sends `len` bytes, then calls [`Reply::bulk_end`].
    #[inline]
    pub fn bulk_header(&mut self, len: usize) {
        self.header(b'$', len);
    }

    #[inline]
    pub fn bulk_end(&mut self) {
        self.out.extend_from_slice(b"\r\n");
    }

    /// A missing value.
    #[inline]
    pub fn null(&mut self) {
        self.either(b"$-1\r\n", b"_\r\n");
    }

    /// A missing array.
    pub fn null_array(&mut self) {
        self.either(b"*-1\r\n", b"_\r\n");
    }

    #[inline]
    pub fn array(&mut self, len: usize) {
        self.header(b'*', len);
    }

    /// A map, to be followed by a key and a value for each of `pairs`.
    pub fn map(&mut self, pairs: usize) {
        match self.version {
            Version::Resp2 => self.array(pairs * 2),
            Version::Resp3 => self.header(b'%', pairs),
        }
    }

    pub fn set(&mut self, len: usize) {
        self.array_or(b'~', len);
    }

    /// A message that answers no request.
    pub fn push(&mut self, len: usize) {
        self.array_or(b'>', len);
    }

    pub fn double(&mut self, value: f64) {
        let text = DoubleText::new(value);
        match self.version {
            Version::Resp2 => self.bulk(text.as_bytes()),
            Version::Resp3 => self.line(b',', |out| out.extend_from_slice(text.as_bytes())),
        }
    }

    pub fn bool(&mut self, value: bool) {
        if value { self.either(b":1\r\n", b"#t\r\n") } else { self.either(b":0\r\n", b"#f\r\n") }
    }

    /// Plain text for people to read as it is, such as `INFO`'s.
    pub fn verbatim(&mut self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        self.verbatim_header(text.len());
        self.out.extend_from_slice(text);
        self.bulk_end();
    }

    /// Its `len` bytes follow, and then [`bulk_end`](Self::bulk_end).
    pub fn verbatim_header(&mut self, len: usize) {
        const FORMAT: &[u8] = b"txt:";
        if self.version == Version::Resp2 {
            return self.bulk_header(len);
        }
        self.header(b'=', FORMAT.len() + len);
        self.out.extend_from_slice(FORMAT);
    }

    #[inline]
    fn either(&mut self, resp2: &[u8], resp3: &[u8]) {
        match self.version {
            Version::Resp2 => self.out.extend_from_slice(resp2),
            Version::Resp3 => self.out.extend_from_slice(resp3),
        }
    }

    fn array_or(&mut self, resp3_kind: u8, len: usize) {
        match self.version {
            Version::Resp2 => self.array(len),
            Version::Resp3 => self.header(resp3_kind, len),
        }
    }

    /// Small numbers are written with a copy of fixed size, which needs no call.
    #[inline]
    fn header(&mut self, kind: u8, n: usize) {
        let digit = |place: usize| b'0' + (n / place % 10) as u8;
        match n {
            0..10 => self.out.extend_from_slice(&[kind, digit(1), b'\r', b'\n']),
            10..100 => self.out.extend_from_slice(&[kind, digit(10), digit(1), b'\r', b'\n']),
            100..1000 => {
                self.out.extend_from_slice(&[kind, digit(100), digit(10), digit(1), b'\r', b'\n'])
            }
            _ => self.number(kind, n),
        }
    }

    fn number(&mut self, kind: u8, value: impl itoa::Integer) {
        self.out.push(kind);
        self.out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
        self.out.extend_from_slice(b"\r\n");
    }

    /// Writes one line, which nothing in its text can end early.
    fn line(&mut self, kind: u8, write: impl FnOnce(&mut Vec<u8>)) {
        self.out.push(kind);
        let start = self.out.len();
        write(self.out);
        for byte in &mut self.out[start..] {
            if matches!(byte, b'\r' | b'\n') {
                *byte = b' ';
            }
        }
        self.out.extend_from_slice(b"\r\n");
    }
}
