use larder_protocol::glob::{matches, matches_ignore_case};
use rand::{SeedableRng, rngs::StdRng};

use crate::jumble;

#[test]
fn patterns_mean_what_they_do_in_redis() {
    for (pattern, hit, miss) in [
        ("", "", "a"),
        ("h?llo", "hello", "hllo"),
        ("h*llo", "hllllo", "hellos"),
        ("a**", "a", "ba"),
        ("h[ae]llo", "hallo", "hillo"),
        ("h[^e]llo", "hallo", "hello"),
        ("[a-c]", "b", "d"),
        ("[c-a]", "b", "-"),
        (r"[\]]", "]", "\\"),
        (r"\*", "*", "a"),
        ("a\\", "a\\", "a"),
        ("[ab", "b", "["),
        ("[^", "x", ""),
        ("key", "key", "KEY"),
    ] {
        assert!(matches(pattern.as_bytes(), hit.as_bytes()), "{pattern} {hit}");
        assert!(!matches(pattern.as_bytes(), miss.as_bytes()), "{pattern} {miss}");
    }
    assert!(matches_ignore_case(b"MAX*[A-Z]", b"maxMemory"));
}

#[test]
fn agrees_with_plain_backtracking() {
    fn model(pattern: &[u8], text: &[u8]) -> bool {
        match (pattern, text) {
            ([b'*', rest @ ..], _) => (0..=text.len()).any(|skip| model(rest, &text[skip..])),
            ([p, rest @ ..], [t, text @ ..]) => (p == t || *p == b'?') && model(rest, text),
            _ => pattern.is_empty() && text.is_empty(),
        }
    }
    let mut rng = StdRng::seed_from_u64(1);
    for _ in 0..20_000 {
        let (pattern, text) =
            (jumble(&mut rng, &["a", "b", "*", "?"], 6), jumble(&mut rng, &["a", "b"], 7));
        assert_eq!(matches(&pattern, &text), model(&pattern, &text), "{pattern:?} {text:?}");
    }
}

#[test]
fn many_stars_neither_explode_nor_overflow_the_stack() {
    let (pattern, text) = ("a*".repeat(100_000) + "b", "a".repeat(200_000));
    assert!(!matches(pattern.as_bytes(), text.as_bytes()));
    assert!(matches(pattern.as_bytes(), (text + "b").as_bytes()));
}
