use larder_protocol::resp::{
    ArgTable, Limits, LongParser, MAX_INLINE_LEN, ParseError, Parsed, Parser, Reply, Version,
};
use rand::{Rng, SeedableRng, rngs::StdRng};

use crate::jumble;
use crate::streams::{Words, resp as read};

pub const WIDE: Limits =
    Limits { max_args: 1 << 20, max_arg_len: 64 << 20, max_command_len: usize::MAX };
const TIGHT: Limits = Limits { max_args: 3, max_arg_len: 10, max_command_len: 36 };

fn whole(stream: &[u8], limits: &Limits) -> (Vec<Words>, Option<ParseError>) {
    let result = read(stream, limits, || stream.len());
    assert_eq!(read(stream, limits, || 1), result, "{}", stream.escape_ascii());
    result
}

fn encode(commands: &[Words]) -> Vec<u8> {
    let mut stream = Vec::new();
    let mut encoder = Reply::new(&mut stream, Version::Resp2);
    for words in commands {
        encoder.array(words.len());
        words.iter().for_each(|word| encoder.bulk(word));
    }
    stream
}

#[test]
fn commands_survive_any_cut() {
    for seed in 0..200 {
        let mut rng = StdRng::seed_from_u64(seed);
        let mut word = || {
            let most = 10usize.pow(rng.random_range(0..4));
            jumble(&mut rng, &["\r\n", "$", "*1", "\0", "é"], most)
        };
        let commands: Vec<Words> =
            (1..5).map(|count| (0..count).map(|_| word()).collect()).collect();
        let result = read(&encode(&commands), &WIDE, || rng.random_range(1..40));
        assert_eq!(result, (commands, None), "seed {seed}");
    }
}

#[test]
fn garbage_gives_the_same_result_however_it_is_cut() {
    let pieces = [
        "*1\r\n",
        "*2\r\n",
        "$1\r\na\r\n",
        "$0\r\n\r\n",
        "$10\r\n0123456789\r\n",
        "*",
        "$",
        "\r\n",
        "\r",
        "\n",
        "0",
        "1",
        "-",
        "9223372036854775807",
        " ",
        "\"",
        "'",
        "\\",
        "\\x4",
        "a",
    ];
    for seed in 0..10_000 {
        let mut rng = StdRng::seed_from_u64(seed);
        let stream = jumble(&mut rng, &pieces, 12);
        for limits in
            [WIDE, TIGHT, Limits { max_args: usize::MAX, max_arg_len: usize::MAX, ..WIDE }]
        {
            let cut = read(&stream, &limits, || rng.random_range(1..9));
            assert_eq!(cut, whole(&stream, &limits), "seed {seed}");
        }
    }
}

#[test]
fn empty_requests_are_skipped() {
    let result = whole(b"\r\n\n \t\r\n*0\r\n*-1\r\nPING\n", &WIDE);
    assert_eq!(result, (vec![vec![b"PING".to_vec()]], None));
}

#[test]
fn inline_commands_follow_redis_quoting() {
    for (line, words) in [
        ("  SET\tk  v ", &["SET", "k", "v"][..]),
        (r#"a "b c" '' """#, &["a", "b c", "", ""]),
        (r#""\x41\xZ\n\r\t\b\a\"\\\q\'""#, &["AxZ\n\r\t\x08\x07\"\\q'"]),
        (r#"'it\'s \n "x"'"#, &[r#"it's \n "x""#]),
        (r#"mid"dle word" a\b"#, &["middle word", r"a\b"]),
    ] {
        let words = words.iter().map(|word| word.as_bytes().to_vec()).collect();
        assert_eq!(whole(format!("{line}\r\n").as_bytes(), &WIDE), (vec![words], None));
    }
}

#[test]
fn refusals_name_the_cause_from_the_header_alone() {
    for (stream, text) in [
        ("*x", "invalid multibulk length"),
        ("*01\r\n", "invalid multibulk length"),
        ("*1\n", "invalid multibulk length"),
        ("*111111111111111111111", "invalid multibulk length"),
        ("*4\r\n", "invalid multibulk length: 4 arguments, and the limit is 3"),
        ("a b c d\n", "invalid multibulk length: 4 arguments, and the limit is 3"),
        ("*1\r\n:", "expected '$', got ':'"),
        ("*1\r\n\n", r"expected '$', got '\n'"),
        ("*1\r\n$-1\r\n", "invalid bulk length"),
        ("*1\r\n$\r\n", "invalid bulk length"),
        ("*1\r\n$11\r\n", "invalid bulk length: 11 bytes, and the limit is 10"),
        ("01234567890\n", "invalid bulk length: 11 bytes, and the limit is 10"),
        ("*1\r\n$1\r\nabc", "expected CRLF after a bulk string; check its length"),
        (
            "*2\r\n$10\r\n0123456789\r\n$10\r\n",
            "too big request: the limit is 36 bytes for one command",
        ),
        (&" ".repeat(36), "too big inline request: the limit is 36 bytes"),
        ("\"a\n", "unbalanced quotes in request"),
        ("'a'b\n", "unbalanced quotes in request"),
        ("\"a\\\n", "unbalanced quotes in request"),
    ] {
        let error = whole(stream.as_bytes(), &TIGHT).1.expect(stream);
        assert_eq!(error.to_string(), format!("Protocol error: {text}"));
    }
}

#[test]
fn a_request_at_each_limit_is_accepted() {
    let command = vec![vec![vec![b'a'; 10], vec![b'b'; 3], vec![]]];
    assert_eq!(encode(&command).len(), TIGHT.max_command_len);
    assert_eq!(whole(&encode(&command), &TIGHT), (command, None));

    let line = |len| [vec![b'a'; len - 1], vec![b'\n']].concat();
    assert_eq!(whole(&line(MAX_INLINE_LEN), &WIDE).0.len(), 1);
    assert_eq!(
        whole(&line(MAX_INLINE_LEN + 1), &WIDE).1,
        Some(ParseError::InlineTooLong { limit: MAX_INLINE_LEN })
    );
}

/// Bytes that were checked are spoiled here: a parser that looked at them again would notice.
#[test]
fn a_partial_command_is_not_scanned_again() {
    let (mut parser, mut table) = (Parser::default(), ArgTable::default());
    for input in [b"*2\r\n$1\r\na\r\n$1000\r\n", b"*??????????$1000\r\n"] {
        assert_eq!(parser.parse(input, &WIDE, &mut table), Ok(Parsed::Incomplete { need: 1020 }));
    }
    parser.reset();
    for input in [b"abc", b"a\nc"] {
        assert_eq!(parser.parse(input, &WIDE, &mut table), Ok(Parsed::Incomplete { need: 4 }));
    }
}

#[test]
fn a_batch_is_parsed_ahead_and_answered_without_allocating() {
    let stream = b"*2\r\n$3\r\nGET\r\n$1\r\na\r\nGET \"\\x62\"\r\nGET c\n*2\r\n$3\r\nGET\r\n$1\r\nd\r\n*2\r\n$3";
    let (mut parser, mut table) = (Parser::default(), ArgTable::default());
    let (mut batch, mut out) = (Vec::new(), Vec::new());
    let mut turn = || {
        let mut at = 0;
        while let Ok(Parsed::Command(command)) = parser.parse(&stream[at..], &WIDE, &mut table) {
            batch.push((at, command));
            at += command.wire_len();
        }
        for (at, command) in batch.drain(..) {
            Reply::new(&mut out, Version::Resp2).bulk(table.args(&command, &stream[at..]).at(1));
        }
        assert_eq!(out, b"$1\r\na\r\n$1\r\nb\r\n$1\r\nc\r\n$1\r\nd\r\n");
        out.clear();
        table.clear();
        parser.reset();
    };
    turn();
    assert_eq!(allocation_counter::measure(turn).count_total, 0);
}

#[test]
fn a_long_command_is_parsed_in_bounded_steps_however_it_is_cut() {
    for seed in 0..20 {
        let mut rng = StdRng::seed_from_u64(seed);
        let count = rng.random_range(1000..3000);
        let words: Words = (0..count).map(|_| jumble(&mut rng, &["\r\n", "$1"], 8)).collect();
        let stream = encode(std::slice::from_ref(&words));
        assert!(LongParser::suits(&stream) && !LongParser::suits(b"*999\r\n"));
        let (mut parser, mut come, mut steps) = (LongParser::default(), 5, 0);
        let command = loop {
            steps += 1;
            match parser.parse(&stream[..come], &WIDE, 100).unwrap() {
                Some(Parsed::Command(command)) => break command,
                Some(Parsed::Incomplete { need }) => {
                    assert!(need > come, "seed {seed}");
                    come = stream.len().min(need + rng.random_range(0..1 << seed));
                }
                other => assert_eq!(other, None),
            }
        };
        assert!(parser.table.args(&command, &stream).iter().eq(&words), "seed {seed}");
        assert!(command.wire_len() == stream.len() && steps >= count / 100, "seed {seed}");
    }
}
