//! The port itself: other people's clients, and requests that are wrong as a whole.

use std::io::Read;
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;

use super::{Console, DEFAULT, TENANTS, problem};
use crate::support::{Client, Larder, PATIENCE, wait_until};

/// Runs a tool that must succeed, and gives what it prints.
#[track_caller]
fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn curl(larder: &Larder) -> Command {
    let mut curl = Command::new("curl");
    curl.args(["-q", "-sS", "--noproxy", "*", "--cacert"]).arg(larder.ca_path());
    curl
}

fn connect(larder: &Larder) -> Client {
    Client::connect(larder.console_address(), Client::config(&larder.ca_path())).unwrap()
}

/// The head of a request that creates a tenant, whose body is still to come.
fn creation_head(console: &Console, length: usize) -> String {
    let token = console.api.token.as_ref().unwrap();
    format!(
        "POST {TENANTS} HTTP/1.1\r\nHost: localhost\r\nAuthorization: bearer {token}\r\n\
         Expect: 100-continue\r\nContent-Length: {length}\r\n\r\n"
    )
}

#[test]
fn curl_works_with_its_default_content_type() {
    let console = Console::start();
    let port = console.larder.console_address().port();
    let bearer = format!("Authorization: Bearer {}", console.api.token.as_ref().unwrap());
    let url = format!("https://localhost:{port}{TENANTS}");
    let said = run(curl(&console.larder).args(["-H", &bearer, "-d", r#"{"name":"shop"}"#, &url]));
    assert!(said.contains(r#""name":"shop""#), "{said}");
}

#[test]
fn plain_http_is_told_to_use_https() {
    let console = Console::start();
    let url = format!("http://{}/health", console.larder.console_address());
    let said = run(curl(&console.larder).args(["-i", &url]));
    assert!(said.starts_with("HTTP/1.1 400") && said.contains("https://"), "{said}");
}

#[test]
fn strict_verifiers_accept_the_certificates() {
    let console = Console::start_in(Larder::prepare(&["listen.resp=127.0.0.9:6380"]));
    let larder = &console.larder;
    for file in ["gateway/server.pem", "console/server.pem"] {
        for name in [
            ["-verify_hostname", "localhost"],
            ["-verify_ip", "127.0.0.1"],
            ["-verify_ip", "::1"],
            ["-verify_ip", "127.0.0.9"],
        ] {
            let mut openssl = Command::new("openssl");
            openssl.args(["verify", "-x509_strict", "-purpose", "sslserver"]).args(name);
            run(openssl.arg("-CAfile").arg(larder.ca_path()).arg(larder.dir.join(file)));
        }
    }
    let script = "import socket, ssl, sys\n\
        context = ssl.create_default_context(cafile=sys.argv[1])\n\
        context.verify_flags |= ssl.VERIFY_X509_STRICT\n\
        plain = socket.create_connection(('127.0.0.1', sys.argv[2]))\n\
        context.wrap_socket(plain, server_hostname='localhost')";
    let port = larder.console_address().port().to_string();
    run(Command::new("python3").args(["-c", script]).arg(larder.ca_path()).arg(port));
}

#[test]
fn a_request_that_is_wrong_as_a_whole_gets_a_problem() {
    let console = Console::start();
    let send = |method, path, body: &[u8]| console.api.send(method, path, body).unwrap();
    let deep = "[".repeat(5000);
    for (body, hint) in [
        (&b"{\"name\":"[..], "line 1 column 8"),
        (b"name=shop", "not valid JSON"),
        (b"{\"name\":\"\xff\"}", "not valid JSON"),
        (deep.as_bytes(), "not valid JSON"),
        (b"[]", "JSON object"),
        (b"\xff\xfe{\0}\0", "UTF-8"),
    ] {
        let detail = problem(send("POST", TENANTS, body), 400, None);
        assert!(detail.contains(hint), "{detail}");
    }
    send("POST", TENANTS, b"\xef\xbb\xbf{\"name\":\r\n\"bom\"}\r\n").success();
    for (path, status) in [(TENANTS, 413), ("/nowhere", 404)] {
        let refusal = send("POST", path, &vec![b' '; 1 << 20]);
        assert_eq!(refusal.headers["connection"], "close");
        problem(refusal, status, None);
    }
    problem(send("GET", "/api/v1/tenants/%ff", b""), 400, None);
    for path in ["/tenants", "/api/v1", "/api/v1/", "/api/v1/tenant", "/api/v2/tenants"] {
        problem(send("GET", path, b""), 404, None);
    }
    for path in [DEFAULT, "/health"] {
        let response = send("PUT", path, b"{}");
        assert!(response.headers["allow"].to_str().unwrap().contains("GET"));
        problem(response, 405, None);
    }
}

#[test]
fn a_client_that_stalls_at_any_stage_is_dropped_and_delays_nobody() {
    let console = Console::start();
    let larder = &console.larder;
    let mut silent = TcpStream::connect(larder.console_address()).unwrap();
    let (mut in_head, mut in_body) = (connect(larder), connect(larder));
    in_head.send_raw(b"GET /health HTTP/1.1\r\nHost");
    in_body.send_raw(creation_head(&console, 10).as_bytes());
    console.api.get(TENANTS).success();

    silent.set_read_timeout(Some(PATIENCE)).unwrap();
    assert_eq!(silent.read(&mut [0]).unwrap(), 0);
    assert_eq!(in_head.receive_until_closed(), b"");
    let answer = String::from_utf8(in_body.receive_until_closed()).unwrap();
    assert!(answer.contains("HTTP/1.1 408"), "{answer}");
}

#[test]
fn a_write_whose_client_hangs_up_is_delivered_or_not_made_at_all() {
    let console = Console::start();
    for step in 0..40 {
        let body = format!(r#"{{"name":"t{step}"}}"#);
        let mut client = connect(&console.larder);
        client.send_raw((creation_head(&console, body.len()) + &body).as_bytes());
        std::thread::sleep(Duration::from_micros(step * 200));
        drop(client);
        wait_until("the gateway to have what the database has", || {
            let stored = console.api.get(TENANTS).success();
            stored.as_array().unwrap().len() == console.others.lock().gateway.tenants.len()
        });
    }
}

#[test]
fn a_drain_finishes_the_request_in_progress() {
    let mut console = Console::start();
    let body = r#"{"name":"late"}"#;
    let mut client = connect(&console.larder);
    client.send_raw(creation_head(&console, body.len()).as_bytes());
    let mut go_ahead = *b"HTTP/1.1 100 Continue\r\n\r\n";
    client.tls().read_exact(&mut go_ahead).unwrap();

    console.process.signal(Signal::SIGTERM);
    let address = console.larder.console_address();
    wait_until("the port to close", || TcpStream::connect(address).is_err());
    client.send_raw(body.as_bytes());
    assert!(client.receive_until_closed().starts_with(b"HTTP/1.1 201"));
    assert!(console.process.wait().success());
}
