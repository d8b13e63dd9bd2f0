//! Scripts: the lists in `lua/`, and random calls.

use super::connection::compare_lines;
use super::judge::Judge;
use super::{Command, Gen, Generator, Twins, compare, keys, strings};
use crate::support::Reply;

const CALL: &str = "return redis.call(unpack(ARGV))";
const PCALL: &str = "return {type(redis.pcall(unpack(ARGV))), KEYS}";
const CALL_IN_RESP3: &str = "redis.setresp(3) return redis.call(unpack(ARGV))";

pub const COMMANDS: &[Generator] = &[
    |g| {
        g.command("EVAL")
            .arg("return {KEYS, ARGV}")
            .count()
            .some(0..4, Command::value)
            .intact()
            .exact()
    },
    |g| relay(g.command("EVAL")).arg("GET").key().intact().exact(),
    |g| relay(g.command("EVAL")).arg("MGET").some(0..4, Command::key).intact().exact(),
    |g| relay(g.command("EVAL")).arg("SET").key().value().intact().exact(),
    |g| relay(g.command("EVAL")).arg("INCRBY").key().integer().intact().exact(),
    |g| relay(g.command("EVAL")).arg("RENAME").key().key().intact().exact(),
    |g| relay(g.command("EVAL_RO")).arg("STRLEN").key().intact().exact(),
    |g| relay(g.command("EVAL_RO")).arg("DEL").key().intact().exact(),
    |g| relay(g.command("EVAL")).arg("ZADD").key_of("zset").float().member().intact().exact(),
    |g| relay(g.command("EVAL")).arg("ZPOPMIN").key_of("zset").count().intact().exact(),
    |g| relay(g.command("EVAL")).arg("RPUSH").key_of("list").value().intact().exact(),
    |g| relay(g.command("EVAL")).arg("LPOP").key_of("list").count().intact().exact(),
    |g| g.command("EVALSHA").member().count().exact(),
    |g| g.command("SCRIPT EXISTS").some(0..3, Command::member).exact(),
];

/// With a script that runs its arguments as a command.
pub fn relay(command: Command<'_>) -> Command<'_> {
    command.with(|g| g.pick(&[CALL, PCALL, CALL_IN_RESP3])).arg("0")
}

#[test]
fn random_scripts() {
    compare(&[COMMANDS, COMMANDS, strings::COMMANDS, keys::COMMANDS]);
}

/// Each line is a script. One that ends with `-- reworded` fails here in Luau's words.
fn compare_scripts(lines: &str) {
    let mut twins = Twins::start(2);
    for version in [2, 3] {
        twins.start_afresh(version);
        for script in lines.lines().filter(|line| !line.starts_with("--")) {
            let judge = match script.ends_with("-- reworded") {
                true => Judge::Custom(|ours, theirs| ours.error()[..4] == theirs.error()[..4]),
                false => Judge::Exact,
            };
            twins.ask(&["EVAL", script, "2", "first", "second", "10", "text"], judge);
        }
        twins.compare_contents();
    }
}

#[test]
fn replies_and_errors() {
    compare_scripts(include_str!("lua/replies.txt"));
}

#[test]
fn the_language_and_its_libraries() {
    compare_scripts(include_str!("lua/language.txt"));
}

#[test]
fn json_and_messagepack() {
    compare_scripts(include_str!("lua/codecs.txt"));
}

#[test]
fn damaged_documents() {
    const JSON: &[u8] =
        br#"[1, -2.5e3, 0x1f, {"k": [true, null]}, "a\n\u00e9\ud83d\ude00", false]"#;
    const PACKED: &[u8] =
        b"\x96\x01\xd1\xff\x00\x81\xa1k\x92\xc3\xc0\xca\x3f\xc0\0\0\xd9\x02ab\xcc\x80";
    // Of a table with several keys, only what does not depend on their order can be compared.
    let digest = "local function sum(v) if type(v) ~= 'table' then \
                    return #cmsgpack.pack(v) * 7 + (cmsgpack.pack(v):byte(-1)) end \
                  local n = 1 for k, x in pairs(v) do n = n + sum(k) * sum(x) % 9973 end return n end";
    let mut twins = Twins::start(2);
    let mut g = Gen::new(1);
    for (decoder, whole) in [("cjson.decode", JSON), ("cmsgpack.unpack", PACKED)] {
        let script = format!("{digest} return sum({{{decoder}(ARGV[1])}})");
        for _ in 0..1500 {
            let mut document = whole.to_vec();
            for _ in 0..g.rng.usize(1..3) {
                let at = g.rng.usize(..document.len());
                match g.rng.u8(..4) {
                    0 => drop(document.remove(at)),
                    1 => document[at] = g.rng.u8(..),
                    _ => document.insert(at, g.pick(whole)),
                }
            }
            twins.same(&[b"EVAL", script.as_bytes(), b"0", &document]);
        }
    }
}

/// The server adds ticks to code without calls and loops, which must not change what it does.
#[test]
fn long_stretches_of_random_code() {
    let mut twins = Twins::start(2);
    for seed in 0..60 {
        let mut g = Gen::new(seed);
        // The longest passes the reach of Luau's short jumps.
        let len = if seed == 0 { 9000 } else { g.rng.usize(..200) };
        let body: Vec<_> = (0..len).map(|_| statement(&mut g)).collect();
        let (body, end) = (body.join("\n"), g.pick(&["", "a = a + 1 a = a + 1 error('here')"]));
        let start = "local a, b, c, t = 1, 2, 3, {4, 5, x = 6}";
        let script = format!("{start} for _ = 1, 2 do if a >= 0 then\n{body}\nend end {end}");
        twins.same(&["EVAL", &format!("{script} return {{a, b, c, t, t.x}}"), "0"]);
    }
}

fn statement(g: &mut Gen) -> String {
    let [x, y, z] = [(); 3].map(|()| g.pick(&["a", "b", "c", "t[1]", "t.x", "t[#t]"]));
    let test = g.pick(&["<", "<=", ">", ">=", "==", "~="]);
    match g.rng.usize(..40) {
        0 => format!("for i = {y}, {z}, 400 do {x} = (i + {x}) % 997 end"),
        1..5 => format!("{x} = math.max({y}, 1000 - {z} * 1) % 997"),
        5..10 => format!("{x} = #({y} .. {z}) - -1"),
        10..16 => format!("{x} = ({y} {test} {z}) == (a {test} 500) and {y} or 7"),
        16..26 => format!("if {y} {test} {z} then {x} = {y} + 1 else {z} = {x} % 89 end"),
        _ => format!("{x} = ({y} * {z} + {x} + 1) % 997"),
    }
}

#[test]
fn loading_and_flushing() {
    compare_lines(
        "
        SCRIPT FLUSH
        EVALSHA 4bde2b2a9f5d4b7c7e3e0e0b8c1e1a3f4d5e6f70 0
        EVALSHA short x
        EVAL return(1) x
        EVAL return(1) -1
        EVAL return(1) 2 k
        EVAL return(1)
        SCRIPT
        SCRIPT NOSUCH
        SCRIPT LOAD
        SCRIPT KILL
        SCRIPT DEBUG NO
        SCRIPT DEBUG maybe
        SCRIPT FLUSH ASYNC
        SCRIPT FLUSH now
        SCRIPT FLUSH SYNC SYNC
        COMMAND GETKEYS EVAL return(1) 2 a b c
        COMMAND GETKEYS EVALSHA_RO x 0 a
        ",
    );
    let mut twins = Twins::start(2);
    let digest = twins.same(&["SCRIPT", "LOAD", "return redis.call('incr', KEYS[1])"]).text();
    assert_eq!(twins.same(&["EVALSHA", &digest.to_uppercase(), "1", "n"]), Reply::Integer(1));
    twins.same(&["EVALSHA_RO", &digest, "1", "n"]);
    twins.same(&["SCRIPT", "EXISTS", &digest, "other", &digest.to_uppercase()]);
    twins.same(&["SCRIPT", "FLUSH"]);
    assert!(twins.same(&["EVALSHA", &digest, "1", "n"]).error().starts_with("NOSCRIPT"));
    twins.same(&["EVAL", "return redis.call('incr', KEYS[1])", "1", "n"]);
    assert_eq!(twins.same(&["EVALSHA", &digest, "1", "n"]), Reply::Integer(3));
}

#[test]
fn a_script_never_gets_the_arguments_of_an_earlier_one() {
    let mut twins = Twins::start(2);
    for round in ["1", "2", "3"] {
        for script in ["return {KEYS[1], ARGV}", "return (function() return {KEYS, ARGV[1]} end)()"]
        {
            twins.same(&["EVAL", script, "1", round, &format!("{round} {script}")]);
        }
    }
}

#[test]
fn flags_on_the_first_line_and_the_lines_of_errors() {
    let mut twins = Twins::start(2);
    for script in [
        "#!lua\nreturn redis.call('set', 'k', 1)",
        "#!lua flags=no-writes,allow-stale\nreturn redis.call('get', 'k')",
        "#!lua flags=no-writes\n\nreturn redis.call('set', 'k', 2)",
        "#!lua flags=\nreturn 1",
        "#!lua flags=odd\nreturn 1",
        "#!lua name=x\nreturn 1",
        "#!python\nreturn 1",
        "#!lua",
        "local function f()\r\n  error('deep')\r\nend\r\n\r\nf()",
        "\n\nreturn cjson.decode('{')",
        "",
    ] {
        twins.same(&["EVAL", script, "0"]);
        twins.same(&["EVAL_RO", script, "0"]);
    }
}
