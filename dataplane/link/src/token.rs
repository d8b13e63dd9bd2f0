//! Tokens: `lrd_<id>_<secret>`.
//!
//! The id finds the record, and the secret is checked against the record's hash. A fast hash is
//! enough, because nobody can search 256 random bits.

use std::fmt::{self, Write};
use std::str::FromStr;

use aws_lc_rs::{constant_time, digest, rand};
use zeroize::Zeroizing;

use crate::ids::TokenId;

const PREFIX: &str = "lrd_";
const ALPHABET: &[u8; 62] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
/// The fewest letters of [`ALPHABET`] that hold 256 bits.
const SECRET_LEN: usize = 43;
const TOKEN_LEN: usize = PREFIX.len() + 12 + 1 + SECRET_LEN;

/// A token with its secret. Only [`Token::reveal`] shows the secret.
#[derive(Clone)]
pub struct Token {
    id: TokenId,
    secret: Zeroizing<[u8; SECRET_LEN]>,
}

/// The text does not have the form of a token.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a token looks like lrd_<12 hex digits>_<43 letters and digits>")]
pub struct BadToken;

impl Token {
    /// Makes a token with a random id and secret.
    pub fn generate() -> Self {
        let mut secret = Zeroizing::new([0; SECRET_LEN]);
        secret.fill_with(random_letter);
        Self { id: TokenId::generate(), secret }
    }

    /// Reads a token as a client sends it.
    pub fn parse(text: &[u8]) -> Result<Self, BadToken> {
        let text = str::from_utf8(text).map_err(|_| BadToken)?;
        let rest = text.strip_prefix(PREFIX).ok_or(BadToken)?;
        let (id, secret) = rest.split_once('_').ok_or(BadToken)?;
        if !secret.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
            return Err(BadToken);
        }
        Ok(Self {
            id: id.parse().map_err(|_| BadToken)?,
            secret: Zeroizing::new(secret.as_bytes().try_into().map_err(|_| BadToken)?),
        })
    }

    /// The public part.
    pub fn id(&self) -> TokenId {
        self.id
    }

    /// SHA-256 of the secret: what is stored in its place.
    pub fn hash(&self) -> [u8; 32] {
        sha256(&*self.secret)
    }

    /// Whether the secret has this hash, found in constant time.
    pub fn matches(&self, hash: &[u8; 32]) -> bool {
        constant_time::verify_slices_are_equal(&self.hash(), hash).is_ok()
    }

    /// The whole token, to show to its owner.
    pub fn reveal(&self) -> Zeroizing<String> {
        // Sized once, so that growth leaves no copy behind.
        let mut text = Zeroizing::new(String::with_capacity(TOKEN_LEN));
        write!(text, "{PREFIX}{}_", self.id).expect("a String takes any text");
        text.extend(self.secret.iter().copied().map(char::from));
        text
    }
}

impl TokenId {
    pub fn generate() -> Self {
        let mut id = [0; 8];
        fill_random(&mut id[2..]);
        Self(u64::from_be_bytes(id))
    }
}

impl FromStr for Token {
    type Err = BadToken;

    fn from_str(text: &str) -> Result<Self, BadToken> {
        Self::parse(text.as_bytes())
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Token({PREFIX}{}_..)", self.id)
    }
}

/// Draws again past the alphabet's end, since wrapping around would favour its first letters.
fn random_letter() -> u8 {
    loop {
        let mut byte = [0];
        fill_random(&mut byte);
        if let Some(&letter) = ALPHABET.get(usize::from(byte[0] % 64)) {
            return letter;
        }
    }
}

pub fn sha256(bytes: &[u8]) -> [u8; 32] {
    let mut hash = [0; 32];
    hash.copy_from_slice(digest::digest(&digest::SHA256, bytes).as_ref());
    hash
}

pub fn fill_random(bytes: &mut [u8]) {
    rand::fill(bytes).expect("AWS-LC aborts rather than return without randomness");
}

#[cfg(test)]
mod tests {
    use super::*;

    const KNOWN: &str = "lrd_00000000002a_0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefg";

    #[test]
    fn a_revealed_token_parses_and_matches_only_its_own_hash() {
        let (token, other) = (Token::generate(), Token::generate());
        let parsed: Token = token.reveal().parse().unwrap();
        assert_eq!(token.reveal().len(), TOKEN_LEN);
        assert_eq!(parsed.id(), token.id());
        assert!(parsed.matches(&token.hash()));
        assert!(!parsed.matches(&other.hash()));
    }

    #[test]
    fn the_stored_hash_is_sha256_of_the_secret() {
        let token: Token = KNOWN.parse().unwrap();
        assert_eq!(token.id(), TokenId(42));
        assert_eq!(token.hash()[..8], 0x71d84b1859bad11a_u64.to_be_bytes());
    }

    #[test]
    fn malformed_tokens_are_refused() {
        for end in 0..KNOWN.len() {
            assert!(KNOWN[..end].parse::<Token>().is_err());
        }
        for (from, to) in [("lrd", "LRD"), ("2a", "2g"), ("fg", "fgh"), ("fg", "é")] {
            assert!(KNOWN.replace(from, to).parse::<Token>().is_err());
        }
    }

    #[test]
    fn debug_hides_the_secret() {
        let token: Token = KNOWN.parse().unwrap();
        assert_eq!(format!("{token:?}"), "Token(lrd_00000000002a_..)");
    }
}
