//! Numbers as Redis reads and prints them.

use std::fmt::{self, Write};

/// Reads an integer as strictly as Redis does: no space, plus sign, leading zero or `-0`. So
/// the text is accepted exactly when printing the result gives it back.
#[inline]
pub fn parse_integer(text: &[u8]) -> Option<i64> {
    match text {
        b"0" => Some(0),
        [b'1'..=b'9', ..] => i64::try_from(magnitude(text)?).ok(),
        [b'-', b'1'..=b'9', ..] => 0i64.checked_sub_unsigned(magnitude(&text[1..])?),
        _ => None,
    }
}

#[inline]
fn magnitude(digits: &[u8]) -> Option<u64> {
    digits.iter().try_fold(0u64, |sum, &byte| {
        let digit = char::from(byte).to_digit(10)?;
        sum.checked_mul(10)?.checked_add(digit.into())
    })
}

/// A double as Redis 7.0 prints it, which is C's `%.17g`. It lives on the stack.
#[derive(Clone, Copy, Debug, Default)]
pub struct DoubleText {
    /// The longest is a sign, 17 digits, a point and `e-308`.
    bytes: [u8; 24],
    len: usize,
}

impl DoubleText {
    pub fn new(value: f64) -> Self {
        Self::with_digits(value, 17)
    }

    /// With another precision, from 1 to 17.
    pub fn with_digits(value: f64, digits: u8) -> Self {
        let digits = digits.clamp(1, 17);
        let mut text = Self::default();
        if value.is_nan() {
            text.push(b"nan");
        } else if value.is_infinite() {
            text.push(if value > 0.0 { b"inf" } else { b"-inf" });
        } else if is_whole(value, digits) {
            text.push(itoa::Buffer::new().format(value as i64).as_bytes());
        } else {
            text.push_finite(value, digits.into());
        }
        text
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }

    fn push_finite(&mut self, value: f64, digits: i64) {
        self.print(format_args!("{value:.*e}", digits as usize - 1));
        let mantissa_len = self.as_bytes().iter().take_while(|byte| **byte != b'e').count();
        let exponent = parse_integer(&self.as_bytes()[mantissa_len + 1..]).unwrap_or(0);
        if (-4..digits).contains(&exponent) {
            self.len = 0;
            self.print(format_args!("{value:.*}", (digits - 1 - exponent) as usize));
            self.trim_fraction();
        } else {
            self.len = mantissa_len;
            self.trim_fraction();
            self.print(format_args!("e{exponent:+03}"));
        }
    }

    fn trim_fraction(&mut self) {
        if self.as_bytes().contains(&b'.') {
            while self.as_bytes().ends_with(b"0") {
                self.len -= 1;
            }
            self.len -= usize::from(self.as_bytes().ends_with(b"."));
        }
    }

    fn print(&mut self, text: fmt::Arguments<'_>) {
        struct Sink<'a>(&'a mut DoubleText);
        impl Write for Sink<'_> {
            fn write_str(&mut self, part: &str) -> fmt::Result {
                self.0.push(part.as_bytes());
                Ok(())
            }
        }
        // Neither the sink nor a number's formatting can fail.
        let _ = Sink(self).write_fmt(text);
    }

    fn push(&mut self, part: &[u8]) {
        self.bytes[self.len..][..part.len()].copy_from_slice(part);
        self.len += part.len();
    }
}

/// Whether `value` prints as an integer of at most so many digits. Negative zero does not.
fn is_whole(value: f64, digits: u8) -> bool {
    let whole = value as i64;
    (whole as f64).to_bits() == value.to_bits() && whole.unsigned_abs() < 10u64.pow(digits.into())
}
