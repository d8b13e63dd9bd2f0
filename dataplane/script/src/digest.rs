//! The SHA-1 that names a script.

use std::fmt;

use sha1::{Digest as _, Sha1};

/// A SHA-1, as its forty digits in lower case.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Digest([u8; 40]);

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        let mut hasher = Hasher::default();
        hasher.update(bytes);
        hasher.finish()
    }

    /// Takes any forty bytes, in either case: what is not a digest names no script.
    #[inline]
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut digits: [u8; 40] = text.try_into().ok()?;
        digits.make_ascii_lowercase();
        Some(Self(digits))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_ascii().fmt(f)
    }
}

/// Makes a [`Digest`] a piece at a time.
#[derive(Default)]
pub struct Hasher(Sha1);

impl Hasher {
    pub fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    pub fn finish(&mut self) -> Digest {
        let hash = self.0.finalize_reset();
        Digest(std::array::from_fn(|place| {
            let shift = if place % 2 == 0 { 4 } else { 0 };
            b"0123456789abcdef"[usize::from(hash[place / 2] >> shift & 15)]
        }))
    }
}
