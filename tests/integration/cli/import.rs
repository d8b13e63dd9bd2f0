//! `larder import`, from a real redis-server.

use std::collections::BTreeMap;
use std::fs;
use std::net::TcpStream;
use std::process::Command;

use nix::sys::signal::Signal;
use redis::Connection;
use serde_json::{Value, json};

use super::terminal::Terminal;
use super::{assert_fails, json_of, local, printed, printed_in_failure};
use crate::support::{Client, IoMode, Larder, Port, Process, Program, Reply, wait_until};

/// A Redis, and a Larder with the tenant `shop`.
struct Pair {
    larder: Larder,
    shop: Client,
    redis: Connection,
    port: Port,
    _server: Process,
}

impl Pair {
    fn start(fields: &str) -> Self {
        let (larder, port) = (Larder::start_with(&["limits.max_value=1MiB"]), Port::reserve());
        printed(&mut local(&larder, format!("tenant create shop {fields}").trim_end()));
        let _server = redis_server(&larder, &port, &["--port", &port.address.port().to_string()]);
        let redis = redis::Client::open(format!("redis://{}", port.address)).unwrap();
        let (shop, redis) = (larder.login(&larder.token("shop")), redis.get_connection().unwrap());
        Self { larder, shop, redis, port, _server }
    }

    fn tell(&mut self, command: &[&str]) {
        redis::cmd(command[0]).arg(&command[1..]).exec(&mut self.redis).unwrap();
    }

    /// Runs Lua in Redis, where `r` is `redis.call`.
    fn fill(&mut self, script: &str) {
        self.tell(&["EVAL", &format!("local r = redis.call {script}"), "0"]);
    }

    /// `rest` goes on from the URL's port.
    fn import(&self, rest: &str) -> Command {
        let arguments = format!("import shop --from redis://{}{rest}", self.port.address);
        let mut command = local(&self.larder, &arguments);
        command.env_remove("REDISCLI_AUTH");
        command
    }

    /// The report of an import that leaves keys out.
    fn import_in_part(&self, rest: &str) -> Value {
        serde_json::from_str(&printed_in_failure(self.import(rest).arg("--json"))).unwrap()
    }

    /// The strings that Redis and Larder give for one command.
    fn both(&mut self, command: &[&[u8]]) -> [Vec<Vec<u8>>; 2] {
        let theirs = redis::Cmd::new().arg(command).query(&mut self.redis).unwrap();
        let ours = match self.shop.call(command) {
            Reply::Array(all) => all.iter().map(|it| it.bytes().to_vec()).collect(),
            one => vec![one.bytes().to_vec()],
        };
        [theirs, ours]
    }

    #[track_caller]
    fn assert_same_database(&mut self, number: &str) {
        self.tell(&["SELECT", number]);
        self.shop.call(&["SELECT", number]);
        let [mut keys, mut ours] = self.both(&[b"KEYS", b"*"]);
        keys.sort();
        ours.sort();
        assert!(!keys.is_empty() && keys == ours, "{} keys for {}", ours.len(), keys.len());
        for key in &keys {
            let kind: String = redis::cmd("TYPE").arg(key).query(&mut self.redis).unwrap();
            let [theirs, ours] = match &*kind {
                "string" => self.both(&[b"GET", key]),
                "list" => self.both(&[b"LRANGE", key, b"0", b"-1"]),
                "hash" => self.both(&[b"HGETALL", key]).map(|all| sorted(&all, 2)),
                "set" => self.both(&[b"SMEMBERS", key]).map(|all| sorted(&all, 1)),
                _ => self.both(&[b"ZRANGE", key, b"0", b"-1", b"WITHSCORES"]).map(exact_scores),
            };
            assert!(theirs == ours, "the {kind} {}", key.escape_ascii());

            let end: i64 = redis::cmd("PEXPIRETIME").arg(key).query(&mut self.redis).unwrap();
            let copied = self.shop.call(&[b"PEXPIRETIME", &key[..]]).integer();
            assert!((end < 0) == (copied < 0) && end.abs_diff(copied) < 10_000, "{end} {copied}");
        }
    }
}

fn redis_server(larder: &Larder, port: &Port, arguments: &[&str]) -> Process {
    let usual = ["--bind", "127.0.0.1", "--save", "", "--databases", "20"];
    let mut server = Program::new("redis-server").args(&usual).args(arguments);
    server.0.current_dir(larder.scratch());
    let server = server.spawn();
    wait_until("redis-server", || TcpStream::connect(port.address).is_ok());
    server
}

fn sorted(words: &[Vec<u8>], each: usize) -> Vec<Vec<u8>> {
    let mut groups = Vec::from_iter(words.chunks(each));
    groups.sort();
    groups.concat()
}

/// Versions of Redis differ in how many digits they print.
fn exact_scores(mut words: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    for score in words.iter_mut().skip(1).step_by(2) {
        *score = str::from_utf8(score).unwrap().parse::<f64>().unwrap().to_le_bytes().into();
    }
    words
}

fn counts(report: &Value) -> Value {
    let skipped = report["skipped"].as_object().unwrap().iter();
    json!(BTreeMap::from_iter(skipped.map(|(cause, skipped)| (cause, &skipped["count"]))))
}

#[test]
fn every_type_arrives_with_its_ttl_and_database_whether_small_or_large() {
    let mut pair = Pair::start("");
    pair.fill(
        r"for i = 1, 1500 do r('SET', 'k' .. i, i) end
        r('SET', '', '') r('SET', '\0\255\r\n', '\0\254') r('SET', 'brief', 'v', 'EX', 5000)
        r('SETBIT', 'bits', 99, 1) r('PFADD', 'hll', 'a') r('SET', 'long', string.rep('x', 1e6))
        r('ZADD', 'edges', '-inf', 'a', 'inf', 'b', '1e-300', '')
        for _, size in ipairs({1, 3, 1000, 1001, 4500}) do
            for i = 1, size do
                r('HSET', 'hash' .. size, 'f' .. i, i) r('RPUSH', 'list' .. size, i % 7)
                r('SADD', 'set' .. size, i) r('ZADD', 'zset' .. size, i / 3, 'm' .. i)
            end
            for _, kind in ipairs({'hash', 'list', 'set', 'zset'}) do
                if size % 3 == 0 then r('EXPIRE', kind .. size, 9000 + size) end
            end
        end
        for i = 1, 40 do r('RPUSH', 'wide', string.rep(i % 10, 1e5)) end
        r('SELECT', 15) r('SADD', 'far', 'away')",
    );
    pair.shop.call(&["SET", "hash3", "of another type", "EX", "100"]);
    pair.shop.call(&["RPUSH", "list4500", "old"]);

    let report = json_of(&mut pair.import(""));
    assert_eq!((&report["copied"], &report["finished"]), (&json!(1529), &json!(true)), "{report}");
    pair.assert_same_database("0");
    pair.assert_same_database("15");
    let tokens = json_of(&mut local(&pair.larder, "token list shop"));
    assert_eq!(tokens.as_array().unwrap().len(), 1, "the import's own token is revoked");
}

#[test]
fn what_cannot_be_taken_is_counted_by_cause_and_the_rest_arrives() {
    let mut pair = Pair::start("");
    pair.fill(
        r"r('SET', 'fine', 1) r('XADD', 'events', '*', 'a', 1) r('XADD', '\27[2J', '*', 'a', 1)
        r('SET', 'huge', string.rep('x', 2e6)) r('SET', string.rep('k', 70000), 1)
        r('HSET', 'huge field', 'f', string.rep('x', 2e6))
        r('SELECT', 17) r('SET', 'high', 1)",
    );
    let report = pair.import_in_part("");
    assert_eq!(counts(&report), json!({ "stream": 2, "too_large": 3, "database": 1 }));
    assert_eq!(pair.shop.call(&["KEYS", "*"]).elements(), [Reply::bulk("fine")]);
    let told = printed_in_failure(&mut pair.import(""));
    assert!(told.starts_with("Copied 1 key (1 B) into shop") && !told.contains('\x1b'), "{told}");
    assert!(told.contains("2  streams, which Larder does not have: "), "{told}");

    printed(&mut pair.import("/17 --into-db 0"));
    assert_eq!(pair.shop.call(&["GET", "high"]), Reply::bulk("1"));
    assert_fails(&mut pair.import(" --into-db 0"), "names one database");
}

#[test]
fn a_pattern_chooses_keys_and_those_of_the_tenant_can_be_kept() {
    let mut pair = Pair::start("--default-ttl 1h");
    pair.fill(
        "r('MSET', 'a:string', 'new', 'a:fresh', 'new', 'b', 'new') r('SADD', 'a:small', 1)
        r('SADD', 'a:set', 1) for i = 1, 2000 do r('SADD', 'a:large', i) end",
    );
    pair.shop.call(&["MSET", "a:string", "old", "a:small", "old", "a:large", "old"]);
    assert_eq!(json_of(&mut pair.import(" --match nothing"))["copied"], 0);
    let report = json_of(&mut pair.import(" --match a:* --keep-existing"));
    assert_eq!((&report["copied"], counts(&report)), (&json!(2), json!({ "kept": 3 })));
    let values = pair.shop.call(&["MGET", "a:string", "a:small", "a:large", "a:fresh"]);
    assert_eq!(values.elements(), ["old", "old", "old", "new"].map(Reply::bulk));
    assert_eq!(pair.shop.call(&["DBSIZE"]), Reply::Integer(5));
    for key in ["a:fresh", "a:set"] {
        assert!((3000..=3600).contains(&pair.shop.call(&["TTL", key]).integer()), "{key}");
    }
}

#[test]
fn a_tenant_that_is_too_small_is_told_so_and_holds_no_part_of_a_key() {
    let mut pair = Pair::start("--memory-limit 2MiB --policy none");
    pair.fill(
        "for i = 1, 4000 do r('RPUSH', 'large', string.rep('x', 1000)) end
        for i = 1, 4000 do r('SET', i, string.rep('x', 1000)) end",
    );
    let report = pair.import_in_part("");
    let missed: u64 = counts(&report).as_object().unwrap().values().flat_map(Value::as_u64).sum();
    assert!(counts(&report)["out_of_memory"].as_u64() > Some(1000), "{report}");
    assert_eq!(report["copied"], 4001 - missed);
    assert_eq!(report["copied"], pair.shop.call(&["DBSIZE"]).integer());
    assert_eq!(pair.shop.call(&["EXISTS", "large"]), Reply::Integer(0));

    printed(&mut local(&pair.larder, "tenant update shop --policy fifo"));
    assert!(pair.import_in_part("")["evicted"].as_u64() > Some(0));
}

#[test]
fn a_rate_that_rejects_only_slows_it_and_a_terminal_shows_a_bar() {
    let mut pair = Pair::start("--ops-per-second 400 --over-rate reject");
    pair.fill(
        "for i = 1, 60 do r('SET', i, i) r('RPUSH', 'l' .. i, 1, 2) r('SADD', 's' .. i, 1) end",
    );
    let arguments = format!("import shop --from redis://{}", pair.port.address);
    let mut terminal = Terminal::run(&pair.larder, &arguments);
    terminal.expect(&["Importing [", " of 180 keys", "Copied 180 keys"]);
    assert_eq!(terminal.wait(), 0);
    assert!(pair.larder.stat("shop", "throttled") > 0);
    printed(&mut local(&pair.larder, "tenant update shop --ops-per-second default"));
    pair.assert_same_database("0");
}

#[test]
fn a_large_collection_that_is_being_written_to_arrives_sound_or_is_counted() {
    let mut pair = Pair::start("");
    pair.fill("for i = 1, 9000 do r('RPUSH', 'ring', i) r('HSET', 'hash', i, i) end");
    let mut import = Process::spawn(&mut pair.import(" --json"), IoMode::Auto);
    while !import.has_ended() {
        pair.fill("r('RPOPLPUSH', 'ring', 'ring') r('HINCRBY', 'hash', 'busy', 1)");
    }
    let report: Value = serde_json::from_str(&import.stdout()).unwrap();
    assert_eq!(pair.shop.call(&["HLEN", "hash"]), Reply::Integer(9001), "{report}");

    let ring = pair.shop.call(&["LRANGE", "ring", "0", "-1"]);
    let ring = Vec::from_iter(ring.elements().iter().map(|it| it.text().parse::<u32>().unwrap()));
    match ring.len() {
        0 => assert_eq!(counts(&report), json!({ "changing": 1 })),
        length => assert!(length == 9000 && ring.windows(2).all(|it| it[1] == it[0] % 9000 + 1)),
    }
    assert_eq!(report["copied"], pair.shop.call(&["DBSIZE"]).integer());
}

#[test]
fn an_import_that_is_stopped_says_how_far_it_came_and_leaves_no_token() {
    let mut pair = Pair::start("--ops-per-second 500");
    pair.fill("for i = 1, 50000 do r('SET', i, i) end");
    let mut import = Process::spawn(&mut pair.import(" --json"), IoMode::Auto);
    wait_until("the first keys", || pair.larder.stat("shop", "items") > 0);
    import.signal(Signal::SIGINT);
    assert_eq!(import.wait().code(), Some(1));
    let report: Value = serde_json::from_str(&import.stdout()).unwrap();
    assert_eq!(report["finished"], false);
    assert_eq!(report["copied"], pair.larder.stat("shop", "items"));
    assert!(!printed(&mut local(&pair.larder, "token list shop")).contains("import"));
}

#[test]
fn a_user_who_may_only_read_logs_in_and_no_password_is_repeated() {
    let mut pair = Pair::start("");
    pair.fill("r('SET', 'k', 'v') for i = 1, 2000 do r('RPUSH', 'large', i) end");
    pair.tell(&["ACL", "SETUSER", "reader", "on", ">pä ss", "~*", "+@read"]);
    pair.tell(&["CONFIG", "SET", "requirepass", "sesame"]);
    assert_fails(&mut pair.import(""), "wants a password");
    let wrong = pair.import("").env("REDISCLI_AUTH", "hunter2").output().unwrap();
    let said = String::from_utf8(wrong.stderr).unwrap();
    assert!(said.contains("refuses the user or the password") && !said.contains("hunter2"));

    fs::write(pair.larder.scratch().join("password"), "\u{feff}pä ss\r\n").unwrap();
    let from = format!("--from redis://reader@{} --from-password-file password", pair.port.address);
    printed(&mut local(&pair.larder, &format!("import shop {from}")));
    pair.assert_same_database("0");
    assert_eq!(json_of(pair.import("").env("REDISCLI_AUTH", "sesame"))["copied"], 2);
}

#[test]
fn a_redis_is_reached_by_tls_or_its_socket_and_a_wrong_address_is_explained() {
    let (larder, port, unused) = (Larder::start(), Port::reserve(), Port::reserve());
    let (pem, socket) = ("state/gateway/server.pem", larder.scratch().join("redis.sock"));
    let options = format!(
        "--port 0 --tls-port {} --tls-cert-file {pem} --tls-key-file {pem} \
         --tls-ca-cert-file state/tls/ca.crt --unixsocket redis.sock",
        port.address.port()
    );
    let _redis = redis_server(&larder, &port, &Vec::from_iter(options.split(' ')));
    wait_until("the socket", || socket.exists());
    let set = ["-s", socket.to_str().unwrap(), "SET", "k", "v"];
    Program::new("redis-cli").args(&set).output();
    printed(&mut local(&larder, "certificate create default --out client"));

    let import = |from: String| local(&larder, &format!("import default --from {from}"));
    let tls = format!("rediss://{}", port.address);
    let files = "--from-ca state/tls/ca.crt --from-cert client.crt --from-key client.key";
    assert_eq!(json_of(&mut import(format!("{tls} {files}")))["copied"], 1);
    assert_eq!(json_of(&mut import(format!("unix://{}", socket.display())))["copied"], 1);
    assert_fails(&mut import(tls), "--from-ca");
    assert_fails(&mut import(format!("redis://{}", port.address)), "whether it speaks TLS");
    assert_fails(&mut import(format!("redis://{}", unused.address)), "nothing listens there");
    assert_fails(&mut import(port.address.to_string()), "redis://HOST:6379");
}
