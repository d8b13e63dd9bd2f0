//! Other people's clients and conformance suites.

use std::fs;

use serde_json::json;

use crate::support::{Larder, Port, Program};

fn with_plain_listener() -> (Larder, Port) {
    let port = Port::reserve();
    let listener = format!("listen.plain_memcache={}", port.address);
    (Larder::start_with(&[&listener, "listen.plain_tenant=default"]), port)
}

#[test]
fn memccapable_passes_in_text_and_binary() {
    let (_larder, port) = with_plain_listener();
    let port = port.address.port().to_string();
    for (only, kind) in [("-a", "ascii "), ("-b", "binary ")] {
        let options = ["-h", "127.0.0.1", "-p", &port, "-t", "60", only];
        let report = Program::new("memccapable").args(&options).output();
        let passed =
            report.lines().filter(|line| line.starts_with(kind) && line.ends_with("[pass]"));
        assert!(passed.count() >= 25 && report.contains("All tests passed"), "{report}");
    }
}

#[test]
fn python_binary_memcached_works_over_tls() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let snippet = Program::snippet("memcache.md", "python", "bmemcached", larder.scratch());
    for (program, output) in [(Program::script("binary_memcached.py"), "ok\n"), (snippet, "")] {
        let mut program = program.against(&larder, &token);
        program.0.env("CACHE_PORT", larder.memcache_address().port().to_string());
        assert_eq!(program.output(), output);
    }
    assert_eq!(larder.stat("shop", "items"), 1);
}

#[test]
fn pymemcache_works_on_a_plain_listener() {
    let (larder, port) = with_plain_listener();
    let snippet = Program::snippet("memcache.md", "python", "127.0.0.1", larder.scratch());
    for (mut program, output) in [(Program::script("plain_pymemcache.py"), "ok\n"), (snippet, "")] {
        program.0.env("CACHE_PORT", port.address.port().to_string());
        assert_eq!(program.output(), output);
    }
    assert_eq!(larder.stat("default", "items"), 1);
}

#[test]
fn pymemcache_and_dalli_work_over_tls_with_a_client_certificate() {
    let larder = Larder::start();
    let made = larder.api().post("/api/v1/tenants/default/certificates", json!({})).success();
    for (file, field) in [("default.crt", "certificate"), ("default.key", "key")] {
        fs::write(larder.scratch().join(file), made[field].as_str().unwrap()).unwrap();
    }
    for (language, items) in [("python", 1), ("ruby", 2)] {
        let mut snippet =
            Program::snippet("memcache.md", language, "default.crt", larder.scratch());
        snippet.0.current_dir(larder.scratch()).env("CACHE_CA", larder.ca_path());
        snippet.0.env("CACHE_PORT", larder.memcache_address().port().to_string());
        snippet.output();
        assert_eq!(larder.stat("default", "items"), items, "{language}");
    }
}
