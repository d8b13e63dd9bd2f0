//! A tenant's backend, policy and limit, and the settings for the memory under them.

use std::fs;
use std::ops::Range;

use larder_link::policies::BACKENDS;
use nix::libc;
use seccompiler::SeccompCmpArgLen::Dword;
use seccompiler::{SeccompCmpOp, SeccompCondition, SeccompRule};
use serde_json::{Value, json};

use crate::support::{Client, Larder, Reply, Role, encode, wait_until, with_failing};

const MIB: u64 = 1 << 20;

fn value_of(key: usize) -> String {
    format!("{key:08}").repeat(125)
}

/// Stores 1000 bytes under each key, and gives the replies.
fn write(client: &mut Client, keys: Range<usize>) -> Vec<Reply> {
    let writes = keys.clone().map(|key| encode(&["SET", &key.to_string(), &value_of(key)]));
    client.send_raw(&writes.collect::<Vec<_>>().concat());
    keys.map(|_| client.receive()).collect()
}

#[track_caller]
fn store(client: &mut Client, keys: Range<usize>) {
    assert_eq!(write(client, keys).iter().find(|reply| **reply != Reply::ok()), None);
}

/// How many of the keys are there. Each that is must have its own value.
fn count_kept(client: &mut Client, keys: Range<usize>) -> usize {
    let reads = keys.clone().map(|key| encode(&["GET", &key.to_string()]));
    client.send_raw(&reads.collect::<Vec<_>>().concat());
    let found = keys.map(|key| (key, client.receive())).filter(|(_, reply)| *reply != Reply::Null);
    found.inspect(|(key, reply)| assert_eq!(*reply, Reply::bulk(value_of(*key)))).count()
}

fn tenant_with(larder: &Larder, fields: Value) -> Client {
    let made = larder.api().post("/api/v1/tenants", fields).success();
    larder.login(&larder.token(made["name"].as_str().unwrap()))
}

#[test]
fn a_new_policy_keeps_the_keys_and_a_new_backend_empties_the_tenant() {
    let larder = Larder::start();
    let (mut client, api) = (larder.login(&larder.tenant("shop")), larder.api());
    store(&mut client, 0..200);
    for backend in BACKENDS.iter().cycle().skip(1).take(BACKENDS.len()) {
        let change = json!({ "backend": backend.name, "memory_limit": "16MiB" });
        assert_eq!(api.patch("/api/v1/tenants/shop", change.clone()).status, 409);
        assert_eq!(count_kept(&mut client, 0..200), 200);
        api.patch("/api/v1/tenants/shop?confirm=true", change).success();
        assert_eq!(count_kept(&mut client, 0..200), 0);
        assert_eq!(client.call(&["DBSIZE"]), Reply::Integer(0));

        store(&mut client, 0..200);
        for policy in backend.policies.iter().rev() {
            api.patch("/api/v1/tenants/shop", json!({ "policy": policy })).success();
            assert_eq!(count_kept(&mut client, 0..200), 200, "{} {policy}", backend.name);
            store(&mut client, 0..50);
        }
    }
}

#[test]
fn every_backend_evicts_to_stay_within_the_limit_and_follows_a_lower_one() {
    let larder = Larder::start();
    for name in BACKENDS.iter().map(|backend| backend.name) {
        let fields = json!({ "name": name, "backend": name, "memory_limit": "8MiB" });
        let mut client = tenant_with(&larder, fields);
        for first in (0..20_000).step_by(4000) {
            store(&mut client, first..first + 4000);
            assert!(larder.stat(name, "memory_bytes") <= 8 * MIB, "{name}");
        }
        let kept = count_kept(&mut client, 0..20_000);
        assert!((4000..8400).contains(&kept), "{name} kept {kept}");
        assert!(larder.stat(name, "evictions") >= 20_000 - 8400, "{name}");

        let path = format!("/api/v1/tenants/{name}");
        larder.api().patch(&path, json!({ "memory_limit": "2MiB" })).success();
        wait_until("the tenant to shrink", || larder.stat(name, "memory_bytes") <= 2 * MIB);
        let too_large = client.call(&["SET", "k", &"v".repeat(3 << 20)]);
        assert!(too_large.error().contains("memory_limit"), "{name}: {too_large:?}");
    }
}

#[test]
fn without_eviction_a_full_tenant_refuses_writes_until_its_policy_changes() {
    let larder = Larder::start();
    for name in BACKENDS.iter().map(|backend| backend.name) {
        let fields =
            json!({ "name": name, "backend": name, "policy": "none", "memory_limit": "2MiB" });
        let mut client = tenant_with(&larder, fields);
        let (stored, refused): (Vec<_>, Vec<_>) =
            write(&mut client, 0..3000).into_iter().partition(|reply| *reply == Reply::ok());
        assert!((1000..2100).contains(&stored.len()), "{name} stored {}", stored.len());
        assert!(refused.iter().all(|reply| reply.error().starts_with("OOM")), "{name}");
        assert_eq!(count_kept(&mut client, 0..3000), stored.len(), "{name}");

        larder.api().patch(&format!("/api/v1/tenants/{name}"), json!({ "policy": null })).success();
        store(&mut client, 3000..6000);
    }
}

#[test]
fn a_reserved_share_outlasts_a_neighbour_that_overfills_the_cache() {
    let larder = Larder::start_with(&["cache.memory=16MiB"]);
    let mut quiet = tenant_with(&larder, json!({ "name": "quiet", "memory_reserved": "12MiB" }));
    let mut busy = tenant_with(&larder, json!({ "name": "busy", "memory_reserved": "1MiB" }));
    store(&mut quiet, 0..10_000);
    (0..48_000).step_by(4000).for_each(|first| store(&mut busy, first..first + 4000));
    assert_eq!(count_kept(&mut quiet, 0..10_000), 10_000);

    let api = larder.api();
    let reserve = |size| api.patch("/api/v1/tenants/busy", json!({ "memory_reserved": size }));
    assert_eq!([reserve("5MiB").status, reserve("4MiB").status], [409, 200]);
    let late = api.post("/api/v1/tenants", json!({ "name": "late", "memory_reserved": 1 }));
    assert!(late.status == 409 && late.body.contains("leave 0 bytes"), "{late:?}");
}

#[test]
fn the_limit_of_a_tenant_that_evicts_nothing_is_set_aside() {
    let larder = Larder::start_with(&["cache.memory=64MiB"]);
    let create = |fields| larder.api().post("/api/v1/tenants", fields);
    let halved = create(json!({ "name": "tags", "policy": "none" })).success();
    assert_eq!(halved["memory_limit"], 32 * MIB);
    let refused = create(json!({ "name": "more", "policy": "none", "memory_limit": "33MiB" }));
    assert!(refused.status == 409 && refused.body.contains("whole limit"), "{refused:?}");
    assert_eq!(create(json!({ "name": "more", "memory_reserved": "33MiB" })).status, 409);
    create(json!({ "name": "more", "memory_reserved": "32MiB" })).success();
}

#[test]
fn the_curve_says_what_more_memory_would_buy() {
    let larder = Larder::start();
    let fields = json!({ "name": "shop", "memory_limit": "2MiB", "policy": "fifo" });
    let mut client = tenant_with(&larder, fields);
    let curve = || larder.api().get("/api/v1/tenants/shop/curve").success();
    assert_eq!(curve(), json!({ "reads": 0, "points": [] }));
    // A loop over 3 MB misses throughout, unless all of it fits.
    wait_until("the curve to show a cliff", || {
        for first in (0..3000).step_by(100) {
            count_kept(&mut client, first..first + 100);
            store(&mut client, first..first + 100);
        }
        let points = curve()["points"].as_array().unwrap().clone();
        let at = |size: u64| points.iter().find(|point| point["memory_bytes"] == size);
        let ratios = [2 * MIB, 8 * MIB].map(|size| at(size)?["miss_ratio"].as_f64());
        matches!(ratios, [Some(0.8..), Some(..0.2)])
    });
}

#[test]
fn memory_is_taken_as_it_is_used_unless_it_is_prefaulted() {
    let resident = |setting| Larder::start_with(&["cache.memory=128MiB", setting]).resident_bytes();
    assert!(resident("cache.prefault=false") < 64 * MIB);
    assert!(resident("cache.prefault=true") >= 128 * MIB);
}

#[test]
fn what_the_host_lacks_is_one_warning_and_the_cache_serves() {
    // No test machine has set this much aside, or has so many nodes.
    let larder = Larder::start_with(&[
        "cache.memory=64GiB",
        "cache.huge_pages=1GiB",
        "dataplane.numa_node=1000",
    ]);
    store(&mut larder.login(&larder.tenant("shop")), 0..10);
    let log = larder.logs();
    for lack in ["huge pages of 1 GiB", "huge pages of 2 MiB", "node"] {
        let warnings = log.lines().filter(|line| line.contains("WARN") && line.contains(lack));
        assert_eq!(warnings.count(), 1, "{lack}");
    }
}

#[test]
fn a_kernel_without_transparent_pages_or_prefault_gets_one_warning_for_each() {
    let unknown = [libc::MADV_HUGEPAGE, libc::MADV_POPULATE_WRITE].map(|advice| {
        let is_it = SeccompCondition::new(2, Dword, SeccompCmpOp::Eq, advice as u64);
        SeccompRule::new(vec![is_it.unwrap()]).unwrap()
    });
    let start = || Larder::start_with(&["cache.prefault=true"]);
    let larder = with_failing([(libc::SYS_madvise, unknown.into())], libc::EINVAL, start);
    store(&mut larder.login(&larder.tenant("shop")), 0..5000);
    for lack in ["cannot use transparent huge pages", "cannot prefault"] {
        assert_eq!(larder.logs().matches(lack).count(), 1, "{lack}");
    }
}

#[test]
fn a_numa_node_binds_the_pool_or_says_why_not() {
    let larder = Larder::start_with(&["dataplane.numa_node=0"]);
    store(&mut larder.login(&larder.tenant("shop")), 0..10);
    let pid = larder.pid(Role::Dataplane).unwrap();
    let maps = fs::read_to_string(format!("/proc/{pid}/numa_maps")).unwrap_or_default();
    assert_ne!(maps.contains("bind:0"), larder.logs().contains("using any node"));
}

#[test]
fn packed_keys_take_less_memory_and_read_back_as_written() {
    let key = |number: usize| format!("{number:0120}");
    let [plain, packed] = ["cache.pack_keys=false", "cache.pack_keys=true"].map(|setting| {
        let larder = Larder::start_with(&[setting]);
        let mut client = tenant_with(&larder, json!({ "name": "shop", "backend": "heap" }));
        let writes = (0..5000).flat_map(|number| encode(&["SET", &key(number), "v"]));
        client.send_raw(&writes.collect::<Vec<_>>());
        (0..5000).for_each(|_| assert_eq!(client.receive(), Reply::ok()));
        assert_eq!(client.call(&["KEYS", "*4999"]), Reply::Array(vec![Reply::bulk(key(4999))]));
        larder.stat("shop", "memory_bytes")
    });
    assert!(packed < plain, "{packed} bytes packed, and {plain} plain");
}
