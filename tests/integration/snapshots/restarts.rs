//! What is there after a stop, and after a crash.

use std::fs::{self, File};

use nix::sys::stat::Mode;
use nix::unistd::mkfifo;
use serde_json::json;

use super::{contents, folder_of, info, ok, populate};
use crate::memcache::{cas_of, text};
use crate::support::{Larder, Reply, Role, wait_until};

#[test]
fn a_stop_keeps_everything_and_a_flush_lasts_too() {
    let mut larder = Larder::start_with(&["snapshot.max_age=1ms"]);
    let (token, flushed) = (larder.tenant("shop"), larder.tenant("flushed"));
    populate(&mut larder.login(&token));
    text(&larder, &token).check("set flagged 77 0 1\r\nv\r\n", "STORED");
    let cas = cas_of(&mut text(&larder, &token), "flagged");
    let before = contents(&mut larder.login(&token));
    larder.login(&flushed).pipeline([&["SET", "k", "v"][..], &["SAVE"], &["FLUSHALL"]]);

    larder.stop();
    larder.up();
    assert_eq!(contents(&mut larder.login(&token)), before);
    assert_eq!(larder.login(&flushed).call(&["DBSIZE"]), Reply::Integer(0));
    let mut wire = text(&larder, &token);
    wire.check("mg flagged f\r\n", "HD f77");
    wire.check(format!("cas flagged 0 0 1 {cas}\r\nw\r\n"), "STORED");
    assert!(cas_of(&mut wire, "flagged") > cas);
}

#[test]
fn a_stop_that_saves_nothing_revives_nothing() {
    let mut larder = Larder::start_with(&["snapshot.on_exit=false"]);
    let changes = [
        ("SET new v", true),
        ("SET k new", false),
        ("DEL k", false),
        ("EXPIRE k 1000", false),
        ("HDEL h a", false),
        ("FLUSHDB", false),
    ];
    let tokens = Vec::from_iter(changes.iter().enumerate().map(|(n, (change, _))| {
        let token = larder.tenant(&format!("t{n}"));
        let lines = ["SET k v", "HSET h a 1 b 2", "SAVE", change];
        larder.login(&token).pipeline(lines.map(|line| Vec::from_iter(line.split(' '))));
        token
    }));
    let check = |larder: &Larder| {
        for (token, (change, is_kept)) in tokens.iter().zip(changes) {
            let keys = larder.login_when_possible(token).call(&["DBSIZE"]).integer();
            assert_eq!(keys, if is_kept { 2 } else { 0 }, "after {change}");
        }
    };
    larder.stop();
    larder.up();
    check(&larder);
    // Nor does a crash of a later run.
    larder.kill(Role::Dataplane);
    check(&larder);

    let mut client = larder.login(&tokens[1]);
    ok(&mut client, "LOAD");
    ok(&mut client, "SAVE");
    larder.kill(Role::Dataplane);
    assert_eq!(larder.login_when_possible(&tokens[1]).call(&["GET", "k"]), Reply::bulk("v"));
}

#[test]
fn a_stop_that_saves_nothing_does_not_forget_a_delayed_flush() {
    let mut larder = Larder::start_with(&["snapshot.on_exit=false"]);
    let token = larder.tenant("shop");
    larder.login(&token).pipeline([&["SET", "k", "v"][..], &["SAVE"]]);
    text(&larder, &token).check("flush_all 600\r\n", "OK");
    larder.stop();
    larder.up();
    assert_eq!(larder.login(&token).call(&["GET", "k"]), Reply::Null);
}

#[test]
fn a_crash_comes_back_to_the_last_interval() {
    let larder = Larder::start_with(&["snapshot.interval=1s"]);
    let token = larder.tenant("shop");
    let mut client = larder.login(&token);
    ok(&mut client, "SET k v");
    wait_until("a save", || info(&mut client, "rdb_saves") != "0");
    larder.kill(Role::Dataplane);
    assert_eq!(larder.login_when_possible(&token).call(&["GET", "k"]), Reply::bulk("v"));
    assert!(larder.wait_for_log("loading the snapshot after a crash").contains("age="));
}

#[test]
fn after_a_crash_an_old_snapshot_is_loaded_only_on_demand() {
    let larder = Larder::start_with(&["snapshot.max_age=1ms"]);
    let token = larder.tenant("shop");
    larder.login(&token).pipeline([&["SET", "k", "v"][..], &["SAVE"]]);
    larder.kill(Role::Dataplane);
    let mut client = larder.login_when_possible(&token);
    assert_eq!(client.call(&["GET", "k"]), Reply::Null);
    larder.wait_for_log("older than snapshot.max_age");
    ok(&mut client, "LOAD");
    assert_eq!(client.call(&["GET", "k"]), Reply::bulk("v"));
}

#[test]
fn a_load_at_start_holds_up_readiness_and_its_own_tenant_only() {
    let larder = Larder::start();
    let (slow, other) = (larder.tenant("slow"), larder.tenant("other"));
    // To open a pipe takes until somebody opens its other end.
    let pipe = folder_of(&larder, "slow").join("startup.snap");
    fs::create_dir(pipe.parent().unwrap()).unwrap();
    mkfifo(&pipe, Mode::S_IRWXU).unwrap();
    larder.kill(Role::Dataplane);

    ok(&mut larder.login_when_possible(&other), "SAVE");
    assert!(larder.connect().call(&["AUTH", &slow]).error().starts_with("LOADING"));
    wait_until("/ready to say why", || {
        let response = larder.api().get("/ready");
        response.status == 503 && response.body.contains("loading snapshots")
    });
    let flush = larder.api().post("/api/v1/tenants/slow/flush", json!({}));
    assert!(flush.status == 503 && flush.body.contains("being loaded"), "{}", flush.body);
    drop(File::create(&pipe).unwrap());
    larder.wait_until_ready();
    larder.wait_for_log("cannot load all of a snapshot");
    ok(&mut larder.login(&slow), "SAVE");
}
