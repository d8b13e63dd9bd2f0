//! The way of a write to the other two processes, and what is said when it does not arrive.

use nix::sys::signal::{Signal, kill};
use serde_json::json;

use super::{Console, DEFAULT, TENANTS, problem};
use crate::support::{Larder, Reply, Role, wait_until};

#[test]
fn ready_says_what_is_missing() {
    let console = Console::start();
    console.others.lock().not_ready = Some("loading".into());
    let detail = problem(console.api.get("/ready"), 503, None);
    assert_eq!(detail, "the dataplane reports: loading");
    assert_eq!(console.api.get("/health").status, 200);
}

#[test]
fn a_refused_state_is_kept_and_offered_again() {
    let console = Console::start();
    console.others.lock().refusal = Some("the disk is full".into());
    let created = console.api.post(TENANTS, json!({ "name": "shop" }));
    assert_eq!(created.success()["pending"], json!(["dataplane"]));
    assert!(problem(console.api.get("/ready"), 503, None).contains("the disk is full"));
    // A second write, made while the refusal stands, is not mistaken for applied.
    let deleted = console.api.delete(DEFAULT);
    assert_eq!(deleted.headers["larder-pending"], "dataplane");

    console.others.lock().refusal = None;
    console.larder.wait_until_ready();
    assert_eq!(console.others.lock().dataplane.tenants[0].name, "shop");
}

#[test]
fn a_process_with_another_state_is_put_right() {
    let console = Console::start();
    let wanted = std::mem::take(&mut console.others.lock().gateway);
    // Being asked all the time must not keep the console from checking.
    console.larder.wait_until_ready();
    assert_eq!(console.others.lock().gateway, wanted);
}

#[test]
fn without_the_others_writes_succeed_and_questions_fail() {
    let larder = Larder::prepare(&[]);
    let console = larder.spawn("console");
    wait_until("the set-up", || console.stderr().contains("listening"));
    let api = larder.api();
    let created = api.post(TENANTS, json!({ "name": "shop" }));
    assert_eq!(created.status, 201);
    assert_eq!(created.headers["larder-pending"], "dataplane, gateway");
    assert_eq!(created.json()["pending"], json!(["dataplane", "gateway"]));
    problem(api.get(&format!("{DEFAULT}/stats")), 503, None);
    problem(api.post(&format!("{DEFAULT}/flush"), json!({})), 503, None);

    let others = super::StandIns::start(&larder.dir);
    larder.wait_until_ready();
    assert_eq!(others.lock().gateway.tenants[1].name, "shop");
    assert_eq!(others.lock().flushed, []);
}

#[test]
fn a_stopped_process_is_named_and_catches_up() {
    let larder = Larder::start();
    for role in [Role::Dataplane, Role::Gateway] {
        let pid = larder.pid(role).unwrap();
        crate::support::freeze(pid);
        let made = larder.api().post(&format!("{DEFAULT}/tokens"), json!({})).success();
        assert_eq!(made["pending"], json!([role.name()]));
        kill(pid, Signal::SIGCONT).unwrap();
        larder.wait_until_ready();
        larder.login(made["token"].as_str().unwrap());
    }
}

#[test]
fn a_write_is_in_force_when_it_returns() {
    let larder = Larder::start();
    let api = larder.api();
    let refused = |token: &str| larder.connect().call(&["AUTH", token]) != Reply::ok();
    for _ in 0..5 {
        let token = larder.token("default");
        assert!(!refused(&token));
        api.patch(DEFAULT, json!({ "enabled": false })).success();
        assert!(refused(&token));
        api.patch(DEFAULT, json!({ "enabled": true })).success();
        assert!(!refused(&token));
        api.delete(&format!("{DEFAULT}/tokens/{}", &token[4..16])).success();
        assert!(refused(&token));
    }
    assert!(refused(api.token.as_ref().unwrap()));
}

#[test]
fn stats_and_flush_concern_one_tenant() {
    let larder = Larder::start();
    let api = larder.api();
    let stats = |name| api.get(&format!("{TENANTS}/{name}/stats")).success();
    let _clients = [larder.token("default"), larder.tenant("shop")].map(|token| {
        let mut client = larder.login(&token);
        assert_eq!(client.call(&["SET", "k", "v"]), Reply::ok());
        client.call(&["GET", "k"]);
        client.call(&["GET", "absent"]);
        client
    });
    for field in ["items", "hits", "misses", "connections"] {
        wait_until(field, || stats("shop")[field] == 1);
    }
    assert_eq!(api.post(&format!("{TENANTS}/shop/flush"), json!({})).status, 204);
    assert_eq!(stats("shop")["items"], 0);
    assert_eq!(stats("default")["items"], 1);
}
