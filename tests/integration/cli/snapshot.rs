//! `larder snapshot`, and through it the routes.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use super::terminal::Terminal;
use super::{assert_fails, json_of, local, printed, printed_in_failure};
use crate::console::{audited, column};
use crate::support::{Client, Larder, Reply, wait_until};

/// `shop` has the snapshot `one`, with a hash, a string that expires and `mebibytes` of noise.
fn shop_with_a_snapshot(larder: &Larder, mebibytes: usize) -> Client {
    let mut shop = larder.login(&larder.tenant("shop"));
    shop.call(&["HSET", "hash", "f", "v"]);
    shop.call(&["SET", "brief", "old", "EX", "1000"]);
    let mut noise = vec![0; 64 << 10];
    for number in 0..mebibytes * 16 {
        fastrand::Rng::with_seed(number as u64).fill(&mut noise);
        assert_eq!(shop.call(&[b"SET", number.to_string().as_bytes(), &noise]), Reply::ok());
    }
    let saved = printed(&mut local(larder, "snapshot take shop one"));
    assert!(saved.starts_with(&format!("Saved one: {} items in", 2 + mebibytes * 16)), "{saved}");
    shop
}

#[test]
fn a_snapshot_is_restored_over_a_tenant_or_into_another() {
    let larder = Larder::start();
    let mut shop = shop_with_a_snapshot(&larder, 0);
    let run = |arguments| printed(&mut local(&larder, arguments));
    shop.call(&["MSET", "brief", "new", "later", "1"]);
    assert_eq!(run("snapshot restore shop one"), "Restored 2 items into shop.\n");
    let values = [Reply::bulk("old"), Reply::bulk("1")];
    assert_eq!(shop.call(&["MGET", "brief", "later"]).elements(), values);
    assert!((1..=1000).contains(&shop.call(&["TTL", "brief"]).integer()));
    run("snapshot restore shop one --flush --fast");
    assert_eq!(shop.call(&["GET", "later"]), Reply::Null);

    let mut other = larder.login(&larder.tenant("other"));
    run("snapshot restore shop one --into other");
    assert_eq!(other.call(&["HGET", "hash", "f"]), Reply::bulk("v"));
    let entries = audited(&larder.api(), "tenant=other");
    assert!(entries[0].ends_with("snapshot.restore done: one of shop"), "{entries:?}");
    assert_eq!(json_of(&mut local(&larder, "snapshot list other")), json!([]));
    assert_fails(&mut local(&larder, "snapshot restore shop one --into absent"), "no tenant");
    assert_fails(&mut local(&larder, "snapshot restore other one"), "no snapshot called one");
}

#[test]
fn a_file_carries_a_snapshot_to_another_server_and_a_small_tenant_says_what_it_lacks() {
    let (larder, far) = (Larder::start(), Larder::start());
    let mut shop = shop_with_a_snapshot(&larder, 6);
    let file = larder.scratch().join("one.snapshot");
    printed(&mut local(&larder, "snapshot download shop one"));
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    assert_fails(&mut local(&larder, "snapshot download shop one"), "--force");
    let piped = local(&larder, "snapshot download shop one -o -").output().unwrap().stdout;
    assert!(piped.len() > 6 << 20 && piped == fs::read(&file).unwrap());

    printed(local(&far, "snapshot upload default").arg(&file));
    let upload = "snapshot upload default - --name two";
    printed(local(&far, upload).stdin(File::open(&file).unwrap()));
    assert_eq!(column(&json_of(&mut local(&far, "snapshot list default")), "name"), ["one", "two"]);
    assert_eq!(json_of(&mut local(&far, "snapshot verify default two"))["items"], 98);
    printed(&mut local(&far, "snapshot restore default two"));
    assert_eq!(far.login(&far.token("default")).call(&["GET", "95"]), shop.call(&["GET", "95"]));

    printed(&mut local(&far, "tenant create small --memory-limit 2MiB --policy none"));
    let told = printed_in_failure(&mut local(&far, "snapshot restore default one --into small"));
    assert!(told.contains("items that did not fit"), "{told}");
}

#[test]
fn damage_is_found_and_a_bad_upload_replaces_nothing() {
    let larder = Larder::start();
    shop_with_a_snapshot(&larder, 2);
    let stored = larder.dir.join("snapshots/2-shop/one.snap");
    let sound = fs::read(&stored).unwrap();
    let mut flipped = sound.clone();
    flipped[sound.len() / 2] ^= 1;
    let half = &sound[..sound.len() / 2];
    for (bytes, hint) in [
        (&flipped[..], "damaged"),
        (half, "damaged"),
        (&vec![b'x'; 8 << 20], "not a Larder snapshot"),
        (b"", "not a Larder snapshot"),
    ] {
        fs::write(larder.scratch().join("one.snapshot"), bytes).unwrap();
        assert_fails(&mut local(&larder, "snapshot upload shop one.snapshot"), hint);
        assert!(fs::read(&stored).unwrap() == sound);
    }
    assert_eq!(audited(&larder.api(), "action=snapshot.upload"), [""; 0]);

    fs::write(&stored, flipped).unwrap();
    assert_fails(&mut local(&larder, "snapshot verify shop one"), "damaged");
    let told = printed_in_failure(&mut local(&larder, "snapshot restore shop one"));
    assert!(told.contains("1 place where the file is damaged"), "{told}");
}

#[test]
fn snapshots_are_bounded_and_go_when_deleted_or_with_their_tenant() {
    let larder = Larder::start_with(&["snapshot.max_count=2"]);
    shop_with_a_snapshot(&larder, 0);
    let dated = json_of(&mut local(&larder, "snapshot take shop"))["name"].clone();
    assert_fails(&mut local(&larder, "snapshot take shop three"), "snapshot.max_count");
    assert_fails(&mut local(&larder, "snapshot take shop ../three"), "letters");
    let outside = larder.api().get("/api/v1/tenants/shop/snapshots/..%2F..%2Fadmin.token/file");
    assert_eq!(outside.status, 422);

    printed(&mut local(&larder, "snapshot delete shop one"));
    assert_eq!(json_of(&mut local(&larder, "snapshot list shop"))[0]["name"], dated);
    let folder = larder.dir.join("snapshots/2-shop");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    printed(&mut local(&larder, "snapshot take default kept"));
    printed(&mut local(&larder, "tenant delete shop"));
    wait_until("the tenant's files to go", || !folder.exists());
    printed(&mut local(&larder, "snapshot verify default kept"));
}

#[test]
fn at_a_terminal_a_restore_asks_first_and_a_download_draws_a_bar() {
    let larder = Larder::start();
    let mut shop = shop_with_a_snapshot(&larder, 1);
    shop.call(&["SET", "brief", "new"]);
    for (answer, status, value) in [("\n", 1, "new"), ("y\n", 0, "old")] {
        let mut terminal = Terminal::run(&larder, "snapshot restore shop one");
        terminal.expect(&["Overwrite keys of shop with those of one? [y/N]"]);
        terminal.press(answer);
        assert_eq!((terminal.wait(), shop.call(&["GET", "brief"])), (status, Reply::bulk(value)));
    }
    let mut terminal = Terminal::run(&larder, "snapshot download shop one");
    terminal.expect(&["Downloading [", " of 1.00 MiB", "Wrote one.snapshot"]);
    assert_eq!(terminal.wait(), 0);
}
