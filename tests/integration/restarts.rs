//! What clients see when one process is killed.

use std::fs;

use serde_json::json;

use crate::support::{IoMode, Larder, Process, Program, Reply, Role, wait_until};

fn open_connections_and_items_outlive(role: Role) {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut open = larder.login(&token);
    for round in 0..5 {
        let value = round.to_string();
        assert_eq!(open.call(&["SET", "round", &value]), Reply::ok());
        larder.kill(role);
        assert_eq!(open.call(&["GET", "round"]), Reply::bulk(&value));
        let mut new = larder.login_when_possible(&token);
        assert_eq!(new.call(&["GET", "round"]), Reply::bulk(&value));
    }
    larder.wait_until_ready();
    let later_token = larder.tenant("later");
    assert_eq!(open.call(&["AUTH", &later_token]), Reply::ok());
}

#[test]
fn open_connections_and_items_outlive_the_gateway() {
    open_connections_and_items_outlive(Role::Gateway);
}

#[test]
fn open_connections_and_items_outlive_the_console() {
    open_connections_and_items_outlive(Role::Console);
}

#[test]
fn a_killed_dataplane_comes_back_empty() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut open = larder.login(&token);
    assert_eq!(open.call(&["SET", "k", "v"]), Reply::ok());
    larder.kill(Role::Dataplane);
    assert_eq!(open.receive_until_closed(), b"");
    assert_eq!(larder.login_when_possible(&token).call(&["GET", "k"]), Reply::Null);
    larder.wait_for_log("the dataplane ended (signal: 9");
}

#[test]
fn a_child_that_cannot_restart_is_retried_while_the_cache_serves() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut open = larder.login(&token);
    let state = larder.dir.join("gateway/state.json");
    let sound = fs::read(&state).unwrap();

    fs::write(&state, r#"{"format":999}"#).unwrap();
    larder.kill(Role::Gateway);
    wait_until("some failed restarts", || larder.logs().matches("exit status: 1").count() >= 2);
    assert_eq!(open.call(&["SET", "k", "v"]), Reply::ok());

    fs::write(&state, sound).unwrap();
    assert_eq!(larder.login_when_possible(&token).call(&["GET", "k"]), Reply::bulk("v"));
}

#[test]
fn a_restart_keeps_the_settings_of_the_start() {
    let larder = Larder::prepare(&[]);
    let file = larder.scratch().join("larder.toml");
    fs::write(&file, "limits.max_key = 16").unwrap();
    let _up = Process::spawn(larder.command("up").arg("--config").arg(&file), IoMode::current());
    larder.wait_until_ready();
    let token = larder.tenant("shop");

    fs::write(&file, "half an edit").unwrap();
    larder.kill(Role::Dataplane);
    let mut client = larder.login_when_possible(&token);
    assert_eq!(client.call(&["SET", &"k".repeat(16), "v"]), Reply::ok());
    assert!(client.call(&["SET", &"k".repeat(17), "v"]).error().contains("key"));
}

#[test]
fn what_the_console_acknowledges_after_a_full_disk_outlives_it() {
    let larder = Larder::start();
    let (api, pid) = (larder.api(), larder.pid(Role::Console).unwrap().to_string());
    let limit = |size| Program::new("prlimit").args(&["--pid", &pid, size]).output();
    limit("--fsize=0:");
    assert_eq!(api.post("/api/v1/tenants", json!({ "name": "refused" })).status, 500);
    api.get("/api/v1/tenants/default").success();
    limit("--fsize=unlimited:");
    let token = larder.tenant("shop");

    larder.kill(Role::Console);
    larder.wait_until_ready();
    assert_eq!(larder.api().get("/api/v1/tenants/refused").status, 404);
    larder.api().get("/api/v1/tenants/shop").success();
    larder.login(&token);
}
