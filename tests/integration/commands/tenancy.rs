//! Every form of every command in the table keeps to its tenant and to its token's scope.
//!
//! Nothing here trusts what the table says of a command's effect. A new command is covered as soon
//! as it has a row, and fails these tests if the arguments made up for it never get past its checks.

use std::collections::BTreeSet;
use std::fmt::Write;

use super::{say, table};
use crate::support::{Client, Larder, Reply, encode, wait_until};

/// The neighbour's name, which is also in all that it stores.
const THEIRS: &str = "theirs";

const TYPES: [&str; 5] = ["string", "hash", "list", "set", "zset"];

const OUR_SCRIPT: &str = "redis.pcall('SET', 'string', 'scripted') return redis.call('KEYS', '*')";

/// They make each snapshot that a call can name.
const SAVES: [&str; 3] = ["SAVE", "SAVE TO 0", "SAVE TO 1"];

/// Their replies go by the clock, by chance or by the connection, so two runs cannot be compared.
#[rustfmt::skip]
const UNREPEATABLE: &[&str] = &[
    "ACL GENPASS", "ACL LOG", "CLIENT ID", "CLIENT INFO", "CLIENT KILL", "CLIENT LIST", "HELLO",
    "HRANDFIELD", "INFO", "LASTSAVE", "MEMORY DOCTOR", "MEMORY MALLOC-STATS", "MEMORY STATS",
    "RANDOMKEY", "SLOWLOG GET", "SLOWLOG LEN", "SPOP", "SRANDMEMBER", "STATS", "TIME",
];

/// These get nothing but errors: always, or without the command that has to come before.
#[rustfmt::skip]
const REFUSED: &[&str] = &[
    "ACL DELUSER", "ACL LOAD", "ACL SAVE", "ACL SETUSER", "CLIENT CACHING",
    "CONFIG REWRITE", "DISCARD", "EVALSHA", "EVALSHA_RO", "EXEC", "LATENCY GRAPH", "SCRIPT KILL",
];

struct Call {
    name: String,
    args: Vec<String>,
    /// Other commands may change the connection, so each of them gets a new one.
    has_key: bool,
}

/// A tenant whose connection, script and user the calls name wherever they can.
struct Target {
    client: Client,
    id: String,
    address: String,
    sha1: String,
}

impl Target {
    fn new(larder: &Larder, token: &str) -> Self {
        let mut client = larder.login(token);
        say(&mut client, &format!("CLIENT SETNAME {THEIRS}"));
        let id = say(&mut client, "CLIENT ID").integer().to_string();
        let address = client.tls().sock.local_addr().unwrap().to_string();
        let script = format!("redis.pcall('DEL', 'string') return '{THEIRS}'");
        let sha1 = client.call(&["SCRIPT", "LOAD", &script]).text();
        Self { client, id, address, sha1 }
    }

    /// All that the tenant can see of itself, bar counters.
    fn contents(&mut self) -> String {
        let mut text = String::new();
        for db in ["1", "0"] {
            self.client.call(&["SELECT", db]);
            let keys = say(&mut self.client, "KEYS *");
            for key in keys.elements().iter().map(Reply::text).collect::<BTreeSet<_>>() {
                let reads = ["GET K", "HGETALL K", "LRANGE K 0 -1", "SMEMBERS K", "PEXPIRETIME K"];
                let reads = reads.iter().chain(&["ZRANGE K 0 -1 WITHSCORES"]);
                let replies = self
                    .client
                    .pipeline(reads.map(|read| words(&read.replace(" K", &format!(" {key}")))));
                writeln!(text, "{db} {key} {replies:?}").unwrap();
            }
        }
        let script = format!("SCRIPT EXISTS {}", self.sha1);
        let rest = ["CONFIG GET *", "CLIENT GETNAME", &script].map(words);
        text + &format!("{:?}", self.client.pipeline(rest))
    }

    /// Each form with each of `keys`, and with two sets of other arguments.
    fn calls(&mut self, keys: &[String], token: &str) -> Vec<Call> {
        let is_key = |word: &str| matches!(word, "key" | "newkey" | "source" | "destination");
        let mut calls = Vec::new();
        for (name, forms) in table::forms(&mut self.client) {
            for (form, second) in forms.iter().flat_map(|form| [(form, false), (form, true)]) {
                let places: Vec<_> = (0..form.len()).filter(|&at| is_key(&form[at])).collect();
                let chosen = if second { places.last() } else { places.first() };
                for key in if places.is_empty() { &keys[..1] } else { keys } {
                    let arg = |(at, word): (usize, &String)| match is_key(word) {
                        true if chosen == Some(&at) => key.clone(),
                        true => "target".into(),
                        false => self.argument(word, second, token).into(),
                    };
                    let args = form.iter().enumerate().map(arg).collect();
                    calls.push(Call { name: name.clone(), args, has_key: !places.is_empty() });
                }
            }
        }
        let mut seen = BTreeSet::new();
        calls.retain(|call| seen.insert(call.args.clone()));
        calls
    }

    fn argument<'a>(&'a self, word: &'a str, second: bool, token: &'a str) -> &'a str {
        match (word, second) {
            _ if word == word.to_uppercase() => word,
            ("address", _) => &self.address,
            ("id", _) => &self.id,
            ("sha1", _) => &self.sha1,
            ("token", _) => token,
            ("script", _) => OUR_SCRIPT,
            ("channel", _) => "news",
            ("command", _) => "GET",
            ("parameter", _) => "slowlog-max-len",
            ("pattern", _) => "*",
            ("type", false) => "normal",
            ("type", true) => "pubsub",
            ("user", false) => "default",
            ("user", true) => THEIRS,
            (_, false) => "0",
            (_, true) => "1",
        }
    }
}

fn words(line: &str) -> Vec<String> {
    line.split(' ').map(str::to_owned).collect()
}

/// Makes a key of each type, named after it. Collections hold 0, 1 and `value`.
fn seed(prefix: &str, value: &str) -> Vec<Vec<String>> {
    let lines = [
        format!("SET {prefix}string {value}"),
        format!("HSET {prefix}hash 0 {value} 1 {value}"),
        format!("RPUSH {prefix}list 0 1 {value}"),
        format!("SADD {prefix}set 0 1 {value}"),
        format!("ZADD {prefix}zset 0 0 1 1 1 {value}"),
    ];
    lines.iter().map(|line| words(line)).collect()
}

#[track_caller]
fn succeed(client: &mut Client, commands: &[Vec<String>]) {
    let replies = client.pipeline(commands);
    assert!(!replies.iter().any(|reply| matches!(reply, Reply::Error(_))), "{replies:?}");
}

/// Sends commands on a connection that then ends, and gives all the bytes that came back.
fn alone(larder: &Larder, token: &str, commands: &[Vec<String>]) -> Vec<u8> {
    let mut client = larder.login(token);
    let bytes: Vec<_> = commands.iter().flat_map(|command| encode(command)).collect();
    client.send_raw(&[&bytes[..], b"QUIT\r\n"].concat());
    client.receive_until_closed()
}

/// The reply to each call, when it finds the tenant freshly seeded.
fn run_all(larder: &Larder, token: &str, calls: &[Call]) -> Vec<String> {
    let mut fresh =
        ["FLUSHALL", "SCRIPT FLUSH", "CONFIG SET slowlog-max-len 9"].map(words).to_vec();
    fresh.extend(seed("", "7"));
    let mut client = larder.login(token);
    succeed(&mut client, &SAVES.map(words));
    let run = |call: &Call| {
        succeed(&mut client, &fresh);
        if call.has_key {
            client.send_raw(&encode(&call.args));
            return client.receive_frame().bytes;
        }
        let bytes = alone(larder, token, std::slice::from_ref(&call.args));
        if call.name == "CLIENT KILL" {
            client = larder.login(token);
        }
        if call.name == "BGSAVE" {
            wait_until("the save", || say(&mut client, "INFO").text().contains("in_progress:0"));
        }
        bytes
    };
    calls.iter().map(run).map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).collect()
}

#[test]
fn no_command_reads_changes_or_counts_what_another_tenant_has() {
    let larder = Larder::start();
    let (ours, theirs) = (larder.tenant("ours"), larder.tenant(THEIRS));
    let mut target = Target::new(&larder, &theirs);
    let keys: Vec<_> =
        TYPES.iter().flat_map(|key| [key.to_string(), format!("only-{key}")]).collect();
    let calls = target.calls(&keys, &ours);
    let beside_nothing = run_all(&larder, &ours, &calls);

    for db in ["1", "0"] {
        target.client.call(&["SELECT", db]);
        for prefix in ["", "only-", THEIRS] {
            succeed(&mut target.client, &seed(prefix, THEIRS));
        }
        target.client.call(&["SET", "target", THEIRS]);
    }
    succeed(&mut target.client, &SAVES.map(words));
    say(&mut target.client, "CONFIG SET slowlog-log-slower-than 0 latency-tracking yes");
    let mut listener = larder.login(&theirs);
    listener.pipeline([["SUBSCRIBE", "news"], ["PSUBSCRIBE", "*"]]);
    let stats = || larder.api().get(&format!("/api/v1/tenants/{THEIRS}/stats")).json();
    let (contents, counters) = (target.contents(), stats());
    let beside_data = run_all(&larder, &ours, &calls);

    assert_eq!(stats(), counters);
    assert_eq!(target.contents(), contents);
    assert_eq!(say(&mut listener, "PING").elements()[0].text(), "pong");
    let mut never_ran: BTreeSet<_> = calls.iter().map(|call| call.name.as_str()).collect();
    for ((Call { name, args, .. }, before), after) in
        calls.iter().zip(beside_nothing).zip(beside_data)
    {
        let is_quoted = args.iter().any(|arg| arg == THEIRS) && after.starts_with('-');
        assert!(is_quoted || !after.contains(THEIRS), "{args:?} got {after}");
        if !UNREPEATABLE.contains(&name.as_str()) {
            assert_eq!(sorted_lines(&before), sorted_lines(&after), "{args:?}");
        }
        if !after.starts_with('-') {
            never_ran.remove(name.as_str());
        }
    }
    assert_eq!(Vec::from_iter(never_ran), REFUSED);
}

fn sorted_lines(reply: &str) -> Vec<&str> {
    let mut lines: Vec<_> = reply.lines().collect();
    lines.sort_unstable();
    lines
}

#[test]
fn no_command_writes_with_a_read_only_token_directly_in_a_transaction_or_in_a_script() {
    let larder = Larder::start();
    let writer = larder.tenant(THEIRS);
    let reader = larder.token_with_scope(THEIRS, "read-only");
    let mut target = Target::new(&larder, &writer);
    succeed(&mut target.client, &[seed("", "7"), vec![words("EXPIRE list 100000")]].concat());
    let mut listener = larder.login(&writer);
    say(&mut listener, "PSUBSCRIBE *");
    let keys: Vec<_> = TYPES.iter().chain(&["absent"]).map(|key| key.to_string()).collect();
    let (calls, contents) = (target.calls(&keys, &reader), target.contents());

    let script = ["EVAL", "return redis.call(unpack(ARGV))", "0"].map(str::to_owned);
    let mut client = larder.login(&reader);
    for calls in calls.chunk_by(|a, b| a.name == b.name) {
        for Call { args, has_key, .. } in calls {
            let scripted = [&script[..], args].concat();
            let ways = [scripted, words("MULTI"), args.clone(), words("EXEC"), args.clone()];
            match has_key {
                true => drop(client.pipeline(&ways)),
                false => drop(alone(&larder, &reader, &ways)),
            }
        }
        assert_eq!(target.contents(), contents, "after {}", calls[0].name);
    }
    assert_eq!(say(&mut listener, "PING").elements()[0].text(), "pong");
    assert_eq!(client.call(&[&script[..], &words("GET string")].concat()), Reply::bulk("7"));
}
