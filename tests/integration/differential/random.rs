//! Awkward arguments, from a seed. The pools are small, so that commands meet each other's keys.

use fastrand::Rng;

use super::Command;

#[rustfmt::skip]
const INTEGERS: &[&str] = &[
    "2147483647", "2147483648", "-2147483649", "4294967296", "9223372036854775806",
    "9223372036854775807", "9223372036854775808", "-9223372036854775807", "-9223372036854775808",
    "-9223372036854775809", "18446744073709551616",
];
const NOT_INTEGERS: &[&str] = &["", "-", "-0", "+1", "01", " 1", "1 ", "1.0", "1e3", "0x1", "one"];

#[rustfmt::skip]
const FLOATS: &[&str] = &[
    "0.1", "0.2", "-0.3", "1.5", "-2.25", ".5", "5.", "+3", "-0", "-0.0", "1e3", "1E-3", "3.0e10",
    "1e17", "1e-17", "123456789.123456789", "9007199254740993", "1e308", "-1e308", "1e400", "5e-324",
    "0x1p4", "inf", "+inf", "-inf", "Infinity", "nan", "", " 1", "1 ", "1e", "1,5", "one",
];

/// What a mangled command gets. None is a small positive number, which could be a short expiry.
const JUNK: &[&[u8]] =
    &[b"", b"junk", b"0", b"-1", b"1.5", b"\xff\r\n", b"NX", b"99999999999999999999"];

const WORDS: &[&[u8]] =
    &[b"", b"a", b"b", b"c", b"ab", b"B", b"a b", b"\0", b"\0\xff\r\n", b"caf\xc3\xa9", b"[a]*"];

/// Lengths on both sides of where either server changes how it stores or copies a value.
const LONG: &[usize] = &[65, 300, 4095, 8193, 16_384, 32_768, 32_769, 70_000];

pub struct Gen {
    pub rng: Rng,
    /// Keys that [`Self::key_of`] has given out.
    typed_keys: Vec<Vec<u8>>,
}

impl Gen {
    pub fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(seed), typed_keys: Vec::new() }
    }

    /// Starts a command. `name` may hold a subcommand too, after a space.
    pub fn command(&mut self, name: &str) -> Command<'_> {
        Command::new(self, name)
    }

    pub fn one_in(&mut self, chances: u32) -> bool {
        self.rng.u32(..chances) == 0
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    /// A key that may hold any type.
    pub fn key(&mut self) -> Vec<u8> {
        match self.rng.u32(..12) {
            0..4 if !self.typed_keys.is_empty() => {
                self.typed_keys[self.rng.usize(..self.typed_keys.len())].clone()
            }
            4 => b"k".repeat(self.pick(&[255, 256, 2000])),
            5..7 => self.pick(WORDS).into(),
            _ => self.pick(&["a", "b", "c"]).into(),
        }
    }

    /// A key that is mostly used for `kind`, so that a collection lives long enough to grow.
    pub fn key_of(&mut self, kind: &str) -> Vec<u8> {
        if self.one_in(8) {
            return self.key();
        }
        let key = format!("{kind}:{}", self.rng.u32(..3)).into_bytes();
        if !self.typed_keys.contains(&key) {
            self.typed_keys.push(key.clone());
        }
        key
    }

    /// A field or an element.
    pub fn member(&mut self) -> Vec<u8> {
        match self.rng.u32(..16) {
            0 => b"m".repeat(self.pick(&[64, 65, 300])),
            1 => self.integer(),
            2..7 => self.index(),
            _ => self.pick(WORDS).into(),
        }
    }

    pub fn value(&mut self) -> Vec<u8> {
        match self.rng.u32(..24) {
            0 => {
                let mut bytes = vec![0; self.pick(LONG)];
                self.rng.fill(&mut bytes);
                bytes
            }
            1..9 => self.integer(),
            9..13 => self.float(),
            _ => self.pick(WORDS).into(),
        }
    }

    /// Small, at the edge of some width, or not quite an integer.
    pub fn integer(&mut self) -> Vec<u8> {
        match self.rng.u32(..10) {
            0 => self.pick(NOT_INTEGERS).into(),
            1..4 => self.pick(INTEGERS).into(),
            _ => self.rng.i32(-100..100).to_string().into(),
        }
    }

    /// Mostly near one end of something short.
    pub fn index(&mut self) -> Vec<u8> {
        if self.one_in(8) { self.integer() } else { self.rng.i32(-7..8).to_string().into() }
    }

    /// Never hugely negative, which asks Redis for an endless reply.
    pub fn count(&mut self) -> Vec<u8> {
        match self.rng.u32(..12) {
            0 => self.pick(NOT_INTEGERS).into(),
            1 => self.pick(&["1000", "4294967296", "9223372036854775808"]).into(),
            _ => self.rng.i32(-3..8).to_string().into(),
        }
    }

    pub fn float(&mut self) -> Vec<u8> {
        match self.rng.u32(..4) {
            0 => self.rng.i32(-5..6).to_string().into(),
            1 => format!("{:.3}", self.rng.f64() * 20.0 - 10.0).into(),
            _ => self.pick(FLOATS).into(),
        }
    }

    /// A glob, which may be malformed.
    pub fn pattern(&mut self) -> Vec<u8> {
        let parts = ["*", "*", "?", "a", "b", "k", "[a-c]", "[^a]", "[c-a]", "\\", "[", "]", "\\*"];
        (0..self.rng.u32(..4)).flat_map(|_| self.pick(&parts).bytes()).collect()
    }

    pub fn junk(&mut self) -> Vec<u8> {
        self.pick(JUNK).into()
    }

    /// Commands and their keywords are the same in any letter case.
    pub fn spell(&mut self, word: &str) -> Vec<u8> {
        if self.one_in(4) { word.to_ascii_lowercase().into() } else { word.into() }
    }
}
