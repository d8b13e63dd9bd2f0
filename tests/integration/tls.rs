//! Versions, suites, resumption, key updates, and what is not good TLS.

use std::io::{self, PipeWriter, Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::sync::Arc;

use rustls::client::{Resumption, Tls12Resumption};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{
    AlertDescription, ClientConfig, HandshakeKind, ProtocolVersion, RootCertStore,
    SignatureAlgorithm,
};

use crate::support::{Client, IoMode, Larder, PATIENCE, Process, Reply, encode, wait_until};

/// A client's config for each suite that the built-in certificate allows.
pub fn every_suite(larder: &Larder) -> impl Iterator<Item = Arc<ClientConfig>> {
    let mut suites = default_provider().cipher_suites;
    suites.retain(|suite| suite.usable_for_signature_algorithm(SignatureAlgorithm::ECDSA));
    assert_eq!(suites.len(), 6);
    suites.into_iter().map(|suite| {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(CertificateDer::from_pem_file(larder.ca_path()));
        let mut provider = default_provider();
        provider.cipher_suites = vec![suite];
        let builder = ClientConfig::builder_with_provider(provider.into());
        let builder = builder.with_protocol_versions(&[suite.version()]).unwrap();
        Arc::new(builder.with_root_certificates(roots).with_no_client_auth())
    })
}

pub fn connect(larder: &Larder, config: &Arc<ClientConfig>) -> Client {
    Client::connect(larder.resp_address(), config.clone()).unwrap()
}

/// Encrypts `data` without sending it, behind any records that rustls has queued.
pub fn records(client: &mut Client, data: &[u8]) -> Vec<u8> {
    let tls = &mut client.tls().conn;
    tls.set_buffer_limit(None);
    tls.writer().write_all(data).unwrap();
    let mut records = Vec::new();
    while tls.wants_write() {
        tls.write_tls(&mut records).unwrap();
    }
    records
}

#[test]
fn sessions_resume_with_every_suite() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    for config in every_suite(&larder) {
        for tls12 in [Tls12Resumption::SessionIdOrTickets, Tls12Resumption::SessionIdOnly] {
            let mut config = ClientConfig::clone(&config);
            config.resumption = Resumption::default().tls12_resumption(tls12);
            let config = Arc::new(config);
            for kind in [HandshakeKind::Full, HandshakeKind::Resumed, HandshakeKind::Resumed] {
                let mut client = connect(&larder, &config);
                assert_eq!(client.tls().conn.handshake_kind(), Some(kind));
                // A resumed session is not a login.
                assert!(client.call(&["GET", "key"]).error().starts_with("NOAUTH"));
                assert_eq!(client.call(&["AUTH", &token]), Reply::ok());
                assert_eq!(client.call(&["GET", "key"]), Reply::Null);
            }
        }
    }
}

#[test]
fn rustls_may_update_its_keys_before_inside_and_after_the_login() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    for config in every_suite(&larder) {
        let mut client = connect(&larder, &config);
        if client.tls().conn.protocol_version() != Some(ProtocolVersion::TLSv1_3) {
            continue;
        }
        let updated = |client: &mut Client, data: &str| {
            client.tls().conn.refresh_traffic_keys().unwrap();
            records(client, data.as_bytes())
        };
        for _ in 0..3 {
            let ping = updated(&mut client, "PING\r\n");
            client.tls().sock.write_all(&ping).unwrap();
            assert!(client.receive().error().starts_with("NOAUTH"));
        }
        // The gateway writes no reply behind this update, yet its answer must go out.
        let mut all = records(&mut client, b"AUTH ");
        all.extend(updated(&mut client, &format!("{token}\r\n")));
        client.tls().sock.write_all(&all).unwrap();
        assert_eq!(client.receive(), Reply::ok());
        for _ in 0..3 {
            let get = updated(&mut client, "GET key\r\n");
            client.tls().sock.write_all(&get).unwrap();
            assert_eq!(client.receive(), Reply::Null);
        }

        // This one is read by the gateway, and opened by the dataplane.
        let mut client = connect(&larder, &config);
        let mut all = records(&mut client, &encode(&["AUTH", &token]));
        all.extend(updated(&mut client, "GET key\r\n"));
        client.tls().sock.write_all(&all).unwrap();
        assert_eq!([client.receive(), client.receive()], [Reply::ok(), Reply::Null]);
    }
}

/// `openssl s_client`, which takes a line of one letter as an order to itself.
struct OpenSsl {
    process: Process,
    input: PipeWriter,
}

impl OpenSsl {
    fn connect(larder: &Larder, options: &[&str]) -> Self {
        let (output, input) = io::pipe().unwrap();
        let mut command = Command::new("openssl");
        command.args(["s_client", "-brief", "-verify_return_error", "-connect"]);
        command.arg(larder.resp_address().to_string());
        command.arg("-CAfile").arg(larder.ca_path());
        let process = Process::spawn(command.args(options).stdin(output), IoMode::Auto);
        Self { process, input }
    }

    fn call(&mut self, command: &[&str], reply: &str) {
        let expected = self.process.stdout() + reply;
        self.input.write_all(&encode(command)).unwrap();
        wait_until("OpenSSL's reply", || self.process.stdout().len() >= expected.len());
        assert_eq!(self.process.stdout(), expected);
    }

    /// Waits until the order is confirmed, so that it is not read together with the next input.
    fn order(&mut self, letter: &str, confirmation: &str) {
        let count = |process: &Process| process.stderr().matches(confirmation).count();
        let before = count(&self.process);
        self.input.write_all(format!("{letter}\n").as_bytes()).unwrap();
        wait_until(confirmation, || count(&self.process) > before);
    }
}

#[test]
fn openssl_may_update_its_keys_before_and_after_the_login() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    for suite in ["AES_128_GCM_SHA256", "AES_256_GCM_SHA384", "CHACHA20_POLY1305_SHA256"] {
        // `K` asks the server to update its key too, and `k` does not.
        for letters in [["K", "k"], ["k", "K"]] {
            let suite = format!("TLS_{suite}");
            let options = ["-ciphersuites", &suite, "-record_padding", "256"];
            let mut openssl = OpenSsl::connect(&larder, &options);
            openssl.order(letters[0], "KEYUPDATE");
            openssl.call(&["PING"], "-NOAUTH Authentication required.\r\n");
            openssl.order(letters[1], "KEYUPDATE");
            openssl.call(&["AUTH", &token], "+OK\r\n");
            for letter in letters.repeat(2) {
                openssl.order(letter, "KEYUPDATE");
                openssl.call(&["PING"], "+PONG\r\n");
            }
        }
    }
}

#[test]
fn openssl_is_served_over_tls12_but_may_not_renegotiate() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    for suite in ["AES128-GCM-SHA256", "AES256-GCM-SHA384", "CHACHA20-POLY1305"] {
        let suite = format!("ECDHE-ECDSA-{suite}");
        let mut openssl = OpenSsl::connect(&larder, &["-tls1_2", "-cipher", &suite]);
        openssl.call(&["AUTH", &token], "+OK\r\n");
        openssl.call(&["PING"], "+PONG\r\n");
        openssl.order("R", "no renegotiation");
    }
}

#[test]
fn a_corrupt_record_gets_an_alert_from_either_process_and_disturbs_nobody() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut bystander = larder.login(&token);
    for config in every_suite(&larder) {
        for logged_in in [false, true] {
            let mut client = connect(&larder, &config);
            if logged_in {
                assert_eq!(client.call(&["AUTH", &token]), Reply::ok());
            }
            let mut record = records(&mut client, b"SET key value\r\n");
            *record.last_mut().unwrap() ^= 1;
            client.tls().sock.write_all(&record).unwrap();
            let error = client.try_receive().unwrap_err().downcast().unwrap();
            let alert = rustls::Error::AlertReceived(AlertDescription::BadRecordMac);
            assert_eq!(alert, error);
            assert_eq!(client.tls().sock.read(&mut [0]).unwrap(), 0);
        }
    }
    assert_eq!(bystander.call(&["GET", "key"]), Reply::Null);
}

/// Sends bytes outside TLS, and gives all that comes back before a clean close.
pub fn exchange_raw(larder: &Larder, bytes: &[u8]) -> String {
    let mut socket = TcpStream::connect(larder.resp_address()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(bytes).unwrap();
    let mut answer = String::new();
    socket.read_to_string(&mut answer).unwrap();
    answer
}

#[test]
fn plaintext_is_told_to_use_tls() {
    let larder = Larder::start();
    let words = "this port speaks TLS only: turn TLS on in the client";
    let long = encode(&["SET", "key", &"x".repeat(1 << 20)]);
    for request in [&b"PING\r\n"[..], b"GET /key\r\n", b"\0", &long] {
        assert_eq!(exchange_raw(&larder, request), format!("-ERR {words}\r\n"));
    }
    let response = exchange_raw(&larder, b"GET /key HTTP/1.1\r\nHost: localhost\r\n\r\n");
    assert!(response.starts_with("HTTP/1.1 400 "), "{response}");
    assert!(response.ends_with(&format!("\r\n\r\n{words}\n")), "{response}");
}

#[test]
fn a_handshake_that_is_not_one_gets_an_alert() {
    let larder = Larder::start_with(&["limits.login_timeout=5m"]);
    for hello in [&b"\x16\x03\x01\x00\x04\x01\0\0\0"[..], b"\x16\x03\x01\xff\xff", b"\x16text"] {
        let answer = exchange_raw(&larder, hello);
        assert!(answer.starts_with("\x15\x03\x03\x00\x02\x02"), "{answer:?}");
    }
}
