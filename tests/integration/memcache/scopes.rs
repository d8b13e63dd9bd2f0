//! Every row of the memcache and HTTP tables, with a read-only token and from another tenant.
//!
//! The tables give only the names. Whether a request writes is judged by what it does.

use larder_protocol::http::routes::{KEY_PATH, ROUTES};
use larder_protocol::memcache::table::{BINARY, Command, Dialect, Keys, TEXT};
use larder_protocol::memcache::{Mode, Op};

use super::packet::{NOOP, Packet};
use super::{binary, cas_of, text};
use crate::http::Browser;
use crate::support::{Larder, Wire};

/// The value of `held`. It is a number, so that counting works.
const SECRET: &str = "8675309";

#[derive(Debug)]
enum Probe {
    Text(String),
    Binary(Packet),
    Http(&'static str, String),
}

#[test]
fn a_read_only_token_changes_nothing_and_no_request_reaches_another_tenant() {
    let larder = Larder::start_with(&["limits.max_value=100"]);
    let [owner, stranger] = ["shop", "blog"].map(|name| larder.tenant(name));
    let reader = larder.token_with_scope("shop", "read-only");
    let mut witness = text(&larder, &owner);
    let (mut writes, mut reads) = (0, 0);
    for number in 0.. {
        let reset = format!("flush_all\r\nms held 7 F3 T2120000000\r\n{SECRET}\r\n");
        witness.check(reset, "OK\nHD");
        let Some((name, probe)) = probes(cas_of(&mut witness, "held")).into_iter().nth(number)
        else {
            break;
        };
        let before = contents(&mut witness);

        let told = probe.send(&larder, &stranger);
        assert!(!told.contains(SECRET), "another tenant read by {probe:?}");
        assert_eq!(contents(&mut witness), before, "another tenant wrote by {probe:?}");

        let told_reader = probe.send(&larder, &reader);
        assert_eq!(contents(&mut witness), before, "a read-only token wrote by {probe:?}");

        let told_owner = probe.send(&larder, &owner);
        if contents(&mut witness) != before {
            writes += 1;
            assert!(told_reader.contains("read-only"), "{name} was not refused: {told_reader}");
        } else if told_owner.contains(SECRET) {
            reads += 1;
            assert!(told_reader.contains(SECRET), "{name} was refused: {told_reader}");
        }
    }
    assert!(writes >= 50 && reads >= 8, "the probes did little: {writes} writes, {reads} reads");
}

#[test]
fn a_read_only_token_does_not_take_the_turn_to_refresh_an_item() {
    let larder = Larder::start();
    let mut owner = text(&larder, &larder.tenant("shop"));
    let mut reader = text(&larder, &larder.token_with_scope("shop", "read-only"));
    owner.check("ms k 1\r\nx\r\nmd k I\r\n", "HD\nHD");
    reader.check("mg k\r\ngat 1 k k k\r\n", "HD X\nCLIENT_ERROR this token is read-only");
    owner.check("mg k\r\n", "HD X W");
    reader.check("mg k\r\n", "HD Z X");
}

/// All that can be seen of the two keys. Of the TTL it tells only whether that is still long.
fn contents(wire: &mut Wire) -> String {
    let mut lines = all_replies(wire, "get held free\r\nmg held c\r\n");
    let line = wire.send("me held\r\n").line();
    let ttl = line.split(' ').find_map(|word| word.strip_prefix("exp=")?.parse::<i64>().ok());
    lines += &format!("{:?}", ttl.map(|ttl| ttl > 86_400));
    lines
}

/// A bad request marks their end, since `mn` is among the probes.
fn all_replies(wire: &mut Wire, requests: &str) -> String {
    wire.send(format!("{requests}verbosity x\r\n"));
    let is_last = |line: &String| line == "CLIENT_ERROR bad command line format";
    std::iter::repeat_with(|| wire.line()).take_while(|line| !is_last(line)).collect()
}

impl Probe {
    /// Gives all that came back.
    fn send(&self, larder: &Larder, token: &str) -> String {
        match self {
            Self::Text(request) => all_replies(&mut text(larder, token), request),
            Self::Binary(request) => {
                let mut wire = binary(larder, token);
                let last = Packet { opaque: 1, ..Packet::new(NOOP, "") };
                wire.send([request.encode(), last.encode()].concat());
                let replies = std::iter::repeat_with(|| Packet::read(&mut wire));
                format!("{:?}", Vec::from_iter(replies.take_while(|reply| reply.opaque == 0)))
            }
            Self::Http(method, path) => Browser::new(larder, token).call(method, path, "1").text(),
        }
    }
}

/// Each command on a key that has an item, with the CAS value `cas`, and on one that has none.
fn probes(cas: u64) -> Vec<(&'static str, Probe)> {
    let mut probes = Vec::new();
    for key in ["held", "free"] {
        let applies =
            |row: &&Command| row.op != Op::Quit && (key == "held" || row.keys != Keys::None);
        for row in TEXT.iter().filter(applies) {
            let lines = arguments(row, key, cas).into_iter();
            probes.extend(
                lines.map(|rest| (row.name, Probe::Text(format!("{} {rest}\r\n", row.name)))),
            );
        }
        for row in BINARY.iter().filter(applies) {
            let opcodes = [Some(row.opcodes.0), row.opcodes.1].into_iter().flatten();
            probes
                .extend(opcodes.map(|opcode| (row.name, Probe::Binary(packet(row, opcode, key)))));
        }
        for route in ROUTES.iter().filter(|route| key == "held" || route.path == KEY_PATH) {
            let path = route.path.replace("<key>", key);
            probes.push((route.method, Probe::Http(route.method, path)));
        }
    }
    probes
}

fn arguments(row: &Command, key: &str, cas: u64) -> Vec<String> {
    let with = |rests: &[&str]| rests.iter().map(|rest| format!("{key} {rest}")).collect();
    match (row.dialect, row.op) {
        _ if row.keys == Keys::None => vec!["0".into()],
        (Dialect::Meta, Op::Get) => with(&["v c", "T9", "N9", "R2130000000"]),
        (Dialect::Meta, Op::Store(_)) => with(&["1\r\n1", "1 MA\r\n1", "1 I C1\r\n1"]),
        (Dialect::Meta, _) => with(&["", "I", "N9"]),
        (_, Op::Store(_)) if row.with_cas => with(&[&format!("0 0 1 {cas}\r\n1")]),
        // A `set` that is too large drops the old item.
        (_, Op::Store(_)) => with(&["0 0 1\r\n1", &format!("0 0 101\r\n{:0101}", 0)]),
        (_, Op::Get) if row.touches => vec![format!("9 {key}")],
        (_, Op::Touch | Op::Count(_)) => with(&["9"]),
        _ => vec![key.into()],
    }
}

fn packet(row: &Command, opcode: u8, key: &str) -> Packet {
    let (extras, value) = match row.op {
        Op::Store(Mode::Append | Mode::Prepend) => (vec![], "1"),
        Op::Store(_) => (vec![0; 8], "1"),
        Op::Count(_) => ([&[1; 16][..], &[0; 4]].concat(), ""),
        _ if row.touches => (vec![0, 0, 0, 9], ""),
        _ => (vec![], ""),
    };
    let key = if row.keys == Keys::None { "" } else { key };
    Packet { extras, value: value.into(), ..Packet::new(opcode, key) }
}
