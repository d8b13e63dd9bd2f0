//! Reads the scores of sorted sets, as Redis does with C's `strtod`.

use rustc_apfloat::Float;
use rustc_apfloat::ieee::Double;

use super::Error;
use super::long_double::{self, DIGIT, MAX_TEXT_LEN};
use crate::budget::{Budget, Work};

/// A longer decimal may need arithmetic on big numbers.
const MAX_CHEAP_LEN: usize = 24;

/// One end of a range of scores.
#[derive(Clone, Copy)]
pub struct Bound {
    pub score: f64,
    pub is_exclusive: bool,
}

/// A score to store. It is not NaN, and has neither overflowed nor vanished.
#[inline]
pub fn parse(text: &[u8], budget: &mut Budget) -> Result<f64, Error> {
    match number(text, budget) {
        Some((score, true)) => Ok(score),
        _ => Err(Error::NotFloat),
    }
}

/// Redis is more lenient here: space may lead, nothing at all is zero, and a NUL ends the text.
pub fn bound(text: &[u8], budget: &mut Budget) -> Result<Bound, Error> {
    let len = text.iter().take(MAX_TEXT_LEN + 2).take_while(|byte| **byte != 0).count();
    let (is_exclusive, text) = match &text[..len] {
        [b'(', rest @ ..] => (true, rest),
        text => (false, text),
    };
    let spaces = text.iter().take_while(|byte| matches!(byte, b' ' | b'\t'..=b'\r')).count();
    let score = match text.len() {
        0 => Some(0.0),
        1..=MAX_TEXT_LEN => number(&text[spaces..], budget).map(|(score, _)| score),
        _ => None,
    };
    let score = score.ok_or(Error::Invalid("min or max is not a float"))?;
    Ok(Bound { score, is_exclusive })
}

/// Any number but NaN, and whether it was within the range of a double.
#[inline]
fn number(text: &[u8], budget: &mut Budget) -> Option<(f64, bool)> {
    let text = str::from_utf8(Some(text).filter(|text| text.len() <= MAX_TEXT_LEN)?).ok()?;
    if text.len() <= MAX_CHEAP_LEN
        && let Ok(score) = text.parse::<f64>()
        && (score.is_normal() || matches!(text, "0" | "0.0" | "-inf" | "+inf"))
    {
        return Some((score, true));
    }
    unusual_number(text, budget)
}

#[cold]
fn unusual_number(text: &str, budget: &mut Budget) -> Option<(f64, bool)> {
    budget.charge(text.len() as Work * DIGIT);
    let parsed = long_double::read::<Double>(text)?;
    Some((f64::from_bits(parsed.value.to_bits() as u64), long_double::is_in_range(&parsed)))
}
