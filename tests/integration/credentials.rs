//! Tokens, client certificates and passwords: what they open, and how they end.

use std::fs;
use std::io::{BufReader, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;

use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, ClientConnection, HandshakeKind, StreamOwned};
use serde_json::{Value, json};

use crate::cli::{assert_fails, json_of, local, printed};
use crate::support::{Client, Larder, PATIENCE, Program, Reply, Role, encode};
use crate::tls::{connect, every_suite};

const SHOP: &str = "/api/v1/tenants/shop";
const KINDS: [&str; 3] = ["tokens", "certificates", "password"];
const PASSWORD: &str = "an old Redis pässword";

/// A credential of the tenant `shop`.
struct Held {
    /// Where to revoke it.
    route: String,
    id: Value,
    config: Arc<ClientConfig>,
    secret: Option<String>,
}

impl Held {
    fn new(larder: &Larder, kind: &str, mut fields: Value) -> Self {
        let (route, config) = (format!("{SHOP}/{kind}"), Client::config(&larder.ca_path()));
        if kind == "password" {
            fields["password"] = PASSWORD.into();
            let id = larder.api().put(&route, fields).success()["id"].take();
            return Self { route, id, config, secret: Some(PASSWORD.into()) };
        }
        let made = larder.api().post(&route, fields).success();
        let secret = made["token"].as_str().map(str::to_owned);
        Self {
            route: format!("{route}/{}", made["id"].as_str().unwrap()),
            id: made["id"].clone(),
            config: if secret.is_some() { config } else { showing(&config, &made, &made) },
            secret,
        }
    }

    /// A connection that is being served, or the error that says why not.
    fn open(&self, larder: &Larder) -> Result<Client, String> {
        let mut client = connect(larder, &self.config);
        let first = match &self.secret {
            Some(secret) => client.call(&["AUTH", "shop", secret]),
            None => client.call(&["PING"]),
        };
        if let Reply::Error(error) = first { Err(error) } else { Ok(client) }
    }
}

/// `config`, showing the certificate of one answer of the API and signing with the key of another.
fn showing(config: &ClientConfig, certificate: &Value, key: &Value) -> Arc<ClientConfig> {
    let pem = |text: &Value| text.as_str().unwrap().as_bytes().to_vec();
    let chain = vec![CertificateDer::from_pem_slice(&pem(&certificate["certificate"])).unwrap()];
    let key = PrivateKeyDer::from_pem_slice(&pem(&key["key"])).unwrap();
    let key = default_provider().key_provider.load_private_key(key).unwrap();
    let mut config = config.clone();
    config.client_auth_cert_resolver =
        Arc::new(SingleCertAndKey::from(CertifiedKey::new(chain, key)));
    Arc::new(config)
}

fn with_shop() -> (Larder, String) {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    (larder, token)
}

#[track_caller]
fn assert_ends(mut client: Client, cause: &str) {
    let words = String::from_utf8(client.receive_until_closed()).unwrap();
    assert!(words.starts_with("-NOAUTH") && words.contains(cause), "{words}");
}

#[test]
fn each_kind_opens_its_own_tenant_within_its_scope() {
    let (larder, token) = with_shop();
    let mut owner = larder.login(&token);
    for kind in KINDS {
        let mut writer = Held::new(&larder, kind, json!({})).open(&larder).unwrap();
        assert_eq!(writer.call(&["SET", "k", kind]), Reply::ok());
        assert_eq!(owner.call(&["GET", "k"]), Reply::bulk(kind));

        let held = Held::new(&larder, kind, json!({ "scope": "read-only" }));
        let mut reader = held.open(&larder).unwrap();
        assert!(reader.call(&["DEL", "k"]).error().starts_with("NOPERM"), "{kind}");
        assert_eq!(reader.call(&["GET", "k"]), Reply::bulk(kind));
    }
}

#[test]
fn revoking_one_ends_its_connections_and_no_others() {
    let (larder, token) = with_shop();
    let mut bystander = larder.login(&token);
    for kind in KINDS {
        let held = Held::new(&larder, kind, json!({}));
        let clients = [(); 2].map(|()| held.open(&larder).unwrap());
        larder.api().delete(&held.route).success();
        clients.into_iter().for_each(|client| assert_ends(client, "revoked"));
        assert!(held.open(&larder).is_err(), "{kind}");
        assert_eq!(larder.api().delete(&held.route).status, 404);
        assert_eq!(bystander.call(&["DBSIZE"]), Reply::Integer(0));
    }
}

#[test]
fn expiry_ends_connections_that_are_idle() {
    let (larder, _) = with_shop();
    let opened = KINDS.map(|kind| {
        let held = Held::new(&larder, kind, json!({ "expires_in": 3 }));
        (held.open(&larder).unwrap(), held)
    });
    for (client, held) in opened {
        assert_ends(client, "expired");
        assert!(held.open(&larder).is_err());
    }
}

#[test]
fn disabling_or_deleting_a_tenant_ends_every_kind() {
    let (larder, _) = with_shop();
    let all = KINDS.map(|kind| Held::new(&larder, kind, json!({})));
    let open_all = || all.each_ref().map(|held| held.open(&larder));
    let clients = open_all();
    larder.api().patch(SHOP, json!({ "enabled": false })).success();
    clients.into_iter().for_each(|client| assert_ends(client.unwrap(), "disabled"));
    assert!(open_all().iter().all(Result::is_err));

    larder.api().patch(SHOP, json!({ "enabled": true })).success();
    let clients = open_all();
    larder.api().delete(SHOP).success();
    clients.into_iter().for_each(|client| assert_ends(client.unwrap(), "deleted"));
    larder.tenant("shop");
    assert!(open_all().iter().all(Result::is_err));
}

#[test]
fn the_last_use_is_shown_and_outlives_a_restart() {
    let (mut larder, _) = with_shop();
    let last_use = |larder: &Larder, kind: &str, held: &Held| {
        let listed = larder.api().get(&format!("{SHOP}/{kind}")).success();
        let listed = listed.as_array().cloned().unwrap_or_else(|| vec![listed]);
        listed.into_iter().find(|one| one["id"] == held.id).unwrap()["last_used_at"].take()
    };
    let all = KINDS.map(|kind| (kind, Held::new(&larder, kind, json!({}))));
    for (kind, held) in &all {
        assert_eq!(last_use(&larder, kind, held), Value::Null);
    }
    all[0].1.open(&larder).unwrap();
    let seen = last_use(&larder, "tokens", &all[0].1);
    assert!(seen.is_string());
    larder.kill(Role::Gateway);
    larder.wait_until_ready();

    // Nobody asks about these before the stop.
    all[1..].iter().for_each(|(_, held)| drop(held.open(&larder).unwrap()));
    larder.stop();
    larder.up();
    assert_eq!(last_use(&larder, "tokens", &all[0].1), seen);
    assert!(all.iter().all(|(kind, held)| last_use(&larder, kind, held).is_string()));
    assert!(all.iter().all(|(_, held)| held.open(&larder).is_ok()));
}

#[test]
fn a_password_needs_its_tenants_name_and_is_kept_only_under_argon2id() {
    let (larder, token) = with_shop();
    larder.tenant("blog");
    let held = Held::new(&larder, "password", json!({}));
    // The second round is answered from what the first has confirmed.
    for _ in 0..2 {
        for login in [
            &["AUTH", PASSWORD][..],
            &["AUTH", "default", PASSWORD],
            &["AUTH", "blog", PASSWORD],
            &["AUTH", "shop", &PASSWORD[1..]],
            &["AUTH", "shop", ""],
        ] {
            assert!(larder.connect().call(login).error().starts_with("WRONGPASS"), "{login:?}");
        }
        let hello = larder.connect().call(&["HELLO", "3", "AUTH", "shop", PASSWORD]);
        assert!(matches!(hello, Reply::Map(_)), "{hello:?}");
    }
    larder.api().put("/api/v1/tenants/default/password", json!({ "password": "pw" })).success();
    assert_eq!(larder.connect().call(&["AUTH", "pw"]), Reply::ok());
    let mut moving = larder.login(&token);
    assert_eq!(moving.call(&["SET", "k", "v"]), Reply::ok());
    assert_eq!(moving.call(&["AUTH", "pw"]), Reply::ok());
    assert_eq!(moving.call(&["GET", "k"]), Reply::Null);

    let old = held.open(&larder).unwrap();
    larder.api().put(&held.route, json!({ "password": &PASSWORD[1..] })).success();
    assert_ends(old, "revoked");
    assert!(held.open(&larder).is_err());
    assert_eq!(larder.connect().call(&["AUTH", "shop", &PASSWORD[1..]]), Reply::ok());

    let read =
        |file| String::from_utf8_lossy(&fs::read(larder.dir.join(file)).unwrap()).into_owned();
    assert!(read("gateway/state.json").contains("$argon2id$"));
    assert!(!read("dataplane/state.json").contains("argon2"));
    let files = ["gateway/state.json", "console/larder.db", "console/larder.db-wal"].map(read);
    assert!(!(files.concat() + &larder.logs()).contains("old Redis"));
}

#[test]
fn a_password_that_could_not_be_used_is_refused() {
    let (larder, token) = with_shop();
    let route = format!("{SHOP}/password");
    for password in [json!(null), json!(""), json!(7), json!("p".repeat(1025)), json!(token)] {
        let response = larder.api().put(&route, json!({ "password": password }));
        assert_eq!((response.status, &response.json()["field"]), (422, &json!("password")));
    }
    assert_eq!(larder.api().get(&route).status, 404);
}

#[test]
fn a_certificate_works_with_every_suite_and_no_resumed_session_outlives_it() {
    let (larder, _) = with_shop();
    let route = format!("{SHOP}/certificates");
    let [made, _other] = [(); 2].map(|()| larder.api().post(&route, json!({})).success());
    let configs: Vec<_> = every_suite(&larder).map(|suite| showing(&suite, &made, &made)).collect();
    let ask = |config, kind| {
        let mut client = connect(&larder, config);
        assert_eq!(client.tls().conn.handshake_kind(), Some(kind));
        client.call(&["DBSIZE"])
    };
    for config in &configs {
        assert_eq!(ask(config, HandshakeKind::Full), Reply::Integer(0));
        assert_eq!(ask(config, HandshakeKind::Resumed), Reply::Integer(0));
    }
    larder.api().delete(&format!("{route}/{}", made["id"].as_str().unwrap())).success();
    for config in &configs {
        assert!(ask(config, HandshakeKind::Resumed).error().starts_with("NOAUTH"));
    }
}

#[test]
fn a_certificate_opens_memcache_and_http_too_and_a_full_tenant_says_so_in_each() {
    let (larder, token) = with_shop();
    let held = Held::new(&larder, "certificates", json!({}));
    let ask = |address, request: &str| {
        let mut client = Client::connect(address, held.config.clone()).unwrap();
        client.send_raw(request.as_bytes());
        String::from_utf8(client.receive_until_closed()).unwrap()
    };
    let memcache = || ask(larder.memcache_address(), "get k\r\nquit\r\n");
    let http =
        || ask(larder.resp_address(), "GET /k HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\r\n");
    let mut owner = larder.login(&token);
    assert_eq!(owner.call(&["SET", "k", "value"]), Reply::ok());
    assert_eq!(memcache(), "VALUE k 0 5\r\nvalue\r\nEND\r\n");
    assert!(http().ends_with("\r\n\r\nvalue"));

    larder.api().patch(SHOP, json!({ "max_connections": 1 })).success();
    let resp = held.open(&larder).err().unwrap();
    for (words, start) in [(resp, "ERR"), (memcache(), "SERVER_ERROR"), (http(), "HTTP/1.1 503")] {
        assert!(words.starts_with(start) && words.contains("max number of clients"), "{words}");
    }
}

#[test]
fn requests_may_travel_with_the_end_of_the_handshake() {
    let (larder, _) = with_shop();
    let made = larder.api().post(&format!("{SHOP}/certificates"), json!({})).success();
    for suite in every_suite(&larder) {
        let config = showing(&suite, &made, &made);
        // In full and resumed, with less than a record and with several.
        for length in [1, 1, 40_000] {
            let word = "w".repeat(length);
            let mut tls =
                ClientConnection::new(config.clone(), "localhost".try_into().unwrap()).unwrap();
            tls.writer().write_all(&encode(&["ECHO", &word])).unwrap();
            let socket = TcpStream::connect(larder.resp_address()).unwrap();
            socket.set_read_timeout(Some(PATIENCE)).unwrap();
            let reply = Reply::read(&mut BufReader::new(StreamOwned::new(tls, socket)));
            assert_eq!(reply.unwrap(), Reply::bulk(word));
        }
    }
}

#[test]
fn a_certificate_is_nothing_without_its_key_or_on_another_server() {
    let [(larder, token), (elsewhere, _)] = [(); 2].map(|()| with_shop());
    let issue = |at: &Larder| at.api().post(&format!("{SHOP}/certificates"), json!({})).success();
    let (ours, foreign) = (issue(&larder), issue(&elsewhere));
    for suite in every_suite(&larder) {
        let client = Client::connect(larder.resp_address(), showing(&suite, &ours, &foreign));
        let error = client.and_then(|mut client| client.try_call(&["PING"])).unwrap_err();
        assert!(error.to_string().contains("DecryptError"), "{error}");

        let mut client = connect(&larder, &showing(&suite, &foreign, &foreign));
        assert!(client.call(&["PING"]).error().starts_with("NOAUTH"));
        assert_eq!(client.call(&["AUTH", &token]), Reply::ok());
    }
    let id = ours["id"].as_str().unwrap();
    assert_eq!(larder.api().delete(&format!("{SHOP}/tokens/{id}")).status, 404);
}

#[test]
fn the_command_line_writes_a_certificate_that_redis_cli_logs_in_with() {
    let (larder, token) = with_shop();
    let command = |arguments| {
        let mut command = local(&larder, arguments);
        command.current_dir(larder.scratch());
        command
    };
    assert_fails(&mut command("certificate create nobody"), "no tenant");
    assert!(!larder.scratch().join("nobody.key").exists());
    printed(&mut command("certificate create shop --label till"));
    assert_fails(&mut command("certificate create shop"), "--out");
    let mode = fs::metadata(larder.scratch().join("shop.key")).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);

    let run = |name, arguments: &str| {
        let mut program = Program::new(name).args(&Vec::from_iter(arguments.split(' ')));
        program.0.current_dir(larder.scratch());
        program.output()
    };
    run("openssl", "verify -x509_strict -purpose sslclient -CAfile state/tls/ca.crt shop.crt");
    let port = larder.resp_address().port();
    let tls = "--tls --cacert state/tls/ca.crt --cert shop.crt --key shop.key";
    assert_eq!(run("redis-cli", &format!("{tls} -p {port} SET k v")), "OK\n");
    assert_eq!(larder.login(&token).call(&["GET", "k"]), Reply::bulk("v"));

    let listed = json_of(&mut command("certificate list shop"));
    assert_eq!((listed.as_array().unwrap().len(), &listed[0]["label"]), (1, &json!("till")));
    assert!(listed[0]["expires_at"].is_string() && listed[0].get("key").is_none());
    printed(&mut local(
        &larder,
        &format!("certificate revoke shop {}", listed[0]["id"].as_str().unwrap()),
    ));
    assert!(run("redis-cli", &format!("{tls} -p {port} GET k")).starts_with("NOAUTH"));
}

#[test]
fn the_command_line_sets_a_password_from_a_file_as_people_save_it() {
    let (larder, _) = with_shop();
    let file = larder.scratch().join("password.txt");
    let utf16 = format!("\u{feff}{PASSWORD}\r\n")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect::<Vec<_>>();
    fs::write(&file, utf16).unwrap();
    printed(local(&larder, "password set shop").arg("--file").arg(&file));
    assert_eq!(larder.connect().call(&["AUTH", "shop", PASSWORD]), Reply::ok());

    fs::write(&file, " piped \n").unwrap();
    printed(local(&larder, "password set shop").stdin(fs::File::open(&file).unwrap()));
    assert_eq!(larder.connect().call(&["AUTH", "shop", " piped "]), Reply::ok());
    assert!(json_of(&mut local(&larder, "password show shop"))["last_used_at"].is_string());

    fs::write(&file, "user\npassword\n").unwrap();
    assert_fails(local(&larder, "password set shop").arg("--file").arg(&file), "one line");
    printed(&mut local(&larder, "password remove shop"));
    assert_fails(&mut local(&larder, "password show shop"), "has no password");
}
