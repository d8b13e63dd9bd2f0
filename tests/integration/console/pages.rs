//! The pages. The scripts in `tests/browser` use them in a headless Chromium.

use std::path::Path;
use std::sync::{Mutex, PoisonError};

use serde_json::json;

use super::{Console, problem};
use crate::support::{Larder, Program, Role, wait_for};

/// A browser takes as much of the machine as a dozen other tests.
static ONE_BROWSER: Mutex<()> = Mutex::new(());

fn in_browser(script: &str) {
    let _turn = ONE_BROWSER.lock().unwrap_or_else(PoisonError::into_inner);
    let mut larder = super::appliance::start();
    let password = wait_for("the first password", || {
        let welcome = larder.supervisor().stdout();
        Some(welcome.split_once("Password")?.1.split_once('\n')?.0.trim().to_owned())
    });
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut node = Program::new("node");
    node.0
        .arg(root.join("tests/browser").join(script))
        .env("CONSOLE_URL", format!("https://{}", larder.console_address()))
        .env("CONSOLE_PASSWORD", password)
        .env("CONSOLE_TOKEN", larder.api().token.unwrap())
        .env("CONSOLE_PID", larder.pid(Role::Console).unwrap().to_string())
        .env("DATAPLANE_PID", larder.pid(Role::Dataplane).unwrap().to_string())
        .env("CACHE_CA", larder.ca_path())
        .env("PYTHON", root.join("target/clients/venv/bin/python"))
        .env("SCRATCH", larder.scratch());
    // Each step of a script has its own time limit.
    let output = node.0.output().expect("node is missing: run scripts/install-test-tools");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn first_login_leads_to_a_connected_client_and_a_restored_snapshot() {
    in_browser("journey.js");
}

#[test]
fn settings_and_people_are_managed_and_each_role_sees_its_part() {
    in_browser("manage.js");
}

#[test]
fn every_page_is_accessible_and_keeps_text_as_text() {
    in_browser("tour.js");
}

#[test]
fn snippets_work_as_they_are_shown() {
    in_browser("snippets.js");
}

#[test]
fn a_lost_feed_a_silent_dataplane_and_a_throttled_tenant_are_told() {
    in_browser("feed.js");
}

/// The head and the body of a page, as a browser that has not logged in gets it.
fn visit(larder: &Larder, path: &str) -> String {
    let (url, ca) = (format!("https://{}{path}", larder.console_address()), larder.ca_path());
    let options = ["-siL", "--noproxy", "*", "-H", "Accept: text/html", "--cacert"];
    Program::new("curl").args(&options).args(&[ca.to_str().unwrap(), &url]).output()
}

#[test]
fn pages_have_a_strict_policy_and_only_assets_are_cached() {
    let console = Console::start();
    let page = visit(&console.larder, "/");
    let policy = page.lines().find_map(|line| line.strip_prefix("content-security-policy: "));
    let policy = policy.unwrap();
    assert!(policy.starts_with("default-src 'none';") && !policy.contains("unsafe"), "{policy}");
    assert!(policy.contains("frame-ancestors 'none'"), "{policy}");
    assert!(page.contains("cache-control: no-store"), "{page}");

    let style = console.api.get(page.split('"').find(|text| text.ends_with("/style.css")).unwrap());
    assert_eq!(style.headers["content-type"], "text/css; charset=utf-8");
    assert_eq!(style.headers["cache-control"], "max-age=31536000, immutable");
    let stale = console.api.get("/assets/0/style.css");
    assert_eq!(stale.status, 404);
    assert_eq!(stale.headers["cache-control"], "no-store");
}

#[test]
fn a_stranger_gets_the_login_and_a_script_is_led_to_the_api() {
    let console = Console::start();
    for path in ["/tenants", "/tenants/default/keys", "/tenants/none", "/settings", "/people"] {
        assert!(visit(&console.larder, path).contains("Log in to Larder"), "{path}");
        assert!(problem(console.api.post(path, json!({})), 404, None).contains("/api/v1"));
    }
    assert!(visit(&console.larder, "/nothing").contains("No such page"));
    assert!(console.api.get("/").body.starts_with("This is Larder's console."));
}
