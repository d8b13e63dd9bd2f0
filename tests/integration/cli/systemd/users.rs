//! The three services as three users, with the units' own commands, folders and socket names.

use std::fs;
use std::net::TcpStream;

use nix::sys::signal::Signal;
use serde_json::json;

use super::machine::Machine;
use super::{ROLES, source, values};
use crate::cli::{assert_fails, printed};
use crate::support::{IoMode, Larder, Process, Reply, wait_until};

/// Writes the settings file, and starts the services as their units would.
pub fn start(machine: &Machine, larder: &mut Larder) -> [Process; 3] {
    larder.dir = machine.path("/var/lib/larder");
    let settings = larder.settings.iter().map(|pair| pair.replace('=', " = '") + "'\n");
    fs::write(machine.path("/etc/larder/larder.toml"), String::from_iter(settings)).unwrap();
    let sockets = [
        ("larder-resp.socket", larder.resp_address()),
        ("larder-memcache.socket", larder.memcache_address()),
        ("larder-console.socket", larder.console_address()),
    ];
    let services = ROLES.map(|role| {
        let service = format!("larder-{role}.service");
        let ours = sockets.iter().filter(|(unit, _)| values(unit, "Service")[0] == service);
        let mut activation = String::from_iter(ours.map(|(unit, address)| {
            format!(" --listen={address} --fdname={}", values(unit, "FileDescriptorName")[0])
        }));
        if !activation.is_empty() {
            activation.insert_str(0, "systemd-socket-activate");
        }
        let [umask, user, start] =
            ["UMask", "User", "ExecStart"].map(|key| values(&service, key).remove(0));
        let line = format!("umask {umask}; exec {activation} {} {start}", become_user(&user));
        Process::spawn(&mut machine.command(&line), IoMode::Auto)
    });
    for (_, address) in sockets {
        wait_until("a first connection to start a service", || TcpStream::connect(address).is_ok());
    }
    larder.wait_until_ready();
    services
}

pub fn stop(services: [Process; 3]) {
    for mut service in services {
        service.signal(Signal::SIGTERM);
        assert!(service.wait().success());
        assert!(!service.stderr().contains("ERROR"), "{}", service.stderr());
    }
}

fn become_user(user: &str) -> String {
    format!("setpriv --reuid={user} --regid={user} --init-groups")
}

#[test]
fn three_users_serve_together_and_keep_their_secrets_apart() {
    let Some(machine) = Machine::new() else { return };
    let install = r#""$1" /; cp "$2" /usr/bin/larder
        systemd-sysusers larder.conf; systemd-tmpfiles --create larder.conf"#;
    let mut install = machine.command(install);
    printed(install.arg(source("systemd/install")).arg(env!("CARGO_BIN_EXE_larder")));
    let verify = "systemd-analyze verify --man=no /usr/lib/systemd/system/larder* 2>&1";
    assert!(!machine.run(verify).contains("larder"));

    let mut larder = Larder::prepare(&["disk.size=16MiB"]);
    let services = start(&machine, &mut larder);
    machine.run("larder tenant create shop");
    let token = machine.run("larder token create shop").trim_end().to_owned();
    assert_eq!(larder.login(&token).call(&["SET", "k", "v"]), Reply::ok());
    machine.run("larder snapshot take shop");
    larder.api().patch("/api/v1/config", json!({ "limits.max_key": "1KiB" })).success();
    assert!(machine.run("larder doctor || true").contains("disk.size is 16"));

    let readers = [
        ("gateway/server.pem", "gateway console"),
        ("gateway/state.json", "gateway"),
        ("dataplane/state.json", "dataplane"),
        ("snapshots", "dataplane"),
        ("disk", "dataplane"),
        ("console/larder.db", "console"),
        ("console/ca.key", "console"),
        ("console/server.pem", "console"),
        ("admin.token", "console"),
        ("tls/ca.crt", "gateway dataplane console"),
    ];
    for (file, expected) in readers {
        let reads = |role: &&str| {
            let user = become_user(&format!("larder-{role}"));
            let line = format!("{user} test -r /var/lib/larder/{file}");
            machine.command(&line).status().unwrap().success()
        };
        assert_eq!(Vec::from_iter(ROLES.into_iter().filter(reads)).join(" "), expected, "{file}");
    }
    let stranger = format!("{} larder tenant list", become_user("larder-dataplane"));
    assert_fails(&mut machine.command(&stranger), "run as root");

    stop(services);
    // Root must leave nothing behind that the console cannot open.
    machine.run("larder reset-password");
    assert_eq!(machine.run("find /var/lib/larder -mindepth 1 -user root"), "");
    let services = start(&machine, &mut larder);
    let mut client = larder.login(&token);
    assert_eq!(client.call(&["GET", "k"]), Reply::bulk("v"));
    assert!(client.call(&["GET", &"k".repeat(2000)]).error().contains("key"));
    drop(client);
    stop(services);
}
