//! A client's glob pattern, with a bound on the work of matching it.

use larder_protocol::glob::{self, Match};

use super::Error;
use crate::budget::{Budget, Work};

/// The work of one step of a match.
pub const MATCH_STEP: usize = 16 << 10;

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

    /// `None` if it should be called again with the same text and `progress`.
    pub fn matches(
        &self,
        text: &[u8],
        progress: &mut Match,
        budget: &mut Budget,
    ) -> Result<Option<bool>, Error> {
        let steps = self.steps(text);
        if steps > MAX_STEPS {
            return Err(Error::Invalid(
                "the pattern is too costly: its length after the first * times a key's length passes 4194304",
            ));
        }
        budget.charge(steps.min(MATCH_STEP) as Work);
        // In Redis, two stars do not match the empty string.
        let may_match = !text.is_empty() || self.bytes.len() <= 1;
        Ok(progress.advance(self.bytes, text, MATCH_STEP).map(|matches| matches && may_match))
    }
}
