//! The 80-bit floats that Redis adds in `INCRBYFLOAT`. With 64 bits, 0.1 + 0.2 would not print as 0.3.

use std::fmt;

use rustc_apfloat::ieee::X87DoubleExtended;
use rustc_apfloat::{Float, Round, Status, StatusAnd};

use crate::budget::Work;

/// About what reading or printing one digit costs, with floats done in software.
pub const DIGIT: Work = 200;

/// The longest text that is a number. The largest finite one has 4,933 digits.
pub const MAX_TEXT_LEN: usize = 5 * 1024 - 1;
const DECIMALS: usize = 17;

/// Never NaN.
#[derive(Clone, Copy, Default)]
pub struct LongDouble(X87DoubleExtended);

impl LongDouble {
    /// Takes what C's `strtold` takes whole and in range, but for NaN and leading space.
    pub fn parse(text: &[u8]) -> Option<Self> {
        if text.len() > MAX_TEXT_LEN {
            return None;
        }
        let parsed = read::<X87DoubleExtended>(str::from_utf8(text).ok()?)?;
        is_in_range(&parsed).then_some(Self(parsed.value))
    }

    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// `None` unless the sum is finite.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        let sum = (self.0 + other.0).value;
        sum.is_finite().then_some(Self(sum))
    }
}

/// Prints a finite number as `%.17Lf` does, less the zeros at the end and the sign of a zero.
impl fmt::Display for LongDouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The number is significand / 2^shift.
        let bits = self.0.to_bits();
        let significand = u128::from(bits as u64);
        let shift = 16383 + 63 - ((bits >> 64) as i32 & 0x7fff);
        if shift <= 0 {
            // A whole number. With room for every digit and zero, the crate prints it exactly.
            return write!(f, "{:MAX_TEXT_LEN$.MAX_TEXT_LEN$}", self.0);
        }
        let one = 10u128.pow(DECIMALS as u32);
        let scaled = shift_to_nearest_even(significand * one, shift.min(127) as u32);
        let sign = if self.0.is_negative() && scaled != 0 { "-" } else { "" };
        let text = format!("{sign}{}.{:0DECIMALS$}", scaled / one, scaled % one);
        f.write_str(text.trim_end_matches('0').trim_end_matches('.'))
    }
}

fn shift_to_nearest_even(value: u128, shift: u32) -> u128 {
    let odd = (value >> shift) & 1;
    (value + (1 << (shift - 1)) - 1 + odd) >> shift
}

/// Reads a float of any width in C's grammar, but for NaN and leading space.
pub fn read<F: Float>(text: &str) -> Option<StatusAnd<F>> {
    let text = text.to_ascii_lowercase();
    let magnitude = match without_sign(&text) {
        "inf" | "infinity" => Status::OK.and(F::INFINITY),
        digits => finite(digits)?,
    };
    Some(magnitude.map(|value| if text.starts_with('-') { -value } else { value }))
}

/// False if the number has overflowed or vanished.
pub fn is_in_range<F: Float>(parsed: &StatusAnd<F>) -> bool {
    let is_extreme = parsed.value.is_zero() || parsed.value.is_infinite();
    !(is_extreme && parsed.status.contains(Status::INEXACT))
}

/// The grammar is checked here, since the crate's differs from C's at the edges.
fn finite<F: Float>(text: &str) -> Option<StatusAnd<F>> {
    let (prefix, rest, radix, marker) = match text.strip_prefix("0x") {
        Some(rest) => ("0x", rest, 16, 'p'),
        None => ("", text, 10, 'e'),
    };
    let (mantissa, exponent) = rest.split_once(marker).unwrap_or((rest, "0"));
    let all_digits =
        |text: &str, radix| !text.is_empty() && text.chars().all(|c| c.is_digit(radix));
    if !all_digits(&mantissa.replacen('.', "", 1), radix) || !all_digits(without_sign(exponent), 10)
    {
        return None;
    }
    // An exponent that does not fit is out of range, unless the mantissa is zero.
    let extreme = if exponent.starts_with('-') { -i16::MAX } else { i16::MAX };
    let text = format!("{prefix}{mantissa}{marker}{}", exponent.parse().unwrap_or(extreme));
    F::from_str_r(&text, Round::NearestTiesToEven).ok()
}

fn without_sign(text: &str) -> &str {
    text.strip_prefix(['+', '-']).unwrap_or(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(a: &str, b: &str) -> Option<String> {
        let [a, b] = [a, b].map(|text| LongDouble::parse(text.as_bytes()).unwrap());
        a.checked_add(b).map(|sum| sum.to_string())
    }

    #[test]
    fn sums_print_as_in_redis() {
        for (a, b, printed) in [
            ("0.1", "0.2", "0.3"),
            ("10.50", "0.1", "10.6"),
            ("5.0e3", "2.0E2", "5200"),
            ("-1e-30", "0", "0"),
            ("0x10", "-.5", "15.5"),
            ("1e20", "0", "100000000000000000000"),
            ("-1e30", "0", "-1000000000000000000024696061952"),
            ("0e99999999999", "+1.", "1"),
        ] {
            assert_eq!(sum(a, b).unwrap(), printed, "{a} + {b}");
        }
        assert_eq!(sum("1e4932", "0").unwrap().len(), 4933);
        assert_eq!(sum("1e4932", "1e4932"), None);
        assert_eq!(sum("Inf", "-INFINITY"), None);
    }

    #[test]
    fn what_c_does_not_take_whole_is_refused() {
        let texts =
            ["", ".", "1e", "1e+", " 1", "1 ", "nan", "--1", "0x", "1.2.3", "1e5000", "1e-5000"];
        for text in texts {
            assert!(LongDouble::parse(text.as_bytes()).is_none(), "{text:?}");
        }
    }
}
