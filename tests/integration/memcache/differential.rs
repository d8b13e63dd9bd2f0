//! Random sequences of requests get the same replies from Larder and from Debian's memcached.
//!
//! `LARDER_TEST_SEED` replays one sequence, and `LARDER_TEST_ROUNDS` asks for more of them.

use fastrand::Rng;

use super::packet::{NOOP, Packet};
use super::requests::{CAS_IN_PACKET, CAS_IN_TEXT, Requests};
use crate::differential::{ReplayHint, seeds};
use crate::support::{Larder, Program, Wire};

const ROUNDS: u64 = 4;
const PIPELINES: usize = 100;
/// It passes the length of the server's batches.
const MAX_PIPELINE: u32 = 48;
/// How far apart the two servers may have read the clock, in seconds.
const CLOCK_TOLERANCE: i64 = 60;

#[test]
fn text_and_meta_requests_get_the_replies_of_memcached() {
    compare(|requests, depth, servers| {
        let sent: Vec<String> = (0..depth).map(|_| requests.text()).collect();
        let [ours, theirs] = servers.each_mut().map(|server| server.ask_in_text(&sent.concat()));
        let shown: Vec<String> = sent.iter().map(|text| text.chars().take(80).collect()).collect();
        for (place, (ours, theirs)) in ours.iter().zip(&theirs).enumerate() {
            let is_same = ours.split(' ').count() == theirs.split(' ').count()
                && ours.split(' ').zip(theirs.split(' ')).all(is_same_word);
            assert!(
                is_same,
                "line {place} is {ours:.200}, and not {theirs:.200}, after {shown:#?}"
            );
        }
    });
}

#[test]
fn binary_requests_get_the_replies_of_memcached() {
    compare(|requests, depth, servers| {
        let sent: Vec<_> =
            (0..depth).map(|opaque| Packet { opaque, ..requests.packet() }).collect();
        let [ours, theirs] = servers.each_mut().map(|server| server.ask_in_packets(&sent));
        for (ours, theirs) in ours.iter().zip(&theirs) {
            assert_eq!(ours, theirs, "after {sent:#?}");
        }
    });
}

fn compare(exchange: fn(&mut Requests, u32, &mut [Server; 2])) {
    let larder = Larder::start();
    let token = larder.tenant("twin");
    let socket = larder.scratch().join("memcached.sock");
    let path = socket.to_str().unwrap();
    // It asks for a user when it is started by root, and otherwise ignores this one.
    let options = ["-u", "root", "-t", "1", "-m", "256", "-I", "16m", "-s", path];
    let _memcached = Program::new("memcached").args(&options).spawn();
    let mut servers = [
        Server::new(super::text(&larder, &token), super::binary(&larder, &token)),
        Server::new(Wire::unix(&socket), Wire::unix(&socket)),
    ];
    for seed in seeds(ROUNDS) {
        let _hint = ReplayHint(seed);
        let mut requests = Requests { rng: Rng::with_seed(seed), focus: "" };
        for server in &mut servers {
            server.text.check("flush_all\r\n", "OK");
        }
        for _ in 0..PIPELINES {
            requests.focus = requests.any_key();
            servers.iter_mut().for_each(|server| server.read_cas(requests.focus));
            let longest = if requests.rng.bool() { 4 } else { MAX_PIPELINE };
            let depth = requests.rng.u32(1..=longest);
            exchange(&mut requests, depth, &mut servers);
        }
    }
}

fn is_same_word((ours, theirs): (&str, &str)) -> bool {
    let ttl = |word: &str| word.strip_prefix('t')?.parse::<i64>().ok().filter(|ttl| *ttl > 0);
    match (ttl(ours), ttl(theirs)) {
        (Some(ours), Some(theirs)) => (ours - theirs).abs() <= CLOCK_TOLERANCE,
        _ => ours == theirs,
    }
}

struct Server {
    text: Wire,
    binary: Wire,
    /// Of the key in focus, or one that no item has.
    cas: u64,
    /// Every CAS value so far. Replies are compared by the place in this, so a CAS value has to
    /// change just when memcached's does.
    seen: Vec<u64>,
}

impl Server {
    fn new(mut text: Wire, binary: Wire) -> Self {
        text.check("set first 0 0 0\r\n\r\n", "STORED");
        let seen = vec![0, super::cas_of(&mut text, "first")];
        Self { text, binary, cas: 0, seen }
    }

    fn read_cas(&mut self, key: &str) {
        let line = self.text.send(format!("mg {key} c\r\n")).line();
        let cas = line.split(' ').find_map(|word| word.strip_prefix('c'));
        self.cas = cas.map_or(self.seen[1], |cas| cas.parse().unwrap());
        self.rename(self.cas);
    }

    fn rename(&mut self, cas: u64) -> u64 {
        let place = self.seen.iter().position(|seen| *seen == cas).unwrap_or(self.seen.len());
        if place == self.seen.len() {
            self.seen.push(cas);
        }
        place as u64
    }

    /// The replies' lines and values, up to and with the `MN` that ends them.
    fn ask_in_text(&mut self, requests: &str) -> Vec<String> {
        self.text.send(requests.replace(CAS_IN_TEXT, &self.cas.to_string()) + "mn\r\n");
        let mut replies = Vec::new();
        loop {
            let mut words: Vec<String> = self.text.line().split(' ').map(str::to_owned).collect();
            let (kind, mut value_len) = (words[0].clone(), None);
            for (place, word) in words.iter_mut().enumerate().skip(1) {
                match (kind.as_str(), place) {
                    ("VALUE", 3) | ("VA", 1) => value_len = Some(word.parse::<usize>().unwrap()),
                    ("VALUE", 4) => *word = self.rename(word.parse().unwrap()).to_string(),
                    ("VA" | "HD", _) if word.starts_with('c') => {
                        *word = format!("c{}", self.rename(word[1..].parse().unwrap()));
                    }
                    _ => {}
                }
            }
            replies.push(words.join(" "));
            replies
                .extend(value_len.map(|len| self.text.bytes(len + 2).escape_ascii().to_string()));
            if kind == "MN" {
                return replies;
            }
        }
    }

    /// The replies, up to and with that of the `noop` that ends them.
    fn ask_in_packets(&mut self, requests: &[Packet]) -> Vec<Packet> {
        let mut bytes = Vec::new();
        for request in requests.iter().chain([&Packet::new(NOOP, "")]) {
            let cas = if request.cas == CAS_IN_PACKET { self.cas } else { 0 };
            bytes.extend(Packet { cas, ..request.clone() }.encode());
        }
        self.binary.send(bytes);
        let mut replies: Vec<Packet> = Vec::new();
        while replies.last().is_none_or(|reply| reply.opcode != NOOP) {
            let reply = Packet::read(&mut self.binary);
            replies.push(Packet { cas: self.rename(reply.cas), ..reply });
        }
        replies
    }
}
