//! The memcache and HTTP parsers give the same result however their input is cut.

use larder_protocol::Protocol;
use larder_protocol::memcache::{Framing, Limits, MAX_LINE_LEN, Op, Request};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::{jumble, streams};

const SEEDS: u64 = 3000;
const LIMITS: [Limits; 2] =
    [Limits { max_key: 250, max_value: 1 << 20 }, Limits { max_key: 3, max_value: 2 }];

/// Reads each seed's stream whole, by single bytes and in random pieces, and counts what was in it.
macro_rules! count_however_cut {
    ($seed:expr, $stream:expr, $read:expr, $counts:expr) => {{
        let mut rng = StdRng::seed_from_u64($seed);
        let whole = $read(&mut || $stream.len());
        // Single bytes would take long on a long line.
        let least = if $stream.len() < 1000 { 1 } else { 500 };
        assert_eq!($read(&mut || least), whole, "seed {}", $seed);
        assert_eq!($read(&mut || least * rng.random_range(1..20)), whole, "seed {}", $seed);
        whole.0.iter().filter($counts).count()
    }};
}

fn good_requests(seed: u64, stream: &[u8], framing: Framing) -> usize {
    let count = |limits| {
        let read =
            |piece: &mut dyn FnMut() -> usize| streams::memcache(stream, framing, limits, piece);
        count_however_cut!(seed, stream, read, |it: &&Request| !matches!(it.op, Op::Refuse(_)))
    };
    LIMITS.iter().map(count).sum()
}

#[test]
fn memcache_text() {
    #[rustfmt::skip]
    let pieces = [
        "get ", "gats 1 ", "get a bb ccc\r\n", "set k 0 0 3\r\n", "set k 0 0 3 noreply\r\nabc\r\n",
        "ms k 1 T5 c\r\nx\r\n", "mg YQ== b v", "cas k 0 0 0 1", "incr k ", "k", "long", " ", "  ", "1",
        "\r\n", "\r\n", "\r", "\n", "noreply",
    ];
    let long = ["k".repeat(251), " ".repeat(MAX_LINE_LEN - 6), "k ".repeat(MAX_LINE_LEN / 2 - 4)];
    let with_long = [&pieces[..], &long.each_ref().map(String::as_str)].concat();
    let read = |seed| {
        let pieces = if seed % 30 == 0 { &with_long[..] } else { &pieces };
        good_requests(seed, &jumble(&mut StdRng::seed_from_u64(seed), pieces, 14), Framing::Lines)
    };
    assert!((0..SEEDS).map(read).sum::<usize>() > 5000);
}

#[test]
fn memcache_binary() {
    let read = |seed| {
        let (mut rng, mut stream) = (StdRng::seed_from_u64(seed), Vec::new());
        for _ in 0..8 {
            let mut pick = |choices: &[u8]| *choices.choose(&mut rng).unwrap();
            let (extras, key, value) =
                (pick(&[0, 0, 4, 8, 20]), pick(&[0, 1, 4]), pick(&[0, 0, 3]));
            let body = (extras + key + value).saturating_sub(pick(&[0, 0, 0, 1]));
            let opcode = pick(&[0x00, 0x01, 0x05, 0x08, 0x0a, 0x0e, 0x1d, 0x21, 0x7f]);
            stream.extend([0x80, opcode, 0, key, extras, 0, 0, 0, 0, 0, 0, body]);
            stream.extend((0..12 + body).map(|_| rng.random::<u8>()));
        }
        let damaged = rng.random_range(0..stream.len());
        stream[damaged] = rng.random();
        good_requests(seed, &stream, Framing::Binary)
    };
    assert!((0..SEEDS).map(read).sum::<usize>() > 2000);
}

const HTTP: &[&str] = &[
    "GET /k HTTP/1.1\r\n\r\n",
    "GET /k HTTP/1.0\n",
    "POST /k?ttl=1 HTTP/1.1\r\nContent-Length: 3\r\n\r\n",
    "PUT /k HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2;a\r\nab\r\n",
    "PUT /k HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\nA: b\r\n\r\n",
    "Authorization: Bearer t\r\n",
    "0\r\n\r\n",
    "abc",
    "\r\n",
    "\n",
    "\r",
    " ",
];

#[test]
fn http() {
    let read = |seed| {
        let stream = jumble(&mut StdRng::seed_from_u64(seed), HTTP, 8);
        let count = |longest| {
            let read = |piece: &mut dyn FnMut() -> usize| streams::http(&stream, longest, piece);
            count_however_cut!(seed, stream, read, |(_, body)| !body.is_empty())
        };
        count(1000) + count(48)
    };
    assert!((0..SEEDS).map(read).sum::<usize>() > 500);
}

#[test]
fn the_protocol_is_told_once_and_for_all() {
    let long_target = format!("GET /{}", "k".repeat(300));
    for (stream, protocol) in [
        ("GET /k HTTP/1.1\r\n", Protocol::Http),
        (&long_target, Protocol::Http),
        ("GET /k\r\nGET /k HTTP/1.1\r\n", Protocol::Resp),
        ("GET HTTP/1.1\r\n", Protocol::Resp),
        ("*1\r\n$4\r\nPING\r\n", Protocol::Resp),
        (&format!("AUTH {}", "k".repeat(300)), Protocol::Resp),
    ] {
        let verdicts =
            (0..=stream.len()).map(|len| Protocol::sniff(false, &stream.as_bytes()[..len]));
        let mut verdicts: Vec<_> = verdicts.collect();
        verdicts.dedup();
        assert_eq!(verdicts, [None, Some(protocol)], "{stream}");
    }
}
