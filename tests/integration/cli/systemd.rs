//! The units, and what the processes do under them. The tests play systemd's part.

mod machine;
mod package;
mod users;

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;
use socket2::{Domain, Socket, Type};

use super::{assert_fails, local, printed};
use crate::support::{Client, IoMode, Larder, PATIENCE, Process, Reply, larder_command};

const ROLES: [&str; 3] = ["gateway", "dataplane", "console"];

fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A role's command, with `socket` as its descriptor 3.
fn inheriting(larder: &Larder, role: &str, name: &str, socket: impl Into<OwnedFd>) -> Command {
    let (role, mut shell) = (larder.command(role), Command::new("sh"));
    shell.args(["-c", r#"exec 3<&0 </dev/null; LISTEN_PID=$$ exec "$@""#, "sh"]);
    shell.arg(role.get_program()).args(role.get_args()).stdin(socket.into());
    shell.env("LISTEN_FDS", "1").env("LISTEN_FDNAMES", name);
    shell
}

#[test]
fn a_client_that_comes_while_the_gateway_is_down_is_served_by_the_next() {
    let larder = Larder::prepare(&[]);
    let listener = TcpListener::bind(larder.resp_address()).unwrap();
    let start = || {
        let mut command = inheriting(&larder, "gateway", "resp", listener.try_clone().unwrap());
        Process::spawn(&mut command, IoMode::current())
    };
    let (_dataplane, _console) = (larder.spawn("dataplane"), larder.spawn("console"));
    let mut gateway = start();
    larder.wait_until_ready();
    let token = larder.tenant("shop");

    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        gateway.signal(signal);
        gateway.wait();
        let waiting = TcpStream::connect(larder.resp_address()).unwrap();
        gateway = start();
        let config = Client::config(&larder.ca_path());
        let mut client = Client::over(waiting, config, "localhost").unwrap();
        assert_eq!(client.call(&["AUTH", &token]), Reply::ok());
    }
}

#[test]
fn an_inherited_socket_wins_over_its_setting() {
    let larder = Larder::prepare(&["listen.console=127.0.0.1:1"]);
    let listener = TcpListener::bind(larder.console_address()).unwrap();
    let mut command = inheriting(&larder, "console", "console", listener);
    let console = Process::spawn(&mut command, IoMode::current());
    let _others = ["gateway", "dataplane"].map(|role| larder.spawn(role));
    larder.wait_until_ready();
    assert!(printed(&mut local(&larder, "tenant list")).contains("default"));
    assert!(console.stderr().contains("wins over listen.console"));
}

#[test]
fn a_socket_of_the_wrong_name_or_kind_is_refused() {
    let larder = Larder::prepare(&[]);
    let listener = || TcpListener::bind("127.0.0.1:0").unwrap();
    assert_fails(&mut inheriting(&larder, "gateway", "console", listener()), "resp or memcache");
    assert_fails(&mut inheriting(&larder, "dataplane", "resp", listener()), "another service's");
    for (domain, kind) in [(Domain::UNIX, Type::STREAM), (Domain::IPV4, Type::STREAM)] {
        let socket = Socket::new(domain, kind, None).unwrap();
        assert_fails(&mut inheriting(&larder, "gateway", "resp", socket), "a TCP listener");
    }
}

#[test]
fn each_process_says_that_it_is_ready_alive_and_stopping() {
    let larder = Larder::prepare(&["shutdown.drain_timeout=5s", "snapshot.exit_timeout=2h"]);
    let started = ROLES.map(|role| {
        let path = larder.scratch().join(role);
        let socket = UnixDatagram::bind(&path).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut command = larder.command(role);
        command.env("NOTIFY_SOCKET", path).env("WATCHDOG_USEC", "2000000");
        (Process::spawn(&mut command, IoMode::current()), socket)
    });
    for ((mut process, socket), seconds) in started.into_iter().zip([65, 7265, 65]) {
        let mut notices = std::iter::repeat_with(|| {
            let mut notice = [0; 256];
            let length = socket.recv(&mut notice).unwrap();
            String::from_utf8_lossy(&notice[..length]).into_owned()
        });
        let is_news = |notice: &String| notice != "WATCHDOG=1\n";
        assert_eq!(notices.find(is_news).unwrap(), "READY=1\n");
        assert_eq!(Vec::from_iter(notices.by_ref().take(2)), ["WATCHDOG=1\n"; 2]);
        process.signal(Signal::SIGTERM);
        let stopping = format!("STOPPING=1\nEXTEND_TIMEOUT_USEC={seconds}000000\n");
        assert_eq!(notices.find(is_news).unwrap(), stopping);
        // Or a full queue would hold up its last pings.
        drop(socket);
        assert!(process.wait().success());
    }
}

#[test]
fn the_socket_units_take_their_addresses_from_the_settings() {
    let folder = tempfile::tempdir().unwrap();
    let (config, out) = (folder.path().join("larder.toml"), folder.path());
    let mut generate = larder_command();
    generate.args(["socket-units", "--config"]).arg(&config).arg(out);
    fs::write(&config, "[listen]\nresp = 'nowhere'\n").unwrap();
    assert_fails(&mut generate, "line 2");

    fs::write(&config, "[listen]\nresp = '[::]:7000'\nmemcache = 'off'\n").unwrap();
    printed(&mut generate);
    let drop_in = fs::read_to_string(out.join("larder-resp.socket.d/10-settings.conf"));
    assert_eq!(drop_in.unwrap(), "[Socket]\nListenStream=\nListenStream=[::]:7000\n");
    assert_eq!(fs::read_link(out.join("larder-memcache.socket")).unwrap(), Path::new("/dev/null"));
    assert!(!out.join("larder-console.socket.d").exists());
}

#[test]
fn each_service_is_exposed_by_2_0_at_most_and_the_dataplane_keeps_io_uring() {
    let analyze = |arguments: &[&str]| printed(Command::new("systemd-analyze").args(arguments));
    for role in ROLES {
        let unit = source(&format!("systemd/larder-{role}.service"));
        let unit = unit.to_str().unwrap();
        let report =
            analyze(&["security", "--offline=yes", "--threshold=20", "--json=short", unit]);
        assert!(serde_json::from_str::<Value>(&report).unwrap().is_array());
    }

    fn calls_of(name: &str, list: &dyn Fn(&[&str]) -> String) -> Vec<String> {
        if !name.starts_with('@') {
            return vec![name.to_owned()];
        }
        let listed = list(&["syscall-filter", name]);
        let members = listed.lines().skip(1).map(str::trim).filter(|it| !it.starts_with('#'));
        members.flat_map(|member| calls_of(member, list)).collect()
    }
    let mut allowed = Vec::new();
    for filter in values("larder-dataplane.service", "SystemCallFilter") {
        let names = filter.trim_start_matches('~').split(' ');
        let calls = Vec::from_iter(names.flat_map(|name| calls_of(name, &analyze)));
        match filter.starts_with('~') {
            true => allowed.retain(|call| !calls.contains(call)),
            false => allowed.extend(calls),
        }
    }
    let needed = "io_uring_setup io_uring_enter io_uring_register mbind mincore sched_setaffinity";
    for call in needed.split(' ') {
        assert!(allowed.iter().any(|it| it == call), "{call} is filtered");
    }
}

/// What a unit in `systemd/` sets `key` to, each time that it does.
fn values(unit: &str, key: &str) -> Vec<String> {
    let text = fs::read_to_string(source("systemd").join(unit)).unwrap();
    let values = text.lines().filter_map(|line| line.strip_prefix(key)?.strip_prefix('='));
    values.map(str::to_owned).collect()
}
