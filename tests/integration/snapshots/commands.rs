//! What a tenant can do with its own snapshots.

use std::fs;

use super::{add_noise, contents, files_of, folder_of, info, ok, populate, refused};
use crate::http::Browser;
use crate::memcache::{cas_of, text};
use crate::support::{Larder, Reply, wait_until};

#[test]
fn every_type_comes_back_and_only_to_its_own_tenant() {
    let larder = Larder::start();
    let mut client = larder.login(&larder.tenant("shop"));
    populate(&mut client);
    let before = contents(&mut client);
    for (save, load) in [("SAVE", "load fast"), ("save FAST to Night.1", "LOAD FROM Night.1")] {
        ok(&mut client, save);
        ok(&mut client, "FLUSHALL");
        ok(&mut client, "SET hash another-type");
        ok(&mut client, load);
        assert_eq!(contents(&mut client), before);
    }
    // The commands behind a load wait for it.
    let replies =
        client.pipeline([&["MSET", "text", "new", "extra", "1"][..], &["LOAD"], &["GET", "text"]]);
    assert_eq!(replies, [Reply::ok(), Reply::ok(), Reply::bulk("first")]);
    assert_eq!(client.call(&["GET", "extra"]), Reply::bulk("1"));

    let mut other = larder.login(&larder.tenant("other"));
    refused(&mut other, "LOAD FROM Night.1", "no snapshot named 'Night.1'");
    refused(&mut other, "LOAD FROM ../2-shop/startup", "a snapshot's name has");
    for line in ["SAVE TO", "SAVE FROM a", "LOAD FAST FAST", "BGSAVE FAST"] {
        refused(&mut other, line, "syntax error");
    }
    let mut reader = larder.login(&larder.token_with_scope("shop", "read-only"));
    for line in ["SAVE", "BGSAVE", "LOAD"] {
        refused(&mut reader, line, "NOPERM");
    }
}

#[test]
fn a_second_save_is_refused_while_one_runs() {
    let larder = Larder::start();
    let mut client = larder.login(&larder.tenant("shop"));
    let started = client.call(&["LASTSAVE"]).integer();
    // The first cannot end within the transaction, of which it sees all.
    let commands = [&["MULTI"][..], &["BGSAVE"], &["BGSAVE"], &["SET", "k", "v"], &["EXEC"]];
    let replies = client.pipeline(commands).remove(4);
    assert_eq!(replies.elements()[0].text(), "Background saving started");
    assert_eq!(replies.elements()[1].error(), "ERR Background save already in progress");
    wait_until("the save", || info(&mut client, "rdb_bgsave_in_progress") == "0");
    assert_eq!(info(&mut client, "rdb_saves"), "1");
    ok(&mut client, "FLUSHALL");
    ok(&mut client, "LOAD");
    assert_eq!(client.call(&["GET", "k"]), Reply::bulk("v"));
    wait_until("LASTSAVE to move", || {
        ok(&mut client, "SAVE");
        client.call(&["LASTSAVE"]).integer() > started
    });
}

#[test]
fn http_saves_and_loads() {
    let larder = Larder::start();
    let mut browser = Browser::new(&larder, &larder.tenant("shop"));
    for (method, target, status) in [
        ("POST", "/@load", 404),
        ("POST", "/k", 204),
        ("POST", "/@save", 204),
        ("DELETE", "/k", 204),
        ("POST", "/@save?name=empty&fast=true", 204),
        ("POST", "/@load?name=empty", 204),
        ("GET", "/k", 404),
        ("POST", "/@load", 204),
        ("GET", "/k", 200),
        ("GET", "/@save", 405),
        ("POST", "/@save?name=..%2Fup", 400),
        ("POST", "/@save?nam=x", 400),
    ] {
        assert_eq!(browser.call(method, target, "").status, status, "{method} {target}");
    }
    browser.token = larder.token_with_scope("shop", "read-only");
    for target in ["/@save", "/@load"] {
        assert_eq!(browser.call("POST", target, "").status, 403);
    }
}

#[test]
fn named_snapshots_are_bounded_and_go_with_their_tenant() {
    let larder = Larder::start_with(&["snapshot.max_count=2", "snapshot.max_size=1536KiB"]);
    let mut client = larder.login(&larder.tenant("shop"));
    ok(&mut client, "SAVE TO a");
    ok(&mut client, "SAVE TO b");
    refused(&mut client, "SAVE TO c", "snapshot.max_count");
    add_noise(&mut client);
    ok(&mut client, "SAVE TO a");
    ok(&mut client, "SAVE TO a");
    refused(&mut client, "SAVE TO b", "snapshot.max_size");
    ok(&mut client, "SAVE");
    ok(&mut client, "LOAD FROM b");
    assert_eq!(files_of(&larder, "shop"), ["a.snap", "b.snap", "startup.snap"]);

    assert_eq!(client.call(&["BGSAVE"]).text(), "Background saving started");
    larder.api().delete("/api/v1/tenants/shop").success();
    let root = larder.dir.join("snapshots");
    wait_until("the files to go", || fs::read_dir(&root).unwrap().count() == 0);
    refused(&mut larder.login(&larder.tenant("shop")), "LOAD", "no snapshot");
}

#[test]
fn the_first_format_still_loads() {
    let larder = Larder::start();
    let (old, new) = (larder.tenant("old"), larder.tenant("new"));
    let (mut loaded, mut expected) = (larder.login(&old), larder.login(&new));
    populate(&mut expected);
    text(&larder, &new).check("set flagged 77 0 1\r\nv\r\n", "STORED");

    let (folder, fixture) = (folder_of(&larder, "old"), "tests/fixtures/snapshot-1.snap");
    fs::create_dir(&folder).unwrap();
    fs::copy(fixture, folder.join("kept.snap")).unwrap();
    ok(&mut loaded, "LOAD FROM kept");
    assert_eq!(contents(&mut loaded), contents(&mut expected));
    let mut wire = text(&larder, &old);
    wire.check("mg flagged f\r\n", "HD f77");
    assert_eq!(cas_of(&mut wire, "flagged"), 117_839_748_886_102_017);
}
