use nix::sys::signal::{Signal, kill};
use serde_json::{Value, json};

use super::{OVERVIEW, SHOP, api_as, open_shop, owner_of, wait_for_json, warning};
use crate::console::{TENANTS, column, problem};
use crate::support::{Api, Larder, Reply, Role, freeze, wait_for, wait_until};

/// The sum of a series over the last five minutes' seconds.
fn total(api: &Api, route: &str, series: &str) -> f64 {
    let chart = api.get(&format!("{route}/history")).success();
    assert_eq!((&chart["step"], chart["times"].as_array().unwrap().len()), (&json!(1), 300));
    chart["series"][series].as_array().unwrap().iter().filter_map(Value::as_f64).sum()
}

#[test]
fn the_history_has_every_read_and_outlives_a_restart() {
    let mut larder = Larder::start();
    let mut client = open_shop(&larder, json!({}));
    client.call(&["SET", "k", "v"]);
    client.pipeline((0..40).map(|read| ["GET", if read < 30 { "k" } else { "absent" }]));
    let api = larder.api();
    wait_until("the reads", || total(&api, SHOP, "misses_per_second") == 10.0);
    drop(client);
    larder.stop();
    larder.up();

    let api = larder.api();
    let (stranger, _) = api_as(&larder, owner_of("default"));
    assert_eq!(total(&api, SHOP, "hits_per_second"), 30.0);
    assert_eq!(total(&api, "/api/v1", "hits_per_second"), 30.0);
    assert_eq!(total(&stranger, "/api/v1", "hits_per_second"), 0.0);
    for (range, step) in [("1d", 120), ("90d", 10_800)] {
        let chart = api.get(&format!("{SHOP}/history?range={range}")).success();
        assert_eq!(chart["step"], step);
        assert!(chart["series"]["hit_ratio"].as_array().unwrap().iter().any(Value::is_number));
    }
    let mistakes = [("range=91d", "range"), ("range=1d&step=soon", "step"), ("rnage=1h", "rnage")];
    for (query, field) in mistakes {
        problem(api.get(&format!("{SHOP}/history?{query}")), 422, Some(field));
    }

    api.delete(SHOP).success();
    larder.tenant("shop");
    assert_eq!(total(&api, SHOP, "hits_per_second"), 0.0, "a name used again starts empty");
}

#[test]
fn the_overview_shows_the_pool_and_an_owner_sees_only_their_part() {
    let larder = Larder::start();
    let api = larder.api();
    assert_eq!(column(&api.get(OVERVIEW).success()["processes"], "state"), ["up"; 3]);
    let mut client = open_shop(&larder, json!({ "memory_reserved": "1MiB" }));
    api.post(TENANTS, json!({ "name": "Blog", "memory_reserved": "16MiB" })).success();
    client.call(&["SET", "large", &"x".repeat(3 << 20)]);

    let all = wait_for_json(&api, OVERVIEW, |overview| overview["now"]["items"] == 1);
    let (pool, shop) = (&all["memory"], &all["memory"]["tenants"][1]);
    assert_eq!(column(&pool["tenants"], "name"), ["Blog", "shop", "default"]);
    assert_eq!([&pool["total_bytes"], &pool["reserved_bytes"]], [256 << 20, 17 << 20]);
    let used = shop["used_bytes"].as_u64().unwrap();
    assert!(used >= 3 << 20);
    assert_eq!(shop["borrowed_bytes"], used - (1 << 20));
    assert_eq!(all["workers"].as_array().unwrap().len(), 2);

    let names = |api: &Api, query: &str| {
        column(&api.get(&format!("/api/v1/usage?{query}")).success()["tenants"], "name")
    };
    assert_eq!(names(&api, "sort=memory&limit=1"), ["shop"]);
    assert_eq!(names(&api, "order=desc&offset=1"), ["default", "Blog"]);
    assert_eq!(names(&api, "search=bL"), ["Blog"]);
    problem(api.get("/api/v1/usage?sort=size"), 422, Some("sort"));

    let (owner, _) = api_as(&larder, owner_of("Blog"));
    assert_eq!(names(&owner, ""), ["Blog"]);
    let own = owner.get(OVERVIEW);
    assert!(!own.body.contains("shop"), "{own:?}");
    let own = wait_for_json(&owner, OVERVIEW, |own| own["now"].is_object());
    assert_eq!((&own["now"]["items"], &own["workers"]), (&json!(0), &json!([])));
    assert!(own["memory"]["free_bytes"].is_null() && own["processes"][1]["cpu"].is_null());
    problem(owner.get(&format!("{SHOP}/usage")), 404, Some("name"));
}

#[test]
fn warnings_name_the_trouble_and_what_to_do() {
    let larder = Larder::start();
    let quotas = json!({ "ops_per_second": 10, "over_rate": "reject", "max_connections": 1 });
    let (api, mut client) = (larder.api(), open_shop(&larder, quotas));
    api.post(&format!("{SHOP}/certificates"), json!({ "expires_in": "60h" })).success();
    client.pipeline([["GET", "k"]; 100]);
    larder.connect().call(&["AUTH", "wrong"]);

    let expected = [
        ("throttled", "shop has been held", "ops_per_second"),
        ("connections", "1 of at most 1", "max_connections"),
        ("client_certificate", "within 3 days", "a new one"),
        ("logins", "failed to log in", "log"),
    ];
    let has_all = |overview: &Value| expected.iter().all(|it| warning(overview, it.0).is_some());
    let overview = wait_for_json(&api, OVERVIEW, has_all);
    for (kind, message, action) in expected {
        let found = warning(&overview, kind).unwrap();
        assert!(found["message"].as_str().unwrap().contains(message), "{found}");
        assert!(found["action"].as_str().unwrap().contains(action), "{found}");
    }
    assert_eq!(warning(&overview, "refused"), None, "a rate is no lack of memory");
    let (stranger, _) = api_as(&larder, owner_of("default"));
    assert_eq!(stranger.get(OVERVIEW).success()["warnings"], json!([]));

    let dataplane = larder.pid(Role::Dataplane).unwrap();
    freeze(dataplane);
    let stuck = wait_for_json(&api, OVERVIEW, |it| it["processes"][1]["state"] == "down");
    assert_eq!(stuck["warnings"][0]["kind"], "process_down");
    assert!(stuck["now"].is_null());
    kill(dataplane, Signal::SIGCONT).unwrap();
    wait_for_json(&api, OVERVIEW, |overview| warning(overview, "process_down").is_none());
}

#[test]
fn a_tenant_that_is_short_of_memory_is_told_what_more_would_do() {
    let larder = Larder::start();
    let (api, mut client) = (larder.api(), open_shop(&larder, json!({ "memory_limit": "2MiB" })));
    let advice = || api.get(&format!("{SHOP}/advice")).success()["advice"].to_string();
    assert!(advice().contains("no estimate yet"));

    let (mut random, value) = (fastrand::Rng::with_seed(1), "x".repeat(1000));
    let warned = wait_for("a warning", || {
        let keys: Vec<_> = (0..2000).map(|_| random.u32(..4000).to_string()).collect();
        let found = client.pipeline(keys.iter().map(|key| ["GET", key]));
        let missed = keys.iter().zip(found).filter(|(_, reply)| *reply == Reply::Null);
        client.pipeline(missed.map(|(key, _)| ["SET", key, &value]));
        warning(&api.get(&format!("{SHOP}/usage")).success(), "memory").cloned()
    });
    assert!(warned["action"].as_str().unwrap().contains("memory_limit"), "{warned}");
    assert!(advice().contains("would lift hits from"), "{}", advice());
}
