//! What tenants get of the tier.

use serde_json::json;

use super::{expect, folder_of, info, segments_of, set, spill, start, tenant, text};
use crate::support::{Client, Reply, wait_until};

const MIB: u64 = 1 << 20;

fn store_blobs(client: &mut Client, count: usize) {
    (0..count).for_each(|n| set(client, &format!("blob{n}"), &text(n as u64, 200_000)));
}

#[test]
fn a_full_tier_takes_from_the_largest_tenant_and_a_limit_applies_at_once() {
    let larder = start(&["disk.size=24MiB"]);
    let [mut quiet, mut busy] = ["quiet", "busy"].map(|name| larder.login(&tenant(&larder, name)));
    store_blobs(&mut quiet, 10);
    store_blobs(&mut busy, 300);
    wait_until("the files to fit", || {
        let files = ["quiet", "busy"].into_iter().flat_map(|name| segments_of(&larder, name));
        let bytes: u64 = files.flat_map(|file| file.metadata()).map(|it| it.len()).sum();
        (14 * MIB..=24 * MIB).contains(&bytes) && busy.call(&["DBSIZE"]).integer() < 120
    });
    assert_eq!(quiet.call(&["DBSIZE"]).integer(), 10);
    expect(&mut quiet, &["GET", "blob0"], &text(0, 200_000));
    assert_eq!(busy.call(&["GET", "blob0"]), Reply::Null);
    expect(&mut busy, &["GET", "blob299"], &text(299, 200_000));
    assert_eq!(larder.stat("busy", "items") + larder.stat("busy", "evictions"), 300);

    larder.api().patch("/api/v1/tenants/busy", json!({"disk_limit": "8MiB"})).success();
    wait_until("the limit", || larder.stat("busy", "disk_bytes") <= 8 * MIB);
    larder.api().patch("/api/v1/tenants/busy", json!({"disk_limit": 0})).success();
    wait_until("no files", || {
        larder.stat("busy", "items") + larder.stat("busy", "disk_bytes") == 0
    });
    store_blobs(&mut busy, 2);
    assert_eq!((larder.stat("busy", "items"), info(&mut busy, "disk_items")), (2, 0));

    larder.api().delete("/api/v1/tenants/quiet").success();
    wait_until("a deleted tenant's files to go", || folder_of(&larder, "quiet").is_none());
    assert_eq!(larder.login(&tenant(&larder, "quiet")).call(&["DBSIZE"]).integer(), 0);
}

#[test]
fn expired_items_leave_the_disk_unread() {
    let larder = start(&[]);
    let mut client = larder.login(&tenant(&larder, "shop"));
    set(&mut client, "stays", "v");
    let value = text(1, 120_000);
    client
        .pipeline((0..20).map(|n| ["SET", &n.to_string(), &value, "PX", "300"].map(str::to_owned)));
    wait_until("the sweep", || larder.stat("shop", "expirations") == 20);
    assert_eq!(client.call(&["DBSIZE"]).integer(), 1);
    wait_until("the files to go", || larder.stat("shop", "disk_bytes") == 0);
}

#[test]
fn a_named_snapshot_has_what_is_on_disk() {
    let larder = start(&[]);
    let mut client = larder.login(&tenant(&larder, "shop"));
    store_blobs(&mut client, 30);
    client.pipeline((0..500).map(|n| ["SET".into(), n.to_string(), text(n, 100)]));
    spill(&mut client);
    set(&mut client, "in memory", "v");
    let replies = client.pipeline([
        &["SAVE", "TO", "all", "FAST"][..],
        &["FLUSHALL"],
        &["LOAD", "FROM", "all"],
    ]);
    assert_eq!(replies, [(); 3].map(|()| Reply::ok()));
    assert_eq!(client.call(&["DBSIZE"]).integer(), 531);
    expect(&mut client, &["GET", "blob7"], &text(7, 200_000));
    expect(&mut client, &["GET", "499"], &text(499, 100));
}
