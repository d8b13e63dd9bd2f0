//! Redis's glob patterns: `*`, `?`, `[a-z]`, `[^abc]`, and `\` to escape.
//!
//! Matching neither recurses nor allocates. It takes at most [`worst_case_steps`], which is
//! quadratic: a caller that takes both lengths from a client goes in steps, with a [`Match`].

/// Whether `pattern` matches the whole of `text`.
pub fn matches(pattern: &[u8], text: &[u8]) -> bool {
    Match::default().advance(pattern, text, usize::MAX) == Some(true)
}

/// Like [`matches()`], with ASCII letters of either case alike.
pub fn matches_ignore_case(pattern: &[u8], text: &[u8]) -> bool {
    Match::default().run(pattern, text, usize::MAX, |byte| byte.to_ascii_lowercase()) == Some(true)
}

/// An upper bound on the bytes of the pattern that one match looks at.
pub fn worst_case_steps(pattern_len: usize, text_len: usize) -> usize {
    pattern_len.saturating_mul(text_len.saturating_add(1))
}

/// How far the matching of one text has come.
#[derive(Clone, Copy, Debug, Default)]
pub struct Match {
    /// Places in the pattern and in the text.
    at: (usize, usize),
    /// Where to try again. Only the last star is ever retried: whatever an earlier one could
    /// take, it can take too.
    retry: Option<(usize, usize)>,
}

impl Match {
    /// Looks at about `steps` bytes of the pattern. `None` if it should be called again with the
    /// same pattern and text; after an answer it is ready for others.
    pub fn advance(&mut self, pattern: &[u8], text: &[u8], steps: usize) -> Option<bool> {
        self.run(pattern, text, steps, |byte| byte)
    }

    fn run(
        &mut self,
        pattern: &[u8],
        text: &[u8],
        mut steps: usize,
        fold: impl Fn(u8) -> u8 + Copy,
    ) -> Option<bool> {
        let Self { mut at, mut retry } = std::mem::take(self);
        while let Some(&byte) = text.get(at.1) {
            if steps == 0 {
                *self = Self { at, retry };
                return None;
            }
            let (accepted, len) = match &pattern[at.0..] {
                [b'*'] => return Some(true),
                [b'*', ..] => {
                    at.0 += 1;
                    retry = Some((at.0, at.1 + 1));
                    steps -= 1;
                    continue;
                }
                rest => step(rest, fold(byte), fold),
            };
            steps = steps.saturating_sub(len.max(1));
            at = match retry {
                _ if accepted => (at.0 + len, at.1 + 1),
                Some(untried) => {
                    retry = Some((untried.0, untried.1 + 1));
                    untried
                }
                None => return Some(false),
            };
        }
        Some(pattern[at.0..].iter().all(|&byte| byte == b'*'))
    }
}

/// Whether the pattern's first element accepts `byte`, and that element's length.
fn step(pattern: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> (bool, usize) {
    let (accepted, rest) = match pattern {
        [] => (false, pattern),
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', rest @ ..] => {
            let (found, rest) = class(rest, byte, fold);
            (!found, rest)
        }
        [b'[', rest @ ..] => class(rest, byte, fold),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (fold(*literal) == byte, rest),
    };
    (accepted, pattern.len() - rest.len())
}

/// Whether a class holds `byte`, and what follows the class. As in Redis, the end of the pattern
/// closes a class, and a range may run backwards.
fn class(mut pattern: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> (bool, &[u8]) {
    let mut found = false;
    loop {
        let (from, to, rest) = match pattern {
            [] => return (found, pattern),
            [b']', rest @ ..] => return (found, rest),
            [b'\\', one, rest @ ..] => (one, one, rest),
            [from, b'-', to, rest @ ..] => (from, to, rest),
            [one, rest @ ..] => (one, one, rest),
        };
        found |= (fold(*from.min(to))..=fold(*from.max(to))).contains(&byte);
        pattern = rest;
    }
}
