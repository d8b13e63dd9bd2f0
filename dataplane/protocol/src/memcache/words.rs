//! The words of a command line, and the numbers in them.

use std::str::FromStr;

/// Splits at spaces, and only there.
#[derive(Clone, Copy)]
pub struct Words<'a>(pub &'a [u8]);

impl<'a> Iterator for Words<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let rest = &self.0[self.0.iter().position(|&byte| byte != b' ')?..];
        let len = rest.iter().position(|&byte| byte == b' ').unwrap_or(rest.len());
        self.0 = &rest[len..];
        Some(&rest[..len])
    }
}

#[inline]
pub fn number<T: FromStr>(word: &[u8]) -> Option<T> {
    str::from_utf8(word).ok()?.parse().ok()
}

/// Reads a value as `incr` does: a decimal number, which white space may pad or end.
pub fn parse_counter(value: &[u8]) -> Option<u64> {
    /// A longer value is not searched for its number.
    const MAX_LEN: usize = 256;
    let text = Some(value).filter(|value| value.len() <= MAX_LEN)?.trim_ascii_start();
    number(text.split(u8::is_ascii_whitespace).next()?)
}
