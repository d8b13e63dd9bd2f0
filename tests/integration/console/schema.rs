//! schemathesis sends what the OpenAPI document allows, and what it does not.

use std::path::Path;
use std::process::Command;

use serde_json::json;

use super::{add_person, appliance};

#[test]
fn schemathesis_finds_no_server_error_and_no_reply_off_the_schema() {
    let larder = appliance::start();
    let (api, mut client) = (larder.api(), larder.login(&larder.tenant("shop")));
    client.call(&["CONFIG", "SET", "slowlog-log-slower-than", "0"]);
    client.call(&["SET", "k", "v"]);
    let job = api.post("/api/v1/tenants/shop/snapshots", json!({ "name": "kept" })).success();
    api.patch("/api/v1/config", json!({ "log.level": "warn" })).success();
    add_person(&api, "ann", "owner", &["shop"]);

    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let origin = format!("https://{}", larder.console_address());
    let mut run = Command::new(root.join("target/clients/venv/bin/schemathesis"));
    run.arg("--config-file").arg(root.join("tests/clients/schemathesis.toml"));
    run.args(["run", &format!("{origin}/api/v1/openapi.json"), "--url", &origin]);
    run.env("CONSOLE_CA", larder.ca_path()).env("CONSOLE_TOKEN", api.token.as_ref().unwrap());
    run.env("SCHEMATHESIS_HOOKS", root.join("tests/clients/schemathesis_hooks.py"));
    run.env("SNAPSHOT_JOB", job["id"].to_string()).env("PYTHONDONTWRITEBYTECODE", "1");
    run.env("no_proxy", "*").current_dir(larder.scratch());
    let output = run.output().expect("schemathesis is missing: run scripts/install-test-tools");
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{report}{}", String::from_utf8_lossy(&output.stderr));

    // It got past the login, and nothing panicked out of its sight.
    assert!(api.get("/api/v1/audit?action=token.create").success().as_array().unwrap().len() > 2);
    assert!(!larder.logs().contains("panicked"));
}
