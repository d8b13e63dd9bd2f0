//! The small parsers of what people and clients write. The first byte chooses one.

#[path = "../../console/src/api/monitoring/escaped.rs"]
#[allow(dead_code)]
mod escaped;

use std::io::Write;

use larder_link::settings::{KEYS, Settings};
use larder_link::token::Token;
use larder_link::{ids, snapshots, text};
use larder_protocol::resp::{self, ArgList, ArgTable, DoubleText, LongParser, Parsed, login};
use larder_protocol::{Protocol, glob};
use larder_replay::{Columns, Trace, TraceOptions};

use crate::halves;

pub fn run(input: &[u8]) {
    let (choice, data) = crate::choice(input);
    match choice {
        b'g' => pattern(data),
        b'n' => number(data),
        b'l' => first_request(data),
        b'a' => long_command(data),
        b'w' => word(data),
        b'v' => setting(data),
        b'f' => settings_file(data),
        b't' => trace(data),
        _ => {}
    }
}

fn pattern(data: &[u8]) {
    let (pattern, text) = halves(data);
    let mut state = glob::Match::default();
    let mut steps = 0..=glob::worst_case_steps(pattern.len(), text.len()) + 1;
    let stepwise = steps.find_map(|_| state.advance(pattern, text, 1));
    assert_eq!(stepwise, Some(glob::matches(pattern, text)));
    glob::matches_ignore_case(pattern, text);
    let escaped = Vec::from_iter(text.iter().flat_map(|byte| [b'\\', *byte]));
    assert!(glob::matches(&escaped, text));
}

fn number(data: &[u8]) {
    let plain = str::from_utf8(data).ok().and_then(|text| text.parse::<i64>().ok());
    assert_eq!(resp::parse_integer(data), plain.filter(|it| it.to_string().as_bytes() == data));
    let double = f64::from_le_bytes(data.first_chunk().copied().unwrap_or_default());
    if !double.is_nan() {
        let text = DoubleText::new(double);
        assert_eq!(str::from_utf8(text.as_bytes()).unwrap().parse(), Ok(double));
    }
}

fn first_request(data: &[u8]) {
    for on_memcache_port in [false, true] {
        let early = (0..data.len()).find_map(|len| Protocol::sniff(on_memcache_port, &data[..len]));
        assert!(early.is_none() || early == Protocol::sniff(on_memcache_port, data));
    }
    let mut words = ArgList::default();
    data.split(|byte| *byte == b' ').for_each(|word| words.push(word));
    let _ = (login::parse_auth(words.args()), login::parse_hello(words.args()));
}

/// The parser that goes in steps agrees with the usual one.
fn long_command(data: &[u8]) {
    if !LongParser::suits(data) {
        return;
    }
    let limits = resp::Limits { max_args: 2000, max_arg_len: 100, max_command_len: 20_000 };
    let (mut long, mut table) = (LongParser::default(), ArgTable::default());
    let stepwise = (0..2000).find_map(|_| long.parse(data, &limits, 7).transpose()).unwrap();
    match (stepwise, resp::Parser::default().parse(data, &limits, &mut table)) {
        (Ok(Parsed::Command(one)), Ok(Parsed::Command(other))) => {
            assert!(long.table.args(&one, data).iter().eq(table.args(&other, data).iter()));
        }
        (Ok(Parsed::Incomplete { .. }), Ok(Parsed::Incomplete { .. }))
        | (Ok(Parsed::Empty { .. }), Ok(Parsed::Empty { .. }))
        | (Err(_), Err(_)) => {}
        both => panic!("they differ: {both:?}"),
    }
}

fn word(data: &[u8]) {
    assert_eq!(escaped::unescape(&escaped::escape(data)), data);
    if let Ok(token) = Token::parse(data) {
        assert!(Token::parse(token.reveal().as_bytes()).unwrap().matches(&token.hash()));
    }
    larder_script::Digest::parse(data);
    let Ok(text) = text::decode(data) else { return };
    let _ = (text.parse::<ids::TokenId>(), text.parse::<snapshots::Name>());
    let _ = (text::look_alike(&text), escaped::unescape(&text));
}

fn setting(data: &[u8]) {
    let (key, value) = crate::choice(data);
    let key = KEYS[usize::from(key) % KEYS.len()].name;
    let outcome = Settings::from_overrides(&[format!("{key}={}", String::from_utf8_lossy(value))]);
    assert!(outcome.err().is_none_or(|error| !error.to_string().is_empty()));
}

fn settings_file(data: &[u8]) {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(data).unwrap();
    let outcome = Settings::load(Some(file.path()), &[]);
    assert!(outcome.err().is_none_or(|error| !error.to_string().is_empty()));
}

fn trace(data: &[u8]) {
    let (first, file) = halves(data);
    let columns = String::from_utf8_lossy(first).parse::<Columns>().ok();
    let max_requests = 1000.try_into().unwrap();
    match Trace::read(file, &TraceOptions { columns, max_requests, ..TraceOptions::default() }) {
        Ok(trace) => assert!(trace.requests().is_sorted_by_key(|request| request.at_millis)),
        Err(error) => assert!(!error.to_string().is_empty()),
    }
}
