//! The server's certificate: the operator's own, made here by OpenSSL, and the built-in one.

use std::fs;
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use tempfile::TempDir;

use crate::support::{Client, Larder, Program, Reply, Role, wait_until};

const NAME: &str = "cache.example";
const P256: &str = "ecparam -name prime256v1 -genkey";

/// An operator's root and intermediate authority, and the two files that the server is given.
struct Operator(TempDir);

impl Operator {
    fn new() -> Self {
        let operator = Self(TempDir::new().unwrap());
        let new = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256";
        operator.openssl(&format!("{new} -subj /CN=root -keyout root.key -out root.crt"));
        let signed = "-CA root.crt -CAkey root.key";
        operator.openssl(&format!("{new} -subj /CN=middle {signed} -keyout ca.key -out ca.crt"));
        let names = format!("subjectAltName=DNS:{NAME},DNS:localhost");
        fs::write(operator.path("names"), names).unwrap();
        operator
    }

    fn path(&self, file: &str) -> PathBuf {
        self.0.path().join(file)
    }

    fn openssl(&self, arguments: &str) -> String {
        let mut program = Program::new("openssl").args(&Vec::from_iter(arguments.split(' ')));
        program.0.current_dir(&self.0);
        program.output()
    }

    /// A certificate for the key that the command makes, and that key. It is also left in `new.key`.
    fn issue(&self, make_key: &str, terms: &str) -> (String, String) {
        let key = self.openssl(make_key);
        fs::write(self.path("new.key"), &key).unwrap();
        self.openssl("req -new -key new.key -subj /CN=cache -out request");
        let sign = "x509 -req -in request -CA ca.crt -CAkey ca.key";
        (self.openssl(format!("{sign} {terms}").trim_end()), key)
    }

    fn middle(&self) -> String {
        fs::read_to_string(self.path("ca.crt")).unwrap()
    }

    fn install(&self, chain: impl AsRef<[u8]>, key: impl AsRef<[u8]>) {
        fs::write(self.path("chain.pem"), chain).unwrap();
        fs::write(self.path("key.pem"), key).unwrap();
    }

    /// Issues and installs a good pair.
    fn renew(&self, make_key: &str) -> (String, String) {
        let (leaf, key) = self.issue(make_key, "-extfile names");
        self.install(leaf.clone() + &self.middle(), &key);
        (leaf, key)
    }

    fn server(&self) -> Larder {
        let setting = |key, file| format!("tls.{key}={}", self.path(file).display());
        Larder::prepare(&[&setting("certificate", "chain.pem"), &setting("key", "key.pem")])
    }

    fn connect(&self, address: SocketAddr) -> Option<Client> {
        let socket = TcpStream::connect(address).ok()?;
        Client::over(socket, Client::config(&self.path("root.crt")), NAME).ok()
    }

    /// Whether a client that trusts only the root is shown this certificate.
    fn is_served(&self, address: SocketAddr, leaf: &str) -> bool {
        self.connect(address).is_some_and(|mut client| shown(&mut client) == der(leaf))
    }
}

fn der(pem: &str) -> CertificateDer<'static> {
    CertificateDer::from_pem_slice(pem.as_bytes()).unwrap()
}

fn shown(client: &mut Client) -> CertificateDer<'static> {
    client.tls().conn.peer_certificates().unwrap()[0].clone()
}

#[test]
fn each_usual_kind_of_key_is_taken_up_live_and_open_connections_go_on() {
    let operator = Operator::new();
    operator.renew(P256);
    let mut larder = operator.server();
    larder.up();
    let (address, token) = (larder.resp_address(), larder.tenant("shop"));
    let mut open = Vec::new();
    for make_key in [
        "genrsa -traditional 2048",
        "genpkey -algorithm RSA",
        "genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-384",
        "genpkey -algorithm ED25519",
        P256,
    ] {
        let (leaf, _) = operator.renew(make_key);
        wait_until(make_key, || operator.is_served(address, &leaf));
        assert!(operator.is_served(larder.console_address(), &leaf));
        let mut client = operator.connect(address).unwrap();
        assert_eq!(client.call(&["AUTH", &token]), Reply::ok());
        open.push(client);
    }
    for client in &mut open {
        assert_eq!(client.call(&["DBSIZE"]), Reply::Integer(0));
    }
    assert_eq!(larder.logs().matches("accepted a new certificate").count(), 1 + open.len());
    // The console is still `localhost` by the built-in CA, as health checks know it.
    Client::connect(larder.console_address(), Client::config(&larder.ca_path())).unwrap();
}

#[test]
fn one_file_may_hold_it_all_as_people_put_it_together() {
    let operator = Operator::new();
    let file = operator.path("all.pem");
    let forms: [fn([String; 3]) -> Vec<u8>; 4] = [
        |[leaf, middle, key]| format!("Bag Attributes\n{key}{middle}{leaf}").into(),
        |parts| parts.map(|part| format!("\u{feff}{}", part.trim_end())).concat().into(),
        |parts| format!("  {}", parts.concat().replace('\n', " \r\n  ")).into(),
        |parts| parts.concat().encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    let mut larder = Larder::prepare(&[&format!("tls.certificate={}", file.display())]);
    for (round, form) in forms.into_iter().enumerate() {
        let (leaf, key) = operator.issue(P256, "-extfile names");
        fs::write(&file, form([leaf.clone(), operator.middle(), key])).unwrap();
        if round == 0 {
            larder.up();
        }
        wait_until(&format!("form {round}"), || operator.is_served(larder.resp_address(), &leaf));
    }
}

#[test]
fn a_bad_pair_is_refused_with_its_cause_and_the_old_one_outlives_restarts() {
    let operator = Operator::new();
    let (good, key) = operator.renew(P256);
    let mut larder = operator.server();
    larder.up();
    let encrypted = operator.openssl("pkey -in new.key -aes256 -passout pass:secret");
    let (expired, expired_key) = operator.issue(P256, "-extfile names -days -1");
    let (weak, weak_key) = operator.issue("genrsa 1024", "-extfile names");
    let (other, _) = operator.issue(P256, "-extfile names");
    for (chain, key, cause) in [
        (other.as_bytes(), &key, "does not belong"),
        (expired.as_bytes(), &expired_key, "has expired"),
        (weak.as_bytes(), &weak_key, "RSA of 2048"),
        (good.as_bytes(), &encrypted, "passphrase"),
        (good.as_bytes(), &good, "no PRIVATE KEY"),
        (key.as_bytes(), &good, "no CERTIFICATE"),
        (&good.as_bytes()[..200], &key, "cut short"),
        (&der(&good), &key, "not PEM"),
    ] {
        operator.install(chain, key);
        assert!(larder.wait_for_log(cause).contains("the old one stays"));
        assert!(operator.is_served(larder.resp_address(), &good), "{cause}");
    }
    for (role, address) in
        [(Role::Gateway, larder.resp_address()), (Role::Console, larder.console_address())]
    {
        larder.kill(role);
        larder.wait_until_ready();
        assert!(operator.is_served(address, &good), "{role}");
    }
    let (leaf, key) = operator.issue(P256, "-extfile names -days 3");
    operator.install(leaf.clone() + &operator.middle(), key);
    wait_until("a good pair", || operator.is_served(larder.resp_address(), &leaf));
    larder.wait_for_log("tls.certificate expires within 14 days");
    assert!(larder.api().get("/api/v1/overview").body.contains("expires within 14 days"));
    let metrics = larder.api().get("/metrics").body;
    let series = "larder_certificate_expiry_timestamp_seconds ";
    let end = metrics.lines().find_map(|line| line.strip_prefix(series)?.parse::<u64>().ok());
    let left = end.unwrap() - std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    assert_eq!(left.div_ceil(86_400), 3);
}

#[test]
fn a_bad_pair_with_none_before_it_stops_the_start() {
    let larder = Operator(TempDir::new().unwrap()).server();
    let mut up = larder.spawn("up");
    assert_eq!(up.wait().code(), Some(1));
    let log = up.stderr();
    assert!(log.contains("cannot use tls.certificate") && log.contains("chain.pem"), "{log}");
}

#[test]
fn the_built_in_certificate_is_renewed_while_the_server_runs() {
    let larder = Larder::start();
    let (mut open, file) =
        (larder.login(&larder.tenant("shop")), larder.dir.join("gateway/server.pem"));
    let first = shown(&mut open);

    // What it will be like in two years: sound, but with a month to go.
    let operator = Operator::new();
    let (pem, state) = (fs::read_to_string(&file).unwrap(), larder.dir.display());
    operator.openssl(&format!("req -new -key {} -subj /CN=aged -out request", file.display()));
    let aged = operator.openssl(&format!(
        "x509 -req -in request -extfile names -days 30 -CA {state}/tls/ca.crt \
         -CAkey {state}/console/ca.key"
    ));
    let (heading, key) = (pem.lines().next().unwrap(), pem.find("-----BEGIN PRIVATE").unwrap());
    let draft = larder.scratch().join("aged.pem");
    fs::write(&draft, format!("{heading}\n{aged}{}", &pem[key..])).unwrap();
    fs::rename(draft, file).unwrap();

    wait_until("a new certificate", || {
        ![&first, &der(&aged)].contains(&&shown(&mut larder.connect()))
    });
    assert_eq!(open.call(&["DBSIZE"]), Reply::Integer(0));
}
