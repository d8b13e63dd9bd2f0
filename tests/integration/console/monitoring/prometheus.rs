use std::collections::HashMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::{api_as, open_shop, owner_of};
use crate::console::problem;
use crate::support::{Api, Larder, Program};

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn promtool(args: &[&str]) -> Program {
    let unpacked = Some(in_repository("target/clients/promtool")).filter(|path| path.exists());
    Program::new(unpacked.unwrap_or("promtool".into())).args(args)
}

/// Has promtool check the page, and gives its values by series.
fn scrape(larder: &Larder, api: &Api) -> HashMap<String, f64> {
    let (page, file) = (api.get("/metrics"), larder.scratch().join("metrics.txt"));
    assert_eq!(page.status, 200);
    fs::write(&file, &page.body).unwrap();
    let mut check = promtool(&["check", "metrics"]);
    check.0.stdin(File::open(file).unwrap());
    check.output();
    let lines = page.body.lines().filter(|line| !line.starts_with('#'));
    let pairs = lines.map(|line| line.rsplit_once(' ').unwrap());
    pairs.map(|(series, value)| (series.to_owned(), value.parse().unwrap())).collect()
}

#[test]
fn the_metrics_count_by_tenant_worker_and_kind_and_have_what_the_rules_and_dashboard_ask_for() {
    let larder = Larder::start();
    let (mut api, mut client) = (larder.api(), open_shop(&larder, json!({})));
    client.call(&["SET", "k", "v"]);
    client.pipeline([["GET", "k"], ["GET", "k"], ["GET", "absent"], ["INCR", "k"]]);
    let mut reader = larder.login(&larder.token_with_scope("shop", "read-only"));
    reader.call(&["DEL", "k"]).error();
    larder.connect().call(&["AUTH", "wrong"]).error();

    let all = scrape(&larder, &api);
    let commands = larder.stat("shop", "commands") as f64;
    for (series, value) in [
        (r#"larder_commands_total{tenant="shop"}"#, commands),
        (r#"larder_commands_total{tenant="default"}"#, 0.0),
        (r#"larder_misses_total{tenant="shop"}"#, 1.0),
        (r#"larder_connections{tenant="shop"}"#, 2.0),
        (r#"larder_errors_total{tenant="shop",kind="client"}"#, 1.0),
        (r#"larder_errors_total{tenant="shop",kind="denied"}"#, 1.0),
        (r#"larder_errors_total{tenant="shop",kind="server"}"#, 0.0),
        (r#"larder_command_duration_seconds_bucket{tenant="shop",le="+Inf"}"#, commands),
        (r#"larder_gateway_refusals_total{kind="denied"}"#, 1.0),
        (r#"larder_up{process="dataplane"}"#, 1.0),
    ] {
        assert_eq!(all[series], value, "{series}");
    }
    for name in ["commands_total", "command_duration_seconds_count"] {
        let of_worker = |worker| all[&format!("larder_worker_{name}{{worker=\"{worker}\"}}")];
        assert_eq!(of_worker(0) + of_worker(1), commands);
    }

    for file in ["monitoring/alerts.yml", "monitoring/dashboard.json", "docs/monitoring.md"] {
        let text = fs::read_to_string(in_repository(file)).unwrap();
        let words = text.split(|it: char| !it.is_ascii_lowercase() && it != '_');
        // The certificate's series is there only with an operator's own, where it is tested.
        let names = words.filter(|it| it.starts_with("larder_") && !it.contains("certificate"));
        for name in names.filter(|name| !name.ends_with('_')) {
            assert!(all.keys().any(|it| it.split('{').next() == Some(name)), "{file}: {name}");
        }
    }

    let own = scrape(&larder, &api_as(&larder, owner_of("shop")).0);
    let is_theirs = |it: &String| it.contains(r#"tenant="shop""#) || it.starts_with("larder_up");
    assert!(own.len() > 40 && own.keys().all(is_theirs), "{own:?}");
    api.token = None;
    problem(api.get("/metrics"), 401, None);
}

#[test]
fn promtool_accepts_the_rules_and_the_dashboards_queries() {
    let run =
        |args: &[&str], file: PathBuf| promtool(args).args(&[file.to_str().unwrap()]).output();
    run(&["check", "rules"], in_repository("monitoring/alerts.yml"));
    run(&["test", "rules"], in_repository("tests/integration/console/monitoring/alerts.yml"));

    let dashboard = fs::read_to_string(in_repository("monitoring/dashboard.json")).unwrap();
    let dashboard: Value =
        serde_json::from_str(&dashboard.replace("$__rate_interval", "1m")).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter();
    let targets = panels.filter_map(|panel| panel["targets"].as_array()).flatten().enumerate();
    let rules = targets.map(|(at, it)| json!({ "record": format!("q{at}"), "expr": it["expr"] }));
    let rules: Vec<_> = rules.collect();
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("queries.yml");
    fs::write(&file, json!({ "groups": [{ "name": "all", "rules": rules }] }).to_string()).unwrap();
    assert!(run(&["check", "rules"], file).contains(&format!("{} rules found", rules.len())));
}
