//! The console, through its real process and HTTPS.
//!
//! Most of these tests stand in for the other two processes, to see and steer what they are sent.

mod appliance;
mod config;
mod connection;
mod delivery;
mod formats;
mod https;
mod monitoring;
mod pages;
mod people;
mod roles;
mod schema;
mod sessions;
mod setup;
mod stand_in;
mod tenants;
mod tokens;

use serde_json::{Value, json};

use crate::support::{Api, Larder, Process, Response, wait_until};
pub use config::setting;
use stand_in::StandIns;

const TENANTS: &str = "/api/v1/tenants";
const PEOPLE: &str = "/api/v1/people";
pub const PASSWORD: &str = "correct horse, läuft";
const DEFAULT: &str = "/api/v1/tenants/default";

/// A real console that is ready, between a gateway and a dataplane that the test controls.
pub struct Console {
    pub api: Api,
    pub process: Process,
    pub others: StandIns,
    pub larder: Larder,
}

impl Console {
    pub fn start() -> Self {
        Self::start_in(Larder::prepare(&[]))
    }

    pub fn start_in(larder: Larder) -> Self {
        let others = StandIns::start(&larder.dir);
        let process = start_console(&larder);
        Self { api: larder.api(), process, others, larder }
    }

    /// Does `kill -9`, and starts the console again.
    fn restart(&mut self) {
        self.kill();
        self.start_again();
    }

    pub fn start_again(&mut self) {
        self.process = start_console(&self.larder);
        self.api = self.larder.api();
    }

    pub fn kill(&mut self) {
        self.process.signal(nix::sys::signal::Signal::SIGKILL);
        self.process.wait();
    }
}

fn start_console(larder: &Larder) -> Process {
    let mut process = larder.spawn("console");
    wait_until("the console to be ready", || {
        assert!(!process.has_ended(), "the console has ended");
        process.stdout().contains("Larder is ready") && larder.is_ready()
    });
    process
}

/// Expects an RFC 9457 problem, and gives its detail.
#[track_caller]
fn problem(response: Response, status: u16, field: Option<&str>) -> String {
    assert_eq!(response.status, status, "{response:?}");
    assert_eq!(response.headers["content-type"], "application/problem+json");
    let body = response.json();
    assert_eq!(body["status"], status);
    assert!(body["type"].is_string() && body["title"].is_string());
    assert_eq!(body["field"].as_str(), field, "{body}");
    body["detail"].as_str().unwrap().to_owned()
}

/// Adds a person whose password is [`PASSWORD`].
pub fn add_person(api: &Api, name: &str, role: &str, tenants: &[&str]) {
    let person = json!({ "name": name, "role": role, "tenants": tenants, "password": PASSWORD });
    api.post(PEOPLE, person).success();
}

/// The newest entries of the audit log that match `filter`, each in a line.
pub fn audited(api: &Api, filter: &str) -> Vec<String> {
    let line = |entry: &Value| {
        let [actor, action, outcome, detail] =
            ["actor", "action", "outcome", "detail"].map(|it| entry[it].as_str().unwrap_or("-"));
        format!("{actor} {action} {outcome}: {detail}")
    };
    let entries = api.get(&format!("/api/v1/audit?{filter}")).success();
    entries.as_array().unwrap().iter().map(line).collect()
}

/// One field of each item of a list.
pub fn column(list: &Value, field: &str) -> Vec<String> {
    let items = list.as_array().unwrap().iter();
    items.map(|item| item[field].as_str().unwrap().to_owned()).collect()
}

/// Follows the `Link` headers from `path`, and gives one field of each page's items.
fn pages(api: &Api, path: &str, field: &str) -> Vec<Vec<String>> {
    let response = api.get(path);
    let mut all = vec![column(&response.success(), field)];
    if let Some(link) = response.headers.get("link") {
        let next = link.to_str().unwrap().strip_suffix(">; rel=\"next\"");
        all.extend(pages(api, &next.unwrap()[1..], field));
    }
    all
}
