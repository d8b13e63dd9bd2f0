//! The listeners without TLS, on TCP and on Unix sockets.

use std::fs;
use std::path::PathBuf;

use serde_json::json;
use tempfile::TempDir;

use crate::http::Browser;
use crate::memcache::login_line;
use crate::support::{Larder, Port, Program, Role, Wire};

/// RESP and HTTP on a Unix socket, and memcache on TCP.
struct Sidecar {
    larder: Larder,
    socket: PathBuf,
    port: Port,
    _folder: TempDir,
}

impl Sidecar {
    fn prepare(settings: &[&str]) -> Self {
        let (folder, port) = (TempDir::new().unwrap(), Port::reserve());
        let socket = folder.path().join("cache.sock");
        let resp = format!("listen.plain_resp={}", socket.display());
        let memcache = format!("listen.plain_memcache={}", port.address);
        let larder = Larder::prepare(&[&[&*resp, &memcache], settings].concat());
        Self { larder, socket, port, _folder: folder }
    }

    fn start(settings: &[&str]) -> Self {
        let mut sidecar = Self::prepare(settings);
        sidecar.larder.up();
        sidecar
    }

    fn resp(&self) -> Wire {
        Wire::unix(&self.socket)
    }

    fn http(&self, token: &str) -> Browser {
        Browser { wire: self.resp(), token: token.to_owned() }
    }

    fn memcache(&self) -> Wire {
        Wire::tcp(self.port.address)
    }
}

#[test]
fn without_a_plain_tenant_every_protocol_has_to_log_in() {
    let sidecar = Sidecar::start(&[]);
    let token = sidecar.larder.tenant("shop");
    let (mut resp, mut memcache) = (sidecar.resp(), sidecar.memcache());
    resp.check("GET k\r\n", "-NOAUTH Authentication required.");
    resp.check(format!("AUTH {token}\r\nSET k v\r\n"), "+OK\n+OK");
    memcache.check("get k\r\n", "CLIENT_ERROR unauthenticated");
    memcache.check(login_line(&token) + "mg k v\r\n", "STORED\nVA 1\nv");
    assert_eq!(sidecar.http("").call("GET", "/k", "").status, 401);
    assert_eq!(sidecar.http(&token).call("GET", "/k", "").text(), "v");
}

#[test]
fn the_plain_tenant_serves_plain_connections_that_do_not_log_in() {
    let sidecar = Sidecar::start(&["listen.plain_tenant=default", "limits.login_timeout=2s"]);
    let larder = &sidecar.larder;
    let mut idle = sidecar.memcache();
    let cli = ["-3", "-s", sidecar.socket.to_str().unwrap(), "SET", "k", "v"];
    assert_eq!(Program::new("redis-cli").args(&cli).output(), "OK\n");
    assert_eq!(sidecar.http("").call("GET", "/k", "").text(), "v");

    // TLS connections are not let in, and the idle one outlasts their time to log in.
    let mut tls = larder.connect();
    assert!(tls.call(&["GET", "k"]).error().starts_with("NOAUTH"));
    assert!(tls.receive().error().contains("limits.login_timeout"));
    idle.check("set words 0 0 3\r\na b\r\nmg k v\r\nmg words\r\n", "STORED\nVA 1\nv\nHD");

    sidecar.resp().check("RESET\r\nEXISTS k\r\n", "+RESET\n:1");

    let mut page = sidecar.http("");
    page.wire.send(page.head("DELETE", "/k", "Origin: https://example.com\r\n"));
    assert_eq!(page.read("DELETE").status, 403);
    let posted = "POST / HTTP/1.1\r\n\r\nflush_all\r\n";
    let refusal = "CLIENT_ERROR this port speaks memcached's protocols, not HTTP";
    sidecar.memcache().check(posted, refusal);
    idle.check("mg k\r\n", "HD");

    larder.api().patch("/api/v1/tenants/default", json!({ "enabled": false })).success();
    idle.check("", "CLIENT_ERROR this connection's tenant has been disabled");
    let refusal = "-NOAUTH the tenant in listen.plain_tenant does not exist, or is disabled";
    let mut resp = sidecar.resp();
    resp.check("GET k\r\n", refusal);
    resp.check(format!("AUTH {}\r\n", larder.tenant("shop")), "+OK");
}

#[test]
fn a_login_leaves_the_plain_tenant_whether_it_works_or_not() {
    let sidecar = Sidecar::start(&["listen.plain_tenant=default"]);
    let token = sidecar.larder.tenant("shop");
    sidecar.resp().check(format!("AUTH {token}\r\nSET a 1\r\n"), "+OK\n+OK");
    let pipelined = format!("version\r\n{}ms b 0\r\n\r\n", login_line(&token));
    sidecar.memcache().check(pipelined, "VERSION 1.6.18\nSTORED\nHD");
    assert_eq!(sidecar.http(&token).call("POST", "/c", "1").status, 204);
    assert_eq!(sidecar.larder.stat("shop", "items"), 3);

    sidecar.larder.api().delete("/api/v1/tenants/shop").success();
    let mut resp = sidecar.resp();
    assert!(resp.send(format!("AUTH {token}\r\nSET a 1\r\n")).line().starts_with("-WRONGPASS"));
    assert!(resp.line().starts_with("-NOAUTH"));
    let refusals = "CLIENT_ERROR authentication failure\nCLIENT_ERROR unauthenticated";
    sidecar.memcache().check(login_line(&token) + "ms b 0\r\n\r\n", refusals);
    assert_eq!(sidecar.http(&token).call("POST", "/c", "1").status, 401);
    assert_eq!(sidecar.larder.stat("default", "items"), 0);
}

#[test]
fn a_socket_is_replaced_after_a_crash_and_removed_at_a_stop() {
    let mut sidecar = Sidecar::start(&["listen.plain_tenant=default"]);
    let mut early = sidecar.resp();
    early.check("SET k v\r\n", "+OK");
    sidecar.larder.kill(Role::Gateway);
    early.check("GET k\r\n", "$1\nv");
    sidecar.resp().check("GET k\r\n", "$1\nv");
    sidecar.larder.stop();
    assert!(!sidecar.socket.exists());
}

#[test]
fn a_file_in_the_sockets_place_is_kept_and_named() {
    let sidecar = Sidecar::prepare(&[]);
    fs::write(&sidecar.socket, "precious").unwrap();
    let mut gateway = sidecar.larder.spawn("gateway");
    assert!(!gateway.wait().success());
    assert!(gateway.stderr().contains("listen.plain_resp is"), "{}", gateway.stderr());
    assert_eq!(fs::read_to_string(&sidecar.socket).unwrap(), "precious");
}
