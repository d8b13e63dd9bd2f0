//! HTTP on the RESP port.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Larder, Program, Reply, Wire};

/// One connection, kept alive.
pub struct Browser {
    pub wire: Wire,
    /// Empty for no `Authorization` header.
    pub token: String,
}

#[derive(Debug)]
pub struct Page {
    pub status: u16,
    headers: Vec<String>,
    pub body: Vec<u8>,
}

impl Browser {
    pub fn new(larder: &Larder, token: &str) -> Self {
        Self { wire: Wire::tls(larder, larder.resp_address()), token: token.to_owned() }
    }

    #[track_caller]
    pub fn call(&mut self, method: &str, target: &str, body: &str) -> Page {
        let head = self.head(method, target, &format!("Content-Length: {}\r\n", body.len()));
        self.wire.send(head + body);
        self.read(method)
    }

    pub fn head(&self, method: &str, target: &str, headers: &str) -> String {
        let login = match self.token.as_str() {
            "" => String::new(),
            token => format!("Authorization: Bearer {token}\r\n"),
        };
        format!("{method} {target} HTTP/1.1\r\nHost: localhost\r\n{login}{headers}\r\n")
    }

    #[track_caller]
    pub fn read(&mut self, method: &str) -> Page {
        let status = self.wire.line().strip_prefix("HTTP/1.1 ").unwrap()[..3].parse().unwrap();
        let headers = std::iter::repeat_with(|| self.wire.line());
        let headers: Vec<_> = headers.take_while(|line| !line.is_empty()).collect();
        let len = headers.iter().find_map(|line| line.strip_prefix("Content-Length: "));
        let len = len.filter(|_| method != "HEAD").map_or(0, |len| len.parse().unwrap());
        Page { status, headers, body: self.wire.bytes(len) }
    }
}

impl Page {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn has(&self, header: &str) -> bool {
        self.headers.iter().any(|line| line == header)
    }
}

#[test]
fn each_method_works_on_the_keys_of_database_0() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let (mut http, mut resp) = (Browser::new(&larder, &token), larder.login(&token));
    for (method, body, status) in [
        ("GET", "", 404),
        ("PUT", "old", 404),
        ("DELETE", "", 404),
        ("POST", "old", 204),
        ("DELETE", "", 204),
        ("HEAD", "", 404),
        ("POST", "", 204),
        ("PUT", "<script>", 204),
        ("PATCH", "", 405),
    ] {
        assert_eq!(http.call(method, "/k", body).status, status, "{method}");
    }
    assert!(http.call("HEAD", "/k", "").has("Content-Length: 8"));
    let page = http.call("GET", "/k", "");
    assert_eq!(page.text(), "<script>");
    for header in [
        "Content-Type: application/octet-stream",
        "Content-Disposition: attachment",
        "X-Content-Type-Options: nosniff",
    ] {
        assert!(page.has(header), "{page:?}");
    }

    assert_eq!(http.call("POST", "/%40a/b%20c+%00%Ff%3F?ttl=1000", "v").status, 204);
    let key = b"@a/b c+\0\xff?";
    assert_eq!(resp.call(&[&b"GET"[..], key]), Reply::bulk("v"));
    assert!((900..=1000).contains(&resp.call(&[&b"TTL"[..], key]).integer()));
}

#[test]
fn a_bad_request_is_told_its_cause() {
    let larder = Larder::start_with(&["limits.max_value=1KiB", "limits.max_key=10"]);
    let token = larder.tenant("shop");
    let mut http = Browser::new(&larder, &token);
    for (target, status, cause) in [
        ("/", 400, "name a key"),
        ("/100%", 400, "%25"),
        ("/k?ttl=0", 400, "whole number"),
        ("/k?ttl=1.5", 400, "whole number"),
        ("/k?ttl=99999999999999999999", 400, "whole number"),
        ("/k?tll=5", 400, "only parameter"),
        ("/@other", 404, "%40"),
        ("/@stats", 405, "Allow"),
        ("/longer-than-ten", 414, "limits.max_key"),
    ] {
        let page = http.call("POST", target, "");
        assert!(page.status == status && page.text().contains(cause), "{target}: {page:?}");
    }

    let chunked = "Transfer-Encoding: chunked\r\n";
    for (headers, body, status) in [
        ("Content-Length: 1025\r\nExpect: 100-continue\r\n", "", 413),
        ("Content-Length: 18446744073709551615\r\n", "", 413),
        (chunked, &format!("400\r\n{:01024}\r\n1\r\n", 0), 413),
        (chunked, "ffffffffffffffff\r\n", 413),
        (chunked, "1\r\nab\r\n", 400),
        (&format!("{chunked}Content-Length: 1\r\n"), "", 400),
        ("Content-Length: +1\r\n", "x", 400),
        ("Transfer-Encoding: gzip\r\n", "", 501),
        (&format!("Cookie: {}\r\n", "c".repeat(70_000)), "", 431),
    ] {
        // The gateway reads a connection's first head, and the dataplane the later ones.
        for is_first in [true, false] {
            let mut http = Browser::new(&larder, &token);
            assert!(is_first || http.call("GET", "/k", "").status == 404);
            http.wire.send(http.head("POST", "/k", headers) + body);
            assert_eq!(http.read("POST").status, status, "{headers:.60}");
            http.wire.expect_end();
        }
    }
}

#[test]
fn bodies_may_be_large_chunked_pipelined_or_held_back_for_a_continue() {
    let larder = Larder::start();
    let mut http = Browser::new(&larder, &larder.tenant("shop"));
    let expecting = "Expect: 100-continue\r\nTransfer-Encoding: chunked\r\n";
    for lens in [&[1, 2][..], &[1; 50_000], &[30_000, 3_000_000, 7]] {
        http.wire.send(http.head("POST", "/k", expecting));
        assert_eq!(http.read("POST").status, 100);
        let (mut value, mut body) = (String::new(), String::new());
        for len in lens {
            let chunk: String = (value.len()..).take(*len).map(|at| (at % 7).to_string()).collect();
            body += &format!("{len:X};note=1\r\n{chunk}\r\n");
            value += &chunk;
        }
        let get = http.head("GET", "/k", "");
        http.wire.send(format!("{body}0\r\nTrailer: 1\r\n\r\n{get}{get}"));
        assert_eq!(http.read("POST").status, 204);
        assert!(http.read("GET").text() == value && http.read("GET").text() == value);
    }
    http.wire.send(http.head("GET", "/k", "Connection: close\r\n"));
    assert_eq!(http.read("GET").body.len(), 3_030_007);
    http.wire.expect_end();
}

#[test]
fn every_request_on_a_connection_is_judged_by_its_own_token() {
    let larder = Larder::start();
    let [shop, blog] = ["shop", "blog"].map(|name| larder.tenant(name));
    let reader = larder.token_with_scope("shop", "read-only");
    larder.login(&shop).call(&["SET", "k", "v"]);
    let mut http = Browser::new(&larder, "");
    let mut requests = String::new();
    let steps = [
        ("", "GET", "/@health", 200),
        ("", "GET", "/k", 401),
        ("wrong", "GET", "/k", 401),
        (&shop, "GET", "/k", 200),
        ("", "GET", "/k", 401),
        ("", "GET", "/@stats", 401),
        ("", "GET", "/@health", 200),
        (&blog, "GET", "/k", 404),
        (&shop[..shop.len() - 1], "GET", "/k", 401),
        (&blog, "DELETE", "/k", 404),
        (&reader, "DELETE", "/k", 403),
        (&reader, "GET", "/k", 200),
        (&shop, "DELETE", "/k", 204),
    ];
    for (token, method, target, _) in steps {
        http.token = token.to_owned();
        requests += &http.head(method, target, "");
    }
    http.wire.send(requests);
    for (place, (_, method, _, status)) in steps.into_iter().enumerate() {
        let page = http.read(method);
        assert_eq!(page.status, status, "request {place}");
        assert_eq!(page.has("WWW-Authenticate: Bearer realm=\"larder\""), status == 401);
    }
}

#[test]
fn stats_count_the_tenants_requests_and_errors_in_every_protocol() {
    let larder = Larder::start();
    let [shop, blog] = ["shop", "blog"].map(|name| larder.tenant(name));
    let mut resp = larder.login(&larder.token_with_scope("shop", "read-only"));
    resp.pipeline([&["NONSENSE"][..], &["DEL", "k"]]);
    let mut http = Browser::new(&larder, &shop);
    for (method, target) in [("POST", "/k"), ("GET", "/none"), ("GET", "/")] {
        http.call(method, target, "");
    }
    let stats: Value = serde_json::from_slice(&http.call("GET", "/@stats", "").body).unwrap();
    assert_eq!(stats["errors"], json!({ "client": 2, "denied": 1, "quota": 0, "server": 0 }));
    for (name, count) in [("connections", 2), ("requests", 5), ("items", 1)] {
        assert_eq!(stats[name], count, "{name}");
    }
    assert!(stats["bytes_in"].as_u64() > Some(300) && stats["bytes_out"].as_u64() > Some(300));

    let page = Browser::new(&larder, &blog).call("GET", "/@stats", "");
    let stats: Value = serde_json::from_slice(&page.body).unwrap();
    assert_eq!((&stats["items"], &stats["errors"]["client"]), (&json!(0), &json!(0)));
}

#[test]
fn curl_works_over_tls() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let (ca, sent, got) =
        (larder.ca_path(), larder.scratch().join("a"), larder.scratch().join("b"));
    let [ca, sent, got] = [&ca, &sent, &got].map(|path| path.to_str().unwrap());
    let curl = |target: &str, more: &[&str]| {
        let url = format!("https://localhost:{}{target}", larder.resp_address().port());
        let options = ["-q", "-sS", "--noproxy", "*", "--cacert", ca, "--oauth2-bearer", &token];
        Program::new("curl")
            .args(&options)
            .args(&["-w", "%{http_code}\n", &url])
            .args(more)
            .output()
    };
    // Above 1 MiB, curl waits for a `100 Continue`.
    let value: Vec<u8> = (0..2_000_000u32).map(|at| (at % 251) as u8).collect();
    fs::write(sent, &value).unwrap();
    assert_eq!(curl("/a%20b?ttl=1000", &["--data-binary", &format!("@{sent}")]), "204\n");
    assert_eq!(curl("/a%20b", &["-T", sent, "-H", "Transfer-Encoding: chunked"]), "204\n");
    assert_eq!(curl("/a%20b", &["-o", got]), "200\n");
    assert!(fs::read(got).unwrap() == value);
    assert_eq!(curl("/a%20b", &["-I", "-o", got]), "200\n");
    assert_eq!(curl("/a%20b", &["-X", "DELETE"]), "204\n");
    assert_eq!(curl("/a%20b", &["--http1.0"]), "the key has no item\n404\n");
    assert_eq!(curl("/@health", &[]), "ok\n200\n");
}

#[test]
fn the_manuals_snippet_works() {
    let larder = Larder::start();
    let mut snippet = Program::snippet("http.md", "sh", "curl", larder.scratch());
    snippet.0.env("no_proxy", "*");
    let output = snippet.against(&larder, &larder.tenant("shop")).output();
    let stats: Value = serde_json::from_str(output.strip_prefix("hello").unwrap()).unwrap();
    assert_eq!((&stats["requests"], &stats["items"]), (&json!(3), &json!(0)));
}
