//! Random ranks, one at a time.

use std::collections::BTreeSet;

use fastrand::Rng;

/// With a sample of at least one rank in this many, it pays to consider each rank in turn.
const DENSE: usize = 16;

/// Every rank is as likely as any other. A clone gives the same ranks.
#[derive(Clone)]
pub struct Sample {
    rng: Rng,
    len: usize,
    left: usize,
    method: Method,
}

#[derive(Clone)]
enum Method {
    Repeating,
    /// The ranks below `next` have had their chance.
    InTurn {
        next: usize,
    },
    /// A tree, as that grows without long steps.
    Redrawing {
        drawn: BTreeSet<usize>,
    },
}

impl Sample {
    /// `count` different ranks below `len`, or all if there are fewer.
    pub fn distinct(len: usize, count: usize, seed: u64) -> Self {
        let method = match count {
            0 | 1 => Method::Repeating,
            _ if count >= len / DENSE => Method::InTurn { next: 0 },
            _ => Method::Redrawing { drawn: BTreeSet::new() },
        };
        Self { rng: Rng::with_seed(seed), len, left: count.min(len), method }
    }

    /// `count` ranks below `len` that may repeat, or none if `len` is zero.
    pub fn repeating(len: usize, count: usize, seed: u64) -> Self {
        let left = if len == 0 { 0 } else { count };
        Self { rng: Rng::with_seed(seed), len, left, method: Method::Repeating }
    }
}

impl Iterator for Sample {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        let wanted = self.left;
        self.left = wanted.checked_sub(1)?;
        loop {
            match &mut self.method {
                Method::Repeating => return Some(self.rng.usize(..self.len)),
                Method::InTurn { next } => {
                    let rank = *next;
                    *next += 1;
                    if self.rng.usize(..self.len - rank) < wanted {
                        return Some(rank);
                    }
                }
                Method::Redrawing { drawn } => {
                    let rank = self.rng.usize(..self.len);
                    if drawn.insert(rank) {
                        return Some(rank);
                    }
                }
            }
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl ExactSizeIterator for Sample {}
