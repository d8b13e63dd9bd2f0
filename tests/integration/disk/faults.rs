//! A disk that is full or fails, and files that are damaged.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use super::{expect, folder_of, info, segments_of, set, start, tenant, text};
use crate::snapshots::limit_files;
use crate::support::{Larder, Reply, Role, wait_until};

#[track_caller]
fn wait_for_metric(larder: &Larder, line: &str) {
    wait_until(line, || {
        larder.api().get("/metrics").body.contains(&format!("\nlarder_disk_{line}\n"))
    });
}

#[test]
fn a_full_or_failing_disk_turns_the_tier_off_and_memory_serves_on() {
    let full = |larder: &Larder| limit_files(larder, "524288");
    let failing = |larder: &Larder| {
        let folder = folder_of(larder, "shop").unwrap();
        fs::rename(&folder, larder.scratch().join("away")).unwrap();
        fs::write(&folder, "not a folder").unwrap();
    };
    for fault in [full, failing] {
        let larder = start(&["snapshot.max_age=0"]);
        let token = tenant(&larder, "shop");
        let (mut client, blob) = (larder.login(&token), text(1, 150_000));
        set(&mut client, "deleted", &blob);
        assert_eq!(client.call(&["SAVE"]), Reply::ok());
        let folder = folder_of(&larder, "shop").unwrap();
        let files = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
        let files = Vec::from_iter(files.map(|path| (fs::read(&path).unwrap(), path)));

        fault(&larder);
        (0..20).for_each(|n| set(&mut client, &n.to_string(), &blob));
        larder.wait_for_log("the disk tier is off; memory keeps serving");
        wait_for_metric(&larder, "failed 1");
        wait_until("the warning", || {
            larder.api().get("/api/v1/overview").body.contains("The disk tier is off")
        });
        wait_until("the tier to be empty", || info(&mut client, "disk_items") == 0);
        set(&mut client, "later", &blob);
        expect(&mut client, &["GET", "later"], &blob);
        client.call(&["FLUSHALL"]);
        assert_eq!(client.call(&["SAVE"]), Reply::ok());

        // Even if the failing disk has kept the old files, they do not count.
        let _ = fs::remove_file(&folder);
        fs::create_dir_all(&folder).unwrap();
        files.iter().for_each(|(bytes, path)| fs::write(path, bytes).unwrap());
        larder.kill(Role::Dataplane);
        assert_eq!(larder.login_when_possible(&token).call(&["GET", "deleted"]), Reply::Null);
        wait_for_metric(&larder, "failed 0");
    }
}

#[test]
fn a_folder_that_cannot_be_opened_leaves_a_cache_without_a_tier() {
    let larder = start(&["disk.path=/dev/null/disk"]);
    let (mut client, blob) = (larder.login(&tenant(&larder, "shop")), text(1, 150_000));
    set(&mut client, "k", &blob);
    expect(&mut client, &["GET", "k"], &blob);
    assert!(larder.wait_for_log("the disk tier is off").contains("/dev/null/disk"));
    wait_for_metric(&larder, "failed 1");
}

#[test]
fn damage_is_a_miss_and_in_mid_stream_a_close() {
    for io in ["disk.io=direct", "disk.io=mmap"] {
        let larder = start(&[io, "disk.blob_size=16KiB", "disk.segment_size=1MiB"]);
        let token = tenant(&larder, "shop");
        let mut client = larder.login(&token);
        for (key, len) in
            [("flipped", 20_000), ("sound", 20_000), ("cut", 20_000), ("long", 2 << 20)]
        {
            set(&mut client, key, &text(1, len));
        }
        assert_eq!(client.call(&["SAVE"]), Reply::ok());
        expect(&mut client, &["GET", "cut"], &text(1, 20_000));
        let open = |at: usize| File::options().write(true).open(&segments_of(&larder, "shop")[at]);
        open(0).unwrap().write_all_at(b"\0", 10_000).unwrap();
        open(0).unwrap().set_len(45_056).unwrap();
        open(1).unwrap().write_all_at(b"\0", 1 << 20).unwrap();

        assert_eq!(client.call(&["GET", "flipped"]), Reply::Null);
        assert_eq!(client.call(&["GET", "cut"]), Reply::Null);
        expect(&mut client, &["GET", "sound"], &text(1, 20_000));
        assert!(client.try_call(&["GET", "long"]).is_err());
        let mut client = larder.login(&token);
        assert_eq!(client.call(&["GET", "long"]), Reply::Null);
        assert_eq!(client.call(&["DBSIZE"]).integer(), 1);
        assert!(larder.wait_for_log("cannot read from the disk tier").contains("checksum"));
        wait_for_metric(&larder, "errors_total 3");
        wait_for_metric(&larder, "failed 0");
    }
}

#[test]
fn files_from_a_newer_version_are_dropped_in_words() {
    let mut larder = start(&[]);
    let token = tenant(&larder, "shop");
    set(&mut larder.login(&token), "k", &text(1, 150_000));
    larder.stop();
    let path = folder_of(&larder, "shop").unwrap().join("mark");
    let mut mark = fs::read(&path).unwrap();
    mark[8] = 2;
    let sum = crc32fast::hash(&mark[..44]);
    mark[44..].copy_from_slice(&sum.to_le_bytes());
    fs::write(&path, mark).unwrap();
    larder.up();
    larder.wait_for_log("it has format version 2, and this Larder reads up to 1");
    wait_for_metric(&larder, "errors_total 1");
    assert_eq!(larder.login(&token).call(&["GET", "k"]), Reply::Null);
}
