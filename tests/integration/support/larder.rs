//! A server that belongs to one test: its own folder, ports and processes.

use std::ffi::OsString;
use std::fs;
use std::net::SocketAddr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::json;
use tempfile::TempDir;

use super::port::Port;
use super::{Api, Client, IoMode, Process, Reply, Role, larder_command, wait_for, wait_until};

/// Every process that uses its folder is killed when it is dropped, also by a panic.
pub struct Larder {
    /// The state folder. A test may change it before the first start.
    pub dir: PathBuf,
    pub settings: Vec<String>,
    pub variables: Vec<(&'static str, OsString)>,
    resp: Port,
    memcache: Port,
    console: Port,
    supervisor: Option<Process>,
    scratch: TempDir,
}

impl Larder {
    /// Runs `larder up` and waits until it is ready.
    pub fn start() -> Self {
        Self::start_with(&[])
    }

    /// The same, with these `KEY=VALUE` settings over the suite's own.
    pub fn start_with(settings: &[&str]) -> Self {
        let mut larder = Self::prepare(settings);
        larder.up();
        larder
    }

    /// Chooses the folder, ports and settings, and starts nothing.
    pub fn prepare(settings: &[&str]) -> Self {
        let scratch = TempDir::new().unwrap();
        let [resp, memcache, console] = [(); 3].map(|()| Port::reserve());
        let suite = [
            &format!("listen.resp={}", resp.address),
            &format!("listen.memcache={}", memcache.address),
            &format!("listen.console={}", console.address),
            "cache.memory=256MiB",
            "dataplane.workers=2",
            IoMode::current().setting(),
        ];
        Self {
            dir: scratch.path().join("state"),
            settings: suite.iter().chain(settings).map(|pair| pair.to_string()).collect(),
            variables: Vec::new(),
            resp,
            memcache,
            console,
            supervisor: None,
            scratch,
        }
    }

    /// Takes one of the suite's own settings back.
    pub fn unset(&mut self, key: &str) {
        self.settings.retain(|pair| pair.split('=').next() != Some(key));
    }

    /// Runs `larder up`, for the first time or after a stop, and waits until it is ready.
    pub fn up(&mut self) {
        self.supervisor = Some(self.spawn("up"));
        wait_until("the server to be ready", || {
            assert!(!self.supervisor().has_ended(), "`larder up` has ended");
            self.is_ready()
        });
    }

    /// Drains the server, and expects a clean end.
    pub fn stop(&mut self) {
        self.supervisor().signal(Signal::SIGTERM);
        assert!(self.supervisor().wait().success(), "the drain failed");
    }

    /// `larder up`, or a single role, with this server's folder and settings.
    pub fn command(&self, subcommand: &str) -> Command {
        let mut command = larder_command();
        command.arg(subcommand).arg("--dir").arg(&self.dir).envs(self.variables.clone());
        command.args(self.settings.iter().flat_map(|pair| ["--set", pair]));
        command
    }

    /// Starts [`Self::command`], and does not wait.
    pub fn spawn(&self, subcommand: &str) -> Process {
        Process::spawn(&mut self.command(subcommand), IoMode::current())
    }

    pub fn supervisor(&mut self) -> &mut Process {
        self.supervisor.as_mut().expect("`up` was called")
    }

    pub fn is_ready(&self) -> bool {
        Api::open(self).is_some_and(|api| api.is_ready())
    }

    pub fn wait_until_ready(&self) {
        wait_until("the server to be ready", || self.is_ready());
    }

    pub fn resp_address(&self) -> SocketAddr {
        self.resp.address
    }

    pub fn memcache_address(&self) -> SocketAddr {
        self.memcache.address
    }

    pub fn console_address(&self) -> SocketAddr {
        self.console.address
    }

    pub fn ca_path(&self) -> PathBuf {
        self.dir.join("tls/ca.crt")
    }

    /// A folder for the test's own files.
    pub fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    /// What all the processes of the latest `up` have logged.
    pub fn logs(&self) -> String {
        self.supervisor.as_ref().expect("`up` was called").stderr()
    }

    /// The first log line that holds `text`.
    #[track_caller]
    pub fn wait_for_log(&self, text: &str) -> String {
        wait_for(&format!("{text:?} in the log"), || {
            self.logs().lines().find(|line| line.contains(text)).map(str::to_owned)
        })
    }

    /// The live process that plays this role in this server's folder.
    pub fn pid(&self, role: Role) -> Option<Pid> {
        let arguments = [role.name().as_bytes(), b"--dir", self.dir.as_os_str().as_bytes()];
        fs::read_dir("/proc").unwrap().flatten().find_map(|entry| {
            let pid = entry.file_name().to_str()?.parse().ok()?;
            let command_line = fs::read(entry.path().join("cmdline")).ok()?;
            let found = command_line.split(|byte| *byte == 0).skip(1).take(3);
            found.eq(arguments).then_some(Pid::from_raw(pid))
        })
    }

    /// The bytes that the dataplane has in memory.
    pub fn resident_bytes(&self) -> u64 {
        let pid = self.pid(Role::Dataplane).expect("the dataplane runs");
        let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
        larder_link::metrics::status_bytes(&status, "VmRSS:").unwrap()
    }

    /// One of a tenant's gauges or counters.
    #[track_caller]
    pub fn stat(&self, tenant: &str, name: &str) -> u64 {
        let stats = self.api().get(&format!("/api/v1/tenants/{tenant}/stats")).success();
        stats[name].as_u64().unwrap()
    }

    /// The gateway, dataplane and console, as far as they are running.
    pub fn children(&self) -> Vec<Pid> {
        let roles = [Role::Gateway, Role::Dataplane, Role::Console];
        roles.into_iter().filter_map(|role| self.pid(role)).collect()
    }

    /// Does `kill -9`, and returns once the supervisor has started another process for the role.
    pub fn kill(&self, role: Role) {
        let victim = wait_for("the process to kill", || self.pid(role));
        kill(victim, Signal::SIGKILL).unwrap();
        wait_until("a restart", || self.pid(role).is_some_and(|pid| pid != victim));
    }

    /// The REST API, as the admin.
    pub fn api(&self) -> Api {
        Api::open(self).expect("the console has done its set-up")
    }

    /// Makes a tenant with default fields, and gives a token for it.
    pub fn tenant(&self, name: &str) -> String {
        self.api().post("/api/v1/tenants", json!({ "name": name })).success();
        self.token(name)
    }

    /// Makes a read-write token for a tenant that exists.
    pub fn token(&self, tenant: &str) -> String {
        self.token_with_scope(tenant, "read-write")
    }

    pub fn token_with_scope(&self, tenant: &str, scope: &str) -> String {
        let path = format!("/api/v1/tenants/{tenant}/tokens");
        let made = self.api().post(&path, json!({ "scope": scope }));
        made.success()["token"].as_str().unwrap().to_owned()
    }

    /// A TLS connection that has not logged in.
    pub fn connect(&self) -> Client {
        Client::connect(self.resp_address(), Client::config(&self.ca_path())).unwrap()
    }

    /// A RESP2 connection that has logged in.
    #[track_caller]
    pub fn login(&self, token: &str) -> Client {
        let mut client = self.connect();
        assert_eq!(client.call(&["AUTH", token]), Reply::ok());
        client
    }

    /// Logs in as soon as that works, for use while a process restarts.
    #[track_caller]
    pub fn login_when_possible(&self, token: &str) -> Client {
        let config = Client::config(&self.ca_path());
        wait_for("a login to work", || {
            let mut client = Client::connect(self.resp_address(), config.clone()).ok()?;
            (client.try_call(&["AUTH", token]).ok()? == Reply::ok()).then_some(client)
        })
    }
}

impl Drop for Larder {
    fn drop(&mut self) {
        // The supervisor goes first, or it would restart the others.
        self.supervisor = None;
        for pid in self.children() {
            let _ = kill(pid, Signal::SIGKILL);
        }
    }
}
