//! The command line. `larder tenant` and `larder token` are here, with what all its tests share.

mod ami;
mod backup;
mod fleet;
mod host;
mod import;
mod manifest;
mod snapshot;
mod systemd;
mod terminal;
mod watch;

use std::fs;
use std::process::{Command, Output};

use serde_json::{Value, json};

use crate::console::{Console, column};
use crate::support::{Larder, Reply, larder_command};

/// A command against the server in `larder`'s folder. Files are in its scratch folder.
pub fn local(larder: &Larder, arguments: &str) -> Command {
    let mut command = larder_command();
    command.args(arguments.split(' ')).arg("--dir").arg(&larder.dir);
    command.current_dir(larder.scratch());
    command
}

#[track_caller]
pub fn printed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub fn json_of(command: &mut Command) -> Value {
    serde_json::from_str(&printed(command.arg("--json"))).unwrap()
}

/// For a command that prints its results and then fails.
#[track_caller]
fn printed_in_failure(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub fn assert_fails(command: &mut Command, hint: &str) {
    let Output { status, stdout, stderr } = command.output().unwrap();
    let said = String::from_utf8(stderr).unwrap();
    assert!(matches!(status.code(), Some(1 | 2)), "{status}: {said}");
    assert!(said.contains(hint), "{hint:?} is not in {said:?}");
    assert_eq!(stdout, b"");
}

#[test]
fn two_commands_lead_to_a_working_login() {
    let larder = Larder::start();
    printed(&mut local(&larder, "tenant create shop --memory-limit 64MiB"));
    let token = printed(&mut local(&larder, "token create shop"));
    let mut client = larder.login(token.trim_end());
    assert_eq!(client.call(&["SET", "k", "v"]), Reply::ok());
    let items = || json_of(&mut local(&larder, "tenant stats shop"))["items"].clone();
    assert_eq!(items(), 1);
    printed(&mut local(&larder, "tenant flush shop"));
    assert_eq!(items(), 0);
}

#[test]
fn tenants_are_shown_to_people_and_to_scripts() {
    let console = Console::start();
    let larder = |arguments| local(&console.larder, arguments);
    let create = "tenant create 007 --memory-limit 64mib --weight 2 --policy none --default-ttl 1h";
    let made = json_of(&mut larder(create));
    assert_eq!(made, console.api.get("/api/v1/tenants/007").success());
    assert_eq!(
        printed(&mut larder("tenant list")),
        "NAME     ENABLED  MEMORY_LIMIT  WEIGHT  BACKEND  POLICY\n\
         007      true     64.0 MiB      2       segment  none\n\
         default  true     256.0 MiB     1       segment  s3fifo\n"
    );
    let shown = printed(&mut larder("tenant show 007"));
    assert!(shown.contains("default_ttl       3600 s\n"), "{shown}");
    assert_eq!(shown.lines().count(), made.as_object().unwrap().len());
    let stats = printed(&mut larder("tenant stats 007"));
    assert!(stats.starts_with("items         7\nmemory_bytes  3.0 MiB\n"), "{stats}");

    let changed = json_of(&mut larder("tenant update 007 --default-ttl default --enabled False"));
    let fields = ["default_ttl", "enabled", "weight"].map(|field| &changed[field]);
    assert_eq!(json!(fields), json!([null, false, 2]));
    assert_fails(&mut larder("tenant update 007 --backend heap"), "--yes");
    let moved = json_of(&mut larder("tenant update 007 --backend heap --yes"));
    assert_eq!(moved["policy"], "s3fifo");

    printed(&mut larder("tenant delete 007"));
    assert_eq!(column(&json_of(&mut larder("tenant list")), "name"), ["default"]);
}

#[test]
fn tokens_are_listed_and_revoked_by_id_or_whole() {
    let console = Console::start();
    let larder = |arguments: &str| local(&console.larder, arguments);
    printed(&mut larder("tenant create shop"));
    let create = "token create shop --label café --scope read-only --expires-in 30d";
    let made = [create, "token create shop"].map(|arguments| json_of(&mut larder(arguments)));
    let (id, whole) = (made[0]["id"].as_str().unwrap(), made[1]["token"].as_str().unwrap());
    let listed = printed(&mut larder("token list shop"));
    let row = listed.lines().find(|row| row.starts_with(id)).unwrap();
    assert!(row.contains("read-only") && row.ends_with("Z  -             café"), "{listed}");
    assert!(!listed.contains("lrd_"));

    for which in [id, whole] {
        printed(&mut larder(&format!("token revoke shop {which}")));
    }
    assert_eq!(json_of(&mut larder("token list shop")), json!([]));
}

#[test]
fn a_remote_console_takes_files_as_people_save_them() {
    let console = Console::start();
    let (larder, token) = (&console.larder, console.api.token.as_ref().unwrap());
    let save = |name, text: &str| {
        let windows = format!("\u{feff}{}\r\n", text.replace('\n', "\r\n"));
        let utf16 = Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes));
        fs::write(larder.scratch().join(name), utf16).unwrap();
    };
    save("ca.crt", &fs::read_to_string(larder.ca_path()).unwrap());
    save("api.token", token);
    let url = format!("https://localhost:{}/", larder.console_address().port());
    let remote = |arguments: &[&str]| {
        let mut command = larder_command();
        command.current_dir(larder.scratch());
        command.args(["tenant", "list", "--url", &url]).args(arguments);
        command
    };
    let (ca, token_file) = (["--ca", "ca.crt"], ["--token-file", "api.token"]);
    assert!(printed(remote(&ca).args(token_file)).contains("default"));
    assert!(printed(remote(&ca).env("LARDER_TOKEN", token)).contains("default"));

    assert_fails(&mut remote(&token_file), "needs --ca");
    assert_fails(&mut remote(&ca), "set LARDER_TOKEN");
    assert_fails(remote(&ca).args(["--token-file", "ca.crt"]), "does not hold a token");
    assert_fails(remote(&token_file).args(["--ca", "api.token"]), "not a certificate");
    assert_fails(remote(&token_file).args(["--ca", "absent.crt"]), "cannot read absent.crt");
    assert_fails(remote(&ca).env("LARDER_TOKEN", larder.token("default")), "only the cache");
    let other = Console::start();
    assert_fails(remote(&token_file).arg("--ca").arg(other.larder.ca_path()), "another CA");
}

#[test]
fn a_failure_says_what_to_do() {
    assert_fails(&mut local(&Larder::prepare(&[]), "tenant list"), "larder up");
    let mut console = Console::start();
    for (arguments, hint) in [
        ("tenant create default", "exists already"),
        ("tenant create a/b", "letters, digits"),
        ("tenant create x --memory-limit lots", "such as 64MiB"),
        ("tenant create x --weight -1", "from 1 to 10000"),
        ("tenant update default", "nothing to change"),
        ("tenant flush nobody", "no tenant with the name \"nobody\""),
        ("token revoke default 000000000000", "has no token"),
        ("token list default --url http://localhost:1", "HTTPS only"),
    ] {
        assert_fails(&mut local(&console.larder, arguments), hint);
    }
    console.kill();
    assert_fails(&mut local(&console.larder, "tenant list"), "is `larder up` running?");
}

#[test]
fn a_write_that_is_not_in_force_succeeds_with_a_warning() {
    let console = Console::start();
    console.others.lock().refusal = Some("the disk is full".into());
    let output = local(&console.larder, "tenant delete default").output().unwrap();
    assert!(output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("not yet applied by: dataplane"));
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let console = Console::start();
    let (_, writer) = std::io::pipe().unwrap();
    let output = local(&console.larder, "tenant list").stdout(writer).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}
