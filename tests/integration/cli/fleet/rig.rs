//! Servers that `larder apply` has made alike, and a real Envoy in front of them.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use redis::{Connection, RedisResult, TlsCertificates};

use crate::cli::{local, printed};
use crate::support::{Client, Larder, PATIENCE, Port, Process, Program, Reply};
use crate::support::{larder_command, wait_until};

const ENVOY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/clients/venv/bin/envoy");

pub struct Fleet {
    pub nodes: Vec<Larder>,
    pub token: String,
}

impl Fleet {
    pub fn start(count: usize) -> Self {
        let nodes = Vec::from_iter((0..count).map(|_| Larder::start()));
        let token = nodes[0].tenant("shop");
        fs::write(nodes[0].scratch().join("shop.token"), format!("{token}\n")).unwrap();
        printed(&mut local(&nodes[0], "export -o tenants.toml"));
        for node in &nodes[1..] {
            printed(local(node, "apply -f tenants.toml").current_dir(nodes[0].scratch()));
        }
        Self { nodes, token }
    }

    /// `larder fleet envoy` for all the nodes, trusting the first few. Envoy borrows the
    /// certificate of the first.
    pub fn command(&self, host: &str, trusted: usize) -> Command {
        let mut command = larder_command();
        command.current_dir(self.nodes[0].scratch()).args(["fleet", "envoy"]);
        command.args(["--token-file", "shop.token", "--certificate", "state/gateway/server.pem"]);
        command.args(self.nodes.iter().map(|it| format!("{host}:{}", it.resp_address().port())));
        for node in &self.nodes[..trusted] {
            command.arg("--ca").arg(node.ca_path());
        }
        command
    }

    pub fn envoy(&self, command: &mut Command) -> Envoy {
        let (port, admin) = (Port::reserve(), Port::reserve());
        let file = self.nodes[0].scratch().join("envoy.json");
        command.arg(format!("--listen={}", port.address)).arg(format!("--admin={}", admin.address));
        printed(command.arg("--force").arg("--out").arg(&file));
        let options = ["--concurrency", "1", "--disable-hot-restart", "-c", file.to_str().unwrap()];
        let mut process = Program::new(ENVOY).args(&options).spawn();
        wait_until("Envoy to have checked each node", || {
            assert!(!process.has_ended(), "Envoy has ended");
            page(&admin, "ready").is_some()
        });
        let (ca, token) = (self.nodes[0].ca_path(), self.token.clone());
        Envoy { port, admin, ca, token, _process: process }
    }
}

pub struct Envoy {
    port: Port,
    admin: Port,
    ca: PathBuf,
    token: String,
    _process: Process,
}

impl Envoy {
    /// For one of the statistics of its cluster.
    #[track_caller]
    pub fn wait_for(&self, name: &str, is_reached: impl Fn(u64) -> bool) {
        let prefix = format!("cluster.larder.{name}: ");
        wait_until(name, || {
            let stats = page(&self.admin, "stats?filter=cluster.larder").unwrap_or_default();
            let value = stats.lines().find_map(|line| line.strip_prefix(&prefix));
            value.is_some_and(|value| is_reached(value.parse().unwrap()))
        });
    }

    #[track_caller]
    pub fn wait_for_healthy(&self, nodes: u64) {
        self.wait_for("membership_healthy", |count| count == nodes);
    }

    pub fn connect(&self) -> Client {
        Client::connect(self.port.address, Client::config(&self.ca)).unwrap()
    }

    pub fn login(&self) -> Client {
        let mut client = self.connect();
        assert_eq!(client.call(&["AUTH", &self.token]), Reply::ok());
        client
    }

    pub fn redis_rs(&self, protocol: &str) -> RedisResult<Connection> {
        let (token, port) = (&self.token, self.port.address.port());
        let url = format!("rediss://default:{token}@localhost:{port}?protocol={protocol}");
        let tls = TlsCertificates { client_tls: None, root_cert: Some(fs::read(&self.ca)?) };
        let connection = redis::Client::build_with_tls(url, tls)?.get_connection()?;
        connection.set_read_timeout(Some(PATIENCE))?;
        Ok(connection)
    }
}

fn page(admin: &Port, path: &str) -> Option<String> {
    let request = ureq::get(format!("http://{}/{path}", admin.address));
    let request = request.config().proxy(None).timeout_global(Some(PATIENCE)).build();
    request.call().ok()?.body_mut().read_to_string().ok()
}
