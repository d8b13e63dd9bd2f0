//! Builds a command from random parts, and says how its replies are to be compared.

#![allow(dead_code, reason = "a toolkit: each family takes what it needs")]

use std::ops::Range;

use super::Gen;
use super::judge::Judge;
use crate::support::Reply;

/// One command in this many loses, gains or swaps an argument.
const MANGLED: u32 = 12;

/// Commands that are sent one after another.
pub struct Step(pub Vec<Request>);

pub struct Request {
    pub args: Vec<Vec<u8>>,
    pub judge: Judge,
}

impl Step {
    pub fn then(mut self, next: Self) -> Self {
        self.0.extend(next.0);
        self
    }
}

pub struct Command<'a> {
    g: &'a mut Gen,
    args: Vec<Vec<u8>>,
    /// How many arguments at the start are never mangled.
    fixed: usize,
}

impl<'a> Command<'a> {
    pub fn new(g: &'a mut Gen, name: &str) -> Self {
        let args: Vec<_> = name.split(' ').map(|word| g.spell(word)).collect();
        Self { g, fixed: args.len(), args }
    }

    pub fn arg(mut self, bytes: impl AsRef<[u8]>) -> Self {
        self.args.push(bytes.as_ref().to_vec());
        self
    }

    pub fn with<T: AsRef<[u8]>>(self, make: impl FnOnce(&mut Gen) -> T) -> Self {
        let bytes = make(self.g);
        self.arg(bytes)
    }

    pub fn key(self) -> Self {
        self.with(Gen::key)
    }

    pub fn key_of(self, kind: &str) -> Self {
        self.with(|g| g.key_of(kind))
    }

    pub fn member(self) -> Self {
        self.with(Gen::member)
    }

    pub fn value(self) -> Self {
        self.with(Gen::value)
    }

    pub fn integer(self) -> Self {
        self.with(Gen::integer)
    }

    pub fn index(self) -> Self {
        self.with(Gen::index)
    }

    pub fn count(self) -> Self {
        self.with(Gen::count)
    }

    pub fn float(self) -> Self {
        self.with(Gen::float)
    }

    pub fn pattern(self) -> Self {
        self.with(Gen::pattern)
    }

    /// One of some keywords.
    pub fn word(self, words: &[&str]) -> Self {
        let word = self.g.pick(words);
        self.with(|g| g.spell(word))
    }

    /// Adds a part half of the time.
    pub fn maybe(self, part: impl Fn(Self) -> Self) -> Self {
        self.some(0..2, part)
    }

    pub fn some(self, times: Range<usize>, part: impl Fn(Self) -> Self) -> Self {
        (0..self.g.rng.usize(times)).fold(self, |command, _| part(command))
    }

    /// Adds one of several parts.
    pub fn either(self, parts: &[fn(Self) -> Self]) -> Self {
        self.g.pick(parts)(self)
    }

    /// Keeps the command from being mangled.
    pub fn intact(self) -> Self {
        Self { fixed: usize::MAX, ..self }
    }

    /// The replies are the same bytes.
    pub fn exact(self) -> Step {
        self.end(Judge::Exact)
    }

    /// The replies have the same elements, in any order.
    pub fn unordered(self) -> Step {
        self.end(Judge::Unordered { width: 1 })
    }

    /// The same for a map, or a flat array of pairs.
    pub fn unordered_pairs(self) -> Step {
        self.end(Judge::Unordered { width: 2 })
    }

    /// For random replies: the same types and numbers of elements.
    pub fn shape(self) -> Step {
        self.end(Judge::Shape)
    }

    /// For replies that go by the clock: positive integers may differ by `tolerance`.
    pub fn near(self, tolerance: u64) -> Step {
        self.end(Judge::Near(tolerance))
    }

    /// `agree` gets Larder's reply and Redis's, even if they are errors.
    pub fn judged(self, agree: fn(&Reply, &Reply) -> bool) -> Step {
        self.end(Judge::Custom(agree))
    }

    /// Follows each server's cursor to its end, and compares all that was found.
    pub fn scanned(mut self, cursor: usize) -> Step {
        let in_pairs = matches!(&self.args[0].to_ascii_uppercase()[..], b"HSCAN" | b"ZSCAN");
        self.fixed = self.fixed.max(cursor + 1);
        self.end(Judge::Scan { cursor, width: 1 + usize::from(in_pairs) })
    }

    fn end(self, judge: Judge) -> Step {
        let Self { g, mut args, fixed } = self;
        if fixed <= args.len() && g.one_in(MANGLED) {
            let place = g.rng.usize(fixed..=args.len());
            if place == args.len() {
                args.push(g.junk());
            } else if g.one_in(2) {
                args[place] = g.junk();
            } else {
                args.remove(place);
            }
        }
        Step(vec![Request { args, judge }])
    }
}
