//! Stores keys of a 64-letter alphabet at six bits a letter: four letters in three bytes.

use std::ops::Deref;

const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789:-";
const OUTSIDE: u8 = 0xFF;

/// The longest key that is packed, so that one can be unpacked on the stack.
const LONGEST: usize = 128;

const CODES: [u8; 256] = {
    let mut codes = [OUTSIDE; 256];
    let mut code = 0;
    while code < ALPHABET.len() {
        codes[ALPHABET[code] as usize] = code as u8;
        code += 1;
    }
    codes
};

/// A key read back from an item.
pub struct StoredKey<'a>(Form<'a>);

enum Form<'a> {
    Plain(&'a [u8]),
    Unpacked([u8; LONGEST], usize),
}

pub(super) fn can_pack(key: &[u8]) -> bool {
    (4..=LONGEST).contains(&key.len()) && key.iter().all(|&byte| code(byte) != OUTSIDE)
}

#[inline]
pub(super) fn packed_len(letters: usize) -> usize {
    (letters * 6).div_ceil(8)
}

/// The packed bytes of a key that [`can_pack`].
pub(super) fn pack(key: &[u8]) -> impl Iterator<Item = u8> {
    let bytes = key.chunks(4).flat_map(|letters| {
        let bits = letters.iter().rev().fold(0, |bits, &byte| bits << 6 | u32::from(code(byte)));
        let [a, b, c, _] = bits.to_le_bytes();
        [a, b, c]
    });
    bytes.take(packed_len(key.len()))
}

/// Whether `packed` holds `key`, which has the right number of letters.
pub(super) fn matches(packed: &[u8], key: &[u8]) -> bool {
    packed.chunks(3).zip(key.chunks(4)).all(|(bytes, letters)| match letters.first_chunk() {
        Some(four) => unpack_group(bytes) == *four,
        None => unpack_group(bytes).starts_with(letters),
    })
}

#[inline]
fn code(byte: u8) -> u8 {
    CODES[usize::from(byte)]
}

#[inline]
fn unpack_group(bytes: &[u8]) -> [u8; 4] {
    let bits = bytes.iter().rev().fold(0, |bits, &byte| bits << 8 | usize::from(byte));
    [0, 6, 12, 18].map(|shift| ALPHABET[bits >> shift & 63])
}

impl<'a> StoredKey<'a> {
    #[inline]
    pub(super) fn plain(bytes: &'a [u8]) -> Self {
        Self(Form::Plain(bytes))
    }

    pub(super) fn unpack(packed: &[u8], letters: usize) -> Self {
        let mut key = [0; LONGEST];
        for (four, bytes) in key.as_chunks_mut().0.iter_mut().zip(packed.chunks(3)) {
            *four = unpack_group(bytes);
        }
        Self(Form::Unpacked(key, letters))
    }
}

impl Deref for StoredKey<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Form::Plain(bytes) => bytes,
            Form::Unpacked(bytes, len) => &bytes[..*len],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packed_key_reads_back_and_matches_only_itself() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in 4..=LONGEST {
            let key: Vec<u8> = (0..len).map(|_| ALPHABET[random.usize(..64)]).collect();
            assert!(can_pack(&key));
            let packed: Vec<u8> = pack(&key).collect();
            assert_eq!(packed.len(), packed_len(len));
            assert_eq!(&*StoredKey::unpack(&packed, len), key);
            assert!(matches(&packed, &key));
            for at in 0..len {
                let mut other = key.clone();
                other[at] ^= 1;
                assert!(!matches(&packed, &other), "letter {at} of {len}");
            }
        }
        assert!(!can_pack(b"has a space"));
        assert!(!can_pack(&[b'a'; LONGEST + 1]));
    }
}
