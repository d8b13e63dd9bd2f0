//! A client's glob pattern, with a bound on the work of matching it.

use larder_protocol::glob;

use super::Error;
use crate::budget::{Budget, Work};

/// The most work that one match may take: a few milliseconds.
const MAX_STEPS: usize = 1 << 22;

/// No key is longer.
const MAX_LEN: usize = 64 << 10;

#[derive(Clone, Copy)]
pub struct Pattern<'a> {
    bytes: &'a [u8],
    /// The length of the part behind the first star, which alone is tried more than once.
    retried: usize,
}

impl<'a> Pattern<'a> {
    pub fn new(bytes: &'a [u8]) -> Result<Self, Error> {
        if bytes.len() > MAX_LEN {
            return Err(Error::Invalid("the pattern is too long: the limit is 65536 bytes"));
        }
        let star = bytes.iter().position(|byte| *byte == b'*');
        let retried = star.map_or(0, |star| bytes.len() - star - 1);
        Ok(Self { bytes, retried })
    }

    /// The most work that matching `text` can take.
    pub fn steps(&self, text: &[u8]) -> usize {
        self.bytes.len() + glob::worst_case_steps(self.retried, text.len())
    }

    pub fn matches(&self, text: &[u8], budget: &mut Budget) -> Result<bool, Error> {
        let steps = self.steps(text);
        if steps > MAX_STEPS {
            return Err(Error::Invalid(
                "the pattern is too costly: its length after the first * times a key's length passes 4194304",
            ));
        }
        budget.charge(steps as Work);
        // In Redis, two stars do not match the empty string.
        Ok(glob::matches(self.bytes, text) && (!text.is_empty() || self.bytes.len() <= 1))
    }
}
