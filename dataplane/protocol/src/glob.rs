//! Redis's glob patterns: `*`, `?`, `[a-z]`, `[^abc]`, and `\` to escape.
//!
//! Matching neither recurses nor allocates. It takes at most [`worst_case_steps`], which is
//! quadratic: a caller that takes both lengths from a client must bound that figure.

/// Whether `pattern` matches the whole of `text`.
pub fn matches(pattern: &[u8], text: &[u8]) -> bool {
    run(pattern, text, |byte| byte)
}

/// Like [`matches()`], with ASCII letters of either case alike.
pub fn matches_ignore_case(pattern: &[u8], text: &[u8]) -> bool {
    run(pattern, text, |byte| byte.to_ascii_lowercase())
}

/// An upper bound on the bytes of the pattern that one match looks at.
pub fn worst_case_steps(pattern_len: usize, text_len: usize) -> usize {
    pattern_len.saturating_mul(text_len.saturating_add(1))
}

fn run<'a>(mut pattern: &'a [u8], mut text: &'a [u8], fold: impl Fn(u8) -> u8 + Copy) -> bool {
    // Only the last star is ever retried: whatever an earlier one could take, it can take too.
    let mut retry: Option<(&[u8], &[u8])> = None;
    while let [byte, text_rest @ ..] = text {
        match pattern {
            [b'*'] => return true,
            [b'*', rest @ ..] => {
                pattern = rest;
                retry = Some((rest, text_rest));
            }
            _ => match (step(pattern, fold(*byte), fold), retry) {
                (Some(rest), _) => (pattern, text) = (rest, text_rest),
                (None, Some((after_star, untried))) => {
                    (pattern, text) = (after_star, untried);
                    retry = untried.get(1..).map(|later| (after_star, later));
                }
                (None, None) => return false,
            },
        }
    }
    pattern.iter().all(|&byte| byte == b'*')
}

/// The rest of the pattern, if its first element accepts `byte`.
fn step(pattern: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> Option<&[u8]> {
    let (accepted, rest) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', rest @ ..] => {
            let (found, rest) = class(rest, byte, fold);
            (!found, rest)
        }
        [b'[', rest @ ..] => class(rest, byte, fold),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (fold(*literal) == byte, rest),
    };
    accepted.then_some(rest)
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
