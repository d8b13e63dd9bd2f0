//! Real clients and frameworks work over TLS, given only the CA file and a token.

use std::time::Duration;
use std::{error, fs};

use redis::TypedCommands;
use serde_json::json;

use crate::support::{Larder, Port, Program, wait_for};

/// Runs a file of `tests/clients`, which checks the replies, for a tenant with this policy.
fn run_with_policy(file: &str, policy: &str) {
    let larder = Larder::start();
    let tenant = json!({ "name": "app", "policy": policy, "memory_limit": "64MiB" });
    larder.api().post("/api/v1/tenants", tenant).success();
    Program::script(file).against(&larder, &larder.token("app")).output();
    let stats = larder.api().get("/api/v1/tenants/app/stats").json();
    assert!(stats["commands"].as_u64().unwrap() > 10, "{stats}");
}

fn run(file: &str) {
    run_with_policy(file, "s3fifo");
}

#[test]
fn redis_py_and_its_lock() {
    run("redis_py.py");
}

#[test]
fn valkey_glide() {
    run("valkey_glide.py");
}

#[test]
fn django_and_django_redis() {
    run("django_caches.py");
}

#[test]
fn limits() {
    run("limits_strategies.py");
}

#[test]
fn ioredis_and_rate_limiter_flexible() {
    run("ioredis.js");
}

#[test]
fn node_redis_and_rate_limiter_flexible() {
    run("node-redis.js");
}

#[test]
fn laravel_with_tags() {
    run("laravel.php");
}

#[test]
fn symfony_with_tags() {
    run_with_policy("symfony.php", "none");
}

/// A command line of the manual, with these words behind it.
fn shell(larder: &Larder, token: &str, line: &str, rest: &str) -> Program {
    Program::new("sh").args(&["-c", &format!("exec env {line} {rest}")]).against(larder, token)
}

const REDIS_CLI: &str =
    r#"REDISCLI_AUTH="$CACHE_TOKEN" redis-cli --tls --cacert "$CACHE_CA" -p "$CACHE_PORT""#;

#[test]
fn redis_cli() {
    let larder = Larder::start();
    let token = larder.tenant("app");
    let cli = |rest: &str| shell(&larder, &token, REDIS_CLI, rest).output();
    assert_eq!(cli("SET greeting hello"), "OK\n");
    assert_eq!(cli("-3 GET greeting"), "hello\n");
    assert_eq!(cli("-n 1 DBSIZE"), "0\n");
    assert_eq!(cli("--scan"), "greeting\n");
    assert!(cli("--bigkeys").contains(r#"Biggest string found '"greeting"' has 5 bytes"#));
    assert!(cli("--memkeys").contains("1 strings with"));

    let commands = larder.scratch().join("commands");
    fs::write(&commands, "INCR n\r\n".repeat(5000)).unwrap();
    assert!(cli(&format!("--pipe < {}", commands.display())).contains("errors: 0, replies: 5000"));
    assert_eq!(cli("GET n"), "5000\n");
}

const EXPORTER: &str = r#"REDIS_PASSWORD="$CACHE_TOKEN" prometheus-redis-exporter \
    -redis.addr "rediss://localhost:$CACHE_PORT" -tls-ca-cert-file "$CACHE_CA""#;

#[test]
fn prometheus_redis_exporter() {
    let larder = Larder::start();
    let token = larder.tenant("app");
    let mut client = larder.login(&token);
    client.pipeline([&["SET", "k", "v"][..], &["GET", "k"]]);
    let port = Port::reserve();
    let listen = format!("-web.listen-address {}", port.address);
    let exporter = shell(&larder, &token, EXPORTER, &listen).spawn();
    let metrics = wait_for("the exporter", || {
        let request = ureq::get(format!("http://{}/metrics", port.address));
        request.config().proxy(None).build().call().ok()?.body_mut().read_to_string().ok()
    });
    for line in [
        "redis_up 1",
        r#"redis_exporter_last_scrape_error{err=""} 0"#,
        r#"redis_db_keys{db="db0"} 1"#,
        "redis_keyspace_hits_total 1",
        "redis_connected_clients 2",
        "redis_slowlog_length 0",
        "redis_config_maxmemory 2.68435456e+08",
    ] {
        assert!(metrics.lines().any(|found| found == line), "no {line} in:\n{metrics}");
    }
    assert!(!exporter.stderr().contains("level=error"), "{}", exporter.stderr());
}

#[test]
fn redis_rs() -> Result<(), Box<dyn error::Error>> {
    let larder = Larder::start();
    let (token, port) = (larder.tenant("app"), larder.resp_address().port());
    let ca = larder.ca_path();
    for (db, protocol) in [(0, "resp2"), (1, "resp3")] {
        let url = format!("rediss://default:{token}@localhost:{port}/{db}?protocol={protocol}");
        let tls = redis::TlsCertificates { client_tls: None, root_cert: Some(fs::read(&ca)?) };
        let client = redis::Client::build_with_tls(url, tls)?;
        let mut cache = client.get_connection()?;
        cache.set_ex("greeting", "hello", 60)?;

        assert_eq!(cache.get("greeting")?.as_deref(), Some("hello"));
        cache.hset("hash", "a", 1)?;
        assert_eq!(cache.hgetall("hash")?, [("a".into(), "1".into())].into());
        let atomic = redis::pipe().atomic().incr("n", 2).get("n").query(&mut cache);
        assert_eq!(atomic, Ok((2, 2)));
        let script = redis::Script::new("return redis.call('INCRBY', KEYS[1], ARGV[1])");
        assert_eq!(script.key("n").arg(3).invoke(&mut cache), Ok(5));

        let mut listener = client.get_connection()?;
        let mut listener = listener.as_pubsub();
        listener.set_read_timeout(Some(Duration::from_secs(60)))?;
        listener.subscribe(protocol)?;
        assert_eq!(cache.publish(protocol, "rain")?, 1);
        assert_eq!(listener.get_message()?.get_payload_bytes(), b"rain");
    }
    Ok(())
}

#[test]
fn every_snippet_in_the_manual_is_one_that_these_tests_run() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let files =
        ["tests/clients", "tests/integration"].map(|dir| fs::read_dir(root.join(dir)).unwrap());
    let sources = files.into_iter().flatten().flat_map(|file| fs::read_to_string(file?.path()));
    let tested = words(&sources.collect::<String>());
    let page = fs::read_to_string(root.join("docs/clients.md")).unwrap();
    let (_, clients) = page.split_once("## RESP clients").unwrap();
    let clients = clients.split("\n## ").take(2).collect::<String>();
    let snippets: Vec<_> = clients.split("```").skip(1).step_by(2).collect();
    assert!(snippets.len() >= 12);
    for snippet in snippets {
        let (_language, code) = snippet.split_once('\n').unwrap();
        assert!(tested.contains(&words(code)), "no test runs this:\n{code}");
    }
}
