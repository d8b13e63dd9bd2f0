//! The settings that the console keeps.

use std::fs;

use serde_json::{Value, json};

use super::{Console, DEFAULT, problem};
use crate::support::{Api, IoMode, Larder, Port, Process, Reply};

const CONFIG: &str = "/api/v1/config";

/// Some fields of one setting.
pub fn setting(api: &Api, key: &str, fields: &[&str]) -> Value {
    let config = api.get(CONFIG).success();
    let found = config["settings"].as_array().unwrap().iter().find(|it| it["key"] == key).unwrap();
    fields.iter().map(|field| found[field].clone()).collect()
}

#[test]
fn a_live_setting_is_in_force_at_once_and_another_after_a_restart() {
    let mut larder = Larder::start();
    let (api, token) = (larder.api(), larder.token("default"));
    let mut client = larder.login(&token);
    let values =
        json!({ "limits.script_time": "50MS", "LIMITS.MAX_KEY": 8, "limits.login_attempts": 1 });
    assert!(api.patch(CONFIG, values).success()["pending"].is_null());

    let endless = client.call(&["EVAL", "while true do end", "0"]);
    assert!(endless.error().contains("50ms"), "{endless:?}");
    let mut guesser = larder.connect();
    assert!(guesser.call(&["AUTH", "wrong"]).error().starts_with("WRONGPASS"));
    assert!(String::from_utf8(guesser.receive_until_closed()).unwrap().contains("too many"));
    assert_eq!(client.call(&["SET", "nine-long", "v"]), Reply::ok());
    let state = |api: &Api, key| setting(api, key, &["value", "source", "live", "restart_needed"]);
    assert_eq!(state(&api, "limits.script_time"), json!(["50MS", "console", true, false]));
    assert_eq!(state(&api, "limits.max_key"), json!(["64KiB", "default", false, true]));

    drop(client);
    larder.stop();
    larder.up();
    assert_eq!(state(&larder.api(), "limits.max_key"), json!(["8", "console", false, false]));
    let refused = larder.login(&token).call(&["SET", "nine-long", "v"]);
    assert!(refused.error().contains("limits.max_key"), "{refused:?}");
}

#[test]
fn a_file_as_windows_saves_it_and_a_flag_win_and_say_so() {
    let larder = Larder::prepare(&[]);
    let file = larder.scratch().join("larder.toml");
    let text = "\u{feff}# Ours\r\n[Limits]\r\nMax_Value = \"2 mib\"\r\n";
    fs::write(&file, Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes))).unwrap();
    let mut command = larder.command("up");
    let _up = Process::spawn(command.arg("--config").arg(&file), IoMode::Auto);
    larder.wait_until_ready();

    let api = larder.api();
    api.patch(CONFIG, json!({ "limits.max_value": "1MiB", "cache.memory": "64MiB" })).success();
    let state = |key| setting(&api, key, &["value", "source", "saved", "overridden"]);
    assert_eq!(state("limits.max_value"), json!(["2 mib", "file", "1MiB", true]));
    assert_eq!(state("cache.memory"), json!(["256MiB", "flag", "64MiB", true]));
    assert!(setting(&api, "limits.max_value", &["origin"]).to_string().contains("line 3"));
    let limit =
        larder.login(&larder.token("default")).call(&["CONFIG", "GET", "proto-max-bulk-len"]);
    assert_eq!(limit.elements()[1].text(), "2097152");
}

#[test]
fn each_change_is_a_version_with_a_diff_and_a_way_back() {
    let Console { api, .. } = &Console::start();
    api.patch(CONFIG, json!({ "log.level": "warn", "limits.max_key": "1KiB" })).success();
    api.patch(CONFIG, json!({ "log.level": null, "limits.max_key": "2KiB" })).success();
    assert_eq!(api.patch(CONFIG, json!({ "limits.max_key": "2KiB" })).success()["version"], 2);
    let changes = json!([
        { "key": "limits.max_key", "from": "1KiB", "to": "2KiB" },
        { "key": "log.level", "from": "warn", "to": null },
    ]);
    assert_eq!(api.get(&format!("{CONFIG}/versions/2")).success()["changes"], changes);

    let back = |rest: &str| api.post(&format!("{CONFIG}/versions/{rest}"), json!({}));
    let tried = back("1/restore?dry_run=true").success();
    assert_eq!((&tried["version"], &tried["changes"][0]["to"]), (&json!(2), &json!("1KiB")));
    assert_eq!(setting(api, "limits.max_key", &["saved"]), json!(["2KiB"]));
    assert_eq!(back("1/restore").success()["version"], 3);
    assert_eq!(setting(api, "log.level", &["value"]), json!(["warn"]));
    back("0/restore").success();
    problem(back("9/restore"), 404, Some("version"));

    let newest = api.get(&format!("{CONFIG}/versions?limit=3"));
    assert!(newest.header("link").contains("after=2"));
    assert_eq!(newest.success()[0]["saved"], json!({}));
}

#[test]
fn what_would_stop_the_next_start_is_not_saved() {
    let (port, mut larder) = (Port::reserve(), Larder::prepare(&[]));
    larder.unset("cache.memory");
    larder.unset("listen.memcache");
    let _taken = std::net::TcpListener::bind(port.address).unwrap();
    let Console { api, larder, .. } = &Console::start_in(larder);
    api.patch(DEFAULT, json!({ "memory_reserved": "64MiB" })).success();
    for (key, value, hint) in [
        ("limits.max_valeu", json!("1MiB"), "did you mean limits.max_value"),
        ("limits.max_value", json!("lots"), "64MiB"),
        ("limits.max_value", json!(["1MiB"]), "write a string"),
        ("cache.memory", json!("32MiB"), "reserved"),
        ("cache.memory", json!("60TiB"), "this host has only"),
        ("dataplane.cpus", json!("1023"), "may not use CPU 1023"),
        ("listen.memcache", json!(port.address), "cannot listen"),
        ("listen.memcache", json!(larder.resp_address()), "listen.resp uses port"),
        ("listen.plain_tenant", json!("default"), "on the host only"),
        ("tls.key", json!("other.key"), "on the host only"),
    ] {
        let answer = api.patch(CONFIG, json!({ "log.level": "warn", key: value }));
        let detail = problem(answer, 422, Some(key));
        assert!(detail.contains(hint), "{detail}");
    }
    assert_eq!(api.get(CONFIG).success()["version"], 0);
}
