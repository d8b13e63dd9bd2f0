//! Reads the arguments that many commands share.

use larder_engine::internal::Db;
use larder_protocol::resp::{Args, parse_integer};

use super::Error;

#[inline]
pub fn integer(text: &[u8]) -> Result<i64, Error> {
    parse_integer(text).ok_or(Error::NotInteger)
}

/// An integer that is not negative. Any other text gets the same `fault`.
pub fn unsigned(text: &[u8], fault: &'static str) -> Result<usize, Error> {
    parse_integer(text).and_then(|number| number.try_into().ok()).ok_or(Error::Invalid(fault))
}

pub fn database(text: &[u8]) -> Result<Db, Error> {
    let index = i32::try_from(integer(text)?).map_err(|_| {
        Error::Invalid("value is out of range, value must between -2147483648 and 2147483647")
    })?;
    let db = u8::try_from(index).ok().and_then(Db::new);
    db.ok_or(Error::Invalid("DB index is out of range"))
}

/// An argument in upper case, to be matched against keywords. One that is too long to be a
/// keyword is empty.
pub struct Keyword {
    letters: [u8; 16],
    len: usize,
}

impl Keyword {
    #[inline]
    pub fn new(word: &[u8]) -> Self {
        let mut letters = [0; 16];
        let len = if word.len() <= letters.len() { word.len() } else { 0 };
        letters[..len].copy_from_slice(&word[..len]);
        letters.make_ascii_uppercase();
        Self { letters, len }
    }

    #[inline]
    pub fn get(&self) -> &[u8] {
        &self.letters[..self.len]
    }
}

/// A walk over a command's options.
pub struct Options<'a> {
    args: Args<'a>,
    next: usize,
}

impl<'a> Options<'a> {
    /// The options start at position `first` of `args`.
    pub fn new(args: Args<'a>, first: usize) -> Self {
        Self { args, next: first }
    }

    #[inline]
    pub fn keyword(&mut self) -> Option<Keyword> {
        self.value().ok().map(Keyword::new)
    }

    /// The argument that must follow the latest keyword.
    #[inline]
    pub fn value(&mut self) -> Result<&'a [u8], Error> {
        let value = self.args.get(self.next).ok_or(Error::Syntax)?;
        self.next += 1;
        Ok(value)
    }

    /// Where that argument is. Unlike its bytes, this stays good from one slice to the next.
    pub fn value_position(&mut self) -> Result<usize, Error> {
        self.value().map(|_| self.next - 1)
    }
}

/// One of the four ways to state an expiry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeUnit {
    millis: i64,
    absolute: bool,
}

impl TimeUnit {
    pub const EX: Self = Self { millis: 1000, absolute: false };
    pub const PX: Self = Self { millis: 1, absolute: false };
    pub const EXAT: Self = Self { millis: 1000, absolute: true };
    pub const PXAT: Self = Self { millis: 1, absolute: true };

    pub fn named(keyword: &[u8]) -> Option<Self> {
        match keyword {
            b"EX" => Some(Self::EX),
            b"PX" => Some(Self::PX),
            b"EXAT" => Some(Self::EXAT),
            b"PXAT" => Some(Self::PXAT),
            _ => None,
        }
    }

    /// The Unix time in milliseconds that `amount` stands for, unless that overflows.
    pub fn deadline(self, amount: i64, now: u64) -> Option<i64> {
        amount.checked_mul(self.millis)?.checked_add_unsigned(self.origin(now))
    }

    /// The reverse, to the nearest unit.
    pub fn amount(self, deadline: u64, now: u64) -> i64 {
        let unit = self.millis.unsigned_abs();
        let amount = deadline.saturating_sub(self.origin(now)).saturating_add(unit / 2) / unit;
        i64::try_from(amount).unwrap_or(i64::MAX)
    }

    fn origin(self, now: u64) -> u64 {
        if self.absolute { 0 } else { now }
    }
}
