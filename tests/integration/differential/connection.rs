//! Commands on the connection and on whole databases, and the forms that a request may take.

use super::judge::Judge;
use super::keys::database;
use super::{Command, Gen, Generator, Step, Twins};

pub const COMMANDS: &[Generator] = &[
    |g| g.command("PING").maybe(Command::value).exact(),
    |g| g.command("ECHO").value().exact(),
    |g| g.command("SELECT").with(database).exact(),
    |g| g.command("TIME").shape(),
    |g| g.command("CLIENT SETNAME").member().exact(),
    |g| g.command("CLIENT GETNAME").exact(),
    |g| g.command("NOSUCH").some(0..4, Command::member).exact(),
    flush,
];

/// Mostly with a mode that is refused, so that the keys last a while.
fn flush(g: &mut Gen) -> Step {
    let (name, is_real) = (g.pick(&["FLUSHDB", "FLUSHALL"]), g.one_in(5));
    let command = g.command(name).maybe(|c| c.word(&["SYNC", "ASYNC"]));
    if is_real { command.exact() } else { command.member().intact().exact() }
}

/// Runs each line, split at its spaces, in both versions. `TOKEN` stands for the token.
pub fn compare_lines(lines: &str) {
    let mut twins = Twins::start(2);
    for version in [2, 3] {
        twins.start_afresh(version);
        for line in lines.replace("TOKEN", &twins.token).trim().lines() {
            let words: Vec<_> = line.split_whitespace().collect();
            match &words[..] {
                ["shape:", words @ ..] => twins.ask(words, Judge::Shape),
                words => twins.same(words),
            };
        }
    }
}

#[test]
fn logins_and_subcommands_answer_as_in_redis() {
    compare_lines(
        "
        AUTH
        AUTH a b c
        AUTH wrong
        AUTH default TOKEN
        HELLO 4
        HELLO x
        HELLO 2 AUTH default
        HELLO 2 SETNAME
        HELLO 2 NOSUCH
        shape: HELLO
        CLIENT
        CLIENT NOSUCH
        CLIENT ID 1
        shape: CLIENT ID
        CLIENT REPLY MAYBE
        CLIENT NO-EVICT ON
        CLIENT NO-EVICT MAYBE
        CLIENT LIST TYPE nosuch
        CLIENT LIST TYPE master
        CLIENT LIST ID x
        CLIENT LIST ID 987654
        CLIENT LIST x y z
        CLIENT KILL 127.0.0.1:1
        CLIENT KILL ID 0
        CLIENT KILL ID 987654
        CLIENT KILL ID 1 SKIPME
        CLIENT KILL USER nosuch
        CLIENT KILL TYPE normal
        CLIENT KILL SKIPME maybe
        COMMAND NOSUCH
        COMMAND INFO nosuch
        COMMAND DOCS nosuch
        COMMAND GETKEYS MSET a 1 b 2
        COMMAND GETKEYS COPY a b REPLACE
        COMMAND GETKEYS PING x
        COMMAND GETKEYS SET a
        COMMAND GETKEYS NOSUCH a
        COMMAND LIST FILTERBY PATTERN getr*
        COMMAND LIST FILTERBY MODULE x
        COMMAND LIST FILTERBY NOSUCH x
        CONFIG GET
        CONFIG GET databases
        CONFIG GET nosuch
        SCAN x
        SCAN 18446744073709551616
        INFO nosuch
        SELECT 3
        SET k v
        CLIENT SETNAME before
        RESET
        GET k
        NOSUCH
        HELLO 3
        shape: HELLO 3 AUTH default TOKEN
        GET k
        CLIENT GETNAME
        shape: HELLO 2 SETNAME after
        CLIENT GETNAME
        ",
    );
}

#[test]
fn inline_commands_and_silenced_replies_are_as_in_redis() {
    let mut twins = Twins::start(2);
    for stream in [
        &b"PING\r\nping hello\n\r\n\n  \t \r\n*0\r\n*-1\r\nPING\r\n"[..],
        b"SET \"a b\" 'c d'\r\nGET \"a b\"\r\n",
        b"ECHO \"\\x00\\xff\\n\\r\\t\\b\\a\\\\\\\"\\q\\xzz\"\r\n",
        b"ECHO 'it\\'s \\n'\r\nECHO \"\"\r\nECHO a\"b c\"\r\n",
        b"  SET\tk   v  \r\nGET k\r\nGET\r\nnosuch a b\r\n",
        b"CLIENT REPLY SKIP\r\nINCR n\r\nINCR n\r\n",
        b"CLIENT REPLY SKIP\r\nNOSUCH\r\nCLIENT REPLY SKIP\r\nCLIENT REPLY SKIP\r\nINCR n\r\nINCR n\r\n",
        b"CLIENT REPLY OFF\r\nINCR n\r\nNOSUCH\r\nCLIENT REPLY SKIP\r\nKEYS *\r\nCLIENT REPLY ON\r\nGET n\r\n",
        b"SETRANGE big 200000 x\r\nCLIENT REPLY SKIP\r\nGET big\r\nSTRLEN big\r\n",
    ] {
        twins.same_stream(stream);
    }
}
