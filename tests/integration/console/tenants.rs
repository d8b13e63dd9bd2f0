//! The routes of tenants.

use serde_json::{Value, json};

use super::{Console, DEFAULT, TENANTS, column, pages, problem};

const SHOP: &str = "/api/v1/tenants/shop";

fn defaults() -> Value {
    json!({
        "name": "shop", "enabled": true, "memory_limit": 256 << 20, "memory_reserved": 0,
        "disk_limit": null, "ops_per_second": null, "bytes_per_second": null,
        "over_rate": "delay", "max_connections": null, "weight": 1,
        "backend": "segment", "policy": "s3fifo", "default_ttl": null,
    })
}

#[test]
fn a_tenant_needs_only_a_name_and_the_name_can_be_used_again() {
    let console = Console::start();
    let api = &console.api;
    let create = || api.post(TENANTS, json!({ "name": "shop" }));
    let created = create();
    assert_eq!((created.status, created.json()), (201, defaults()));
    assert_eq!(created.headers["location"], SHOP);
    assert_eq!(api.get(SHOP).success(), defaults());
    problem(create(), 409, Some("name"));

    let first_id = console.others.lock().dataplane.tenants[1].id;
    assert_eq!(api.delete(SHOP).status, 204);
    assert_eq!(console.others.lock().gateway.tenants.len(), 1);
    problem(api.get(SHOP), 404, Some("name"));
    problem(api.delete(SHOP), 404, Some("name"));
    create().success();
    assert!(console.others.lock().dataplane.tenants[1].id > first_id);
}

#[test]
fn every_field_is_kept_and_delivered_and_null_resets_it() {
    let mut console = Console::start();
    let sent = json!({
        "name": "shop", "enabled": false, "memory_limit": "64MiB", "memory_reserved": "1.5 mb",
        "disk_limit": 1e9, "ops_per_second": 500, "bytes_per_second": "2kib",
        "over_rate": "Reject", "max_connections": 9, "weight": 3,
        "backend": "SLAB", "policy": "lrc", "default_ttl": "10m",
    });
    let expected = json!({
        "name": "shop", "enabled": false, "memory_limit": 64 << 20, "memory_reserved": 1_500_000,
        "disk_limit": 1_000_000_000, "ops_per_second": 500, "bytes_per_second": 2048,
        "over_rate": "reject", "max_connections": 9, "weight": 3,
        "backend": "slab", "policy": "lrc", "default_ttl": 600,
    });
    assert_eq!(console.api.post(TENANTS, sent).success(), expected);
    console.restart();
    let api = &console.api;
    assert_eq!(api.get(SHOP).success(), expected);
    assert_eq!(api.patch(SHOP, expected.clone()).success(), expected);
    assert_eq!(api.patch(SHOP, json!({})).success(), expected);

    let delivered = json!(console.others.lock().dataplane.tenants[1]);
    let mut nulls = json!({});
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(&delivered[field], value, "{field}");
        nulls[field] = Value::Null;
    }
    let reset = api.patch(&format!("{SHOP}?confirm=true"), nulls);
    assert_eq!(reset.success(), defaults());
    assert_eq!(console.others.lock().dataplane.tenants[1].memory_limit, None);
}

#[test]
fn a_bad_field_is_named_and_nothing_changes() {
    let console = Console::start();
    let api = &console.api;
    let before = api.get(TENANTS).success();
    for (field, value, hint) in [
        ("memory_limt", json!(1), "did you mean memory_limit?"),
        ("colour", json!(null), "this route takes name, enabled"),
        ("enabled", json!("yes"), "true or false"),
        ("memory_limit", json!("1000kb"), "at least 1.0 MiB"),
        ("memory_limit", json!("lots"), "64MiB"),
        ("memory_limit", json!(-1), "64MiB"),
        ("memory_limit", json!(u64::MAX), "at most"),
        ("memory_limit", json!(1e300), "at most"),
        ("memory_reserved", json!("1GiB"), "the whole cache"),
        ("disk_limit", json!("-5GB"), "64MiB"),
        ("disk_limit", json!([1]), "64MiB"),
        ("ops_per_second", json!(0), "from 1"),
        ("ops_per_second", json!(1.5), "whole number"),
        ("bytes_per_second", json!(0), "at least"),
        ("over_rate", json!("drop"), "delay or reject"),
        ("over_rate", json!({ "delay": null }), "delay or reject"),
        ("max_connections", json!(1_u64 << 32), "4294967295"),
        ("weight", json!(0), "from 1 to 10000"),
        ("backend", json!("disk"), "heap (s3fifo, lfu"),
        ("backend", json!(1), "a string"),
        ("policy", json!("lfu"), "segment (s3fifo, merge"),
        ("default_ttl", json!(0), "1 second"),
        ("default_ttl", json!("1500ms"), "whole seconds"),
        ("default_ttl", json!(u64::MAX), "100 years"),
    ] {
        let created = api.post(TENANTS, json!({ "name": "shop", field: value }));
        let patched = api.patch(DEFAULT, json!({ field: value }));
        for response in [created, patched] {
            let detail = problem(response, 422, Some(field));
            assert!(detail.contains(hint), "{field} = {value}: {detail}");
        }
    }
    assert_eq!(api.get(TENANTS).success(), before);
}

#[test]
fn a_name_is_safe_everywhere_and_does_not_change() {
    let console = Console::start();
    let api = &console.api;
    let long = "a".repeat(65);
    for name in ["", "..", "-x", "a b", "a/b", "a\nb", "a%20", "café", "x';--", &long] {
        problem(api.post(TENANTS, json!({ "name": name })), 422, Some("name"));
    }
    for body in [json!({}), json!({ "name": null }), json!({ "name": 7 })] {
        problem(api.post(TENANTS, body), 422, Some("name"));
    }
    for name in ["7", "Team_1.eu-west", &long[1..]] {
        api.post(TENANTS, json!({ "name": name })).success();
        assert_eq!(api.get(&format!("{TENANTS}/{name}")).success()["name"], name);
    }
    problem(api.patch(DEFAULT, json!({ "name": "other" })), 422, Some("name"));
}

#[test]
fn a_reservation_stays_within_the_limit() {
    let console = Console::start();
    let patch = |body| console.api.patch(DEFAULT, body);
    patch(json!({ "memory_limit": "8MiB", "memory_reserved": "8MiB" })).success();
    for (field, size) in [("memory_limit", "7MiB"), ("memory_reserved", "9MiB")] {
        problem(patch(json!({ field: size })), 422, Some(field));
    }
}

#[test]
fn a_change_of_backend_needs_confirming_and_resets_the_policy() {
    let console = Console::start();
    let patch = |query, body| console.api.patch(&format!("{DEFAULT}{query}"), body);
    patch("", json!({ "backend": "segment", "policy": "fifo" })).success();
    let slab = || json!({ "backend": "slab" });
    for query in ["", "?confirm=false"] {
        let detail = problem(patch(query, slab()), 409, Some("backend"));
        assert!(detail.contains("empties the tenant") && detail.contains("?confirm=true"));
    }
    problem(patch("?confirm=maybe", slab()), 422, Some("confirm"));
    assert_eq!(console.api.get(DEFAULT).success()["policy"], "fifo");
    assert_eq!(patch("?confirm=true", slab()).success()["policy"], "lra");
}

#[test]
fn the_list_is_whole_unless_pages_are_asked_for() {
    let console = Console::start();
    let api = &console.api;
    for name in ["c", "a", "b"] {
        api.post(TENANTS, json!({ "name": name })).success();
    }
    assert_eq!(pages(api, TENANTS, "name"), [["a", "b", "c", "default"]]);
    let in_twos = pages(api, &format!("{TENANTS}?limit=2"), "name");
    assert_eq!(in_twos, [["a", "b"], ["c", "default"]]);
    let rest = api.get(&format!("{TENANTS}?after=bb")).success();
    assert_eq!(column(&rest, "name"), ["c", "default"]);
    for (query, field) in [("limit=0", "limit"), ("limit=x", "limit"), ("page=2", "page")] {
        problem(api.get(&format!("{TENANTS}?{query}")), 422, Some(field));
    }
}

#[test]
fn of_many_who_create_one_name_at_once_one_succeeds() {
    let console = Console::start();
    let create = || console.api.post(TENANTS, json!({ "name": "shop" })).status;
    let mut statuses = std::thread::scope(|scope| {
        [(); 6].map(|()| scope.spawn(create)).map(|thread| thread.join().unwrap())
    });
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 409, 409, 409, 409, 409]);
}

#[test]
fn a_write_with_a_parameter_that_it_would_ignore_is_refused() {
    let console = Console::start();
    let flush = |query, body| console.api.post(&format!("{DEFAULT}/flush{query}"), body);
    problem(flush("", json!({ "db": 1 })), 422, Some("db"));
    problem(flush("?db=1", json!({})), 422, Some("db"));
    assert_eq!(console.others.lock().flushed, []);
    let dry_run = console.api.delete(&format!("{DEFAULT}?dry_run=true"));
    problem(dry_run, 422, Some("dry_run"));
}
