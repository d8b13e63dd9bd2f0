use larder_protocol::glob::{Match, matches, matches_ignore_case};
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
        let mut progress = Match::default();
        let in_steps = (0..100).find_map(|_| progress.advance(&pattern, &text, 1));
        assert_eq!(in_steps, Some(model(&pattern, &text)), "{pattern:?} {text:?}");
    }
}

#[test]
fn many_stars_neither_explode_nor_overflow_the_stack() {
    let (pattern, text) = ("a*".repeat(100_000) + "b", "a".repeat(200_000));
    assert!(!matches(pattern.as_bytes(), text.as_bytes()));
    assert!(matches(pattern.as_bytes(), (text + "b").as_bytes()));
}

#[test]
fn a_costly_match_stops_after_its_steps() {
    let (pattern, text) = (format!("*{}b", "a".repeat(100)), "a".repeat(1100));
    let mut progress = Match::default();
    let steps =
        std::iter::repeat_with(|| progress.advance(pattern.as_bytes(), text.as_bytes(), 1000));
    assert!((100..110).contains(&steps.take_while(Option::is_none).count()));
}
