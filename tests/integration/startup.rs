//! Starting: the first time, in any order, and what stops it.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::support::{IoMode, Larder, Process, Reply, Role, larder_command, wait_for, wait_until};

/// Runs a command that must fail, and gives the one line that it prints.
#[track_caller]
fn refusal(command: &mut Command) -> String {
    let mut process = Process::spawn(command, IoMode::current());
    assert_eq!(process.wait().code(), Some(1));
    assert_eq!(process.stdout(), "");
    let said = process.stderr();
    assert_eq!(said.lines().count(), 1);
    said
}

#[track_caller]
fn assert_mentions(line: &str, parts: &[&str]) {
    for part in parts {
        assert!(line.contains(part), "{part:?} is not in {line:?}");
    }
}

#[test]
fn the_first_start_prints_a_line_that_works_when_pasted() {
    let mut larder = Larder::prepare(&[]);
    larder.dir = larder.scratch().join("Ann's $HOME état");
    larder.up();
    let line = wait_for("the redis-cli line", || {
        let printed = larder.supervisor().stdout();
        Some(printed[printed.find("redis-cli ")?..].lines().next()?.to_owned())
    });
    let pasted = Command::new("sh").args(["-c", &format!("{line} PING")]).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&pasted.stdout), "PONG\n", "{pasted:?}");

    let console_port = format!(":{}", larder.console_address().port());
    assert_mentions(&larder.supervisor().stdout(), &["https://", &console_port]);
    assert_eq!(larder.api().get("/api/v1/tenants/default").success()["name"], "default");
    for private in ["admin.token", "console", "gateway", "dataplane", "snapshots"] {
        let mode = fs::metadata(larder.dir.join(private)).unwrap().permissions().mode();
        assert_eq!(mode & 0o077, 0, "{private} is open to others");
    }
}

#[test]
fn a_later_start_keeps_the_certificate_and_the_tokens() {
    let mut larder = Larder::start();
    let token = larder.tenant("shop");
    let ca = fs::read(larder.ca_path()).unwrap();
    larder.stop();
    larder.up();
    assert_eq!(fs::read(larder.ca_path()).unwrap(), ca);
    assert_eq!(larder.login(&token).call(&["SET", "k", "v"]), Reply::ok());
}

#[test]
fn a_second_process_for_one_folder_is_refused() {
    let larder = Larder::start();
    for subcommand in ["up", "gateway", "dataplane", "console"] {
        assert_mentions(&refusal(&mut larder.command(subcommand)), &["already running", "--dir"]);
    }
    let token = larder.tenant("shop");
    assert_eq!(larder.login(&token).call(&["SET", "k", "v"]), Reply::ok());
}

#[test]
fn a_long_folder_works() {
    let mut larder = Larder::prepare(&[]);
    larder.dir = larder.scratch().join("a".repeat(200)).join("b".repeat(150));
    larder.up();
    let token = larder.tenant("shop");
    assert_eq!(larder.login(&token).call(&["SET", "k", "v"]), Reply::ok());
}

#[test]
fn a_taken_port_names_the_setting_to_change() {
    for (key, role) in [("listen.resp", "gateway"), ("listen.console", "console")] {
        let taken = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = taken.local_addr().unwrap().to_string();
        let larder = Larder::prepare(&[&format!("{key}={address}")]);
        for subcommand in ["up", role] {
            assert_mentions(&refusal(&mut larder.command(subcommand)), &[key, &address, "in use"]);
        }
        assert_eq!(larder.children(), []);
    }
}

#[test]
fn two_listeners_cannot_share_a_port() {
    let larder = Larder::prepare(&[]);
    let clash = format!("listen.console={}", larder.resp_address());
    let said = refusal(larder.command("up").args(["--set", &clash]));
    assert_mentions(&said, &["listen.resp and listen.console"]);
}

#[test]
fn a_bad_setting_is_named_with_its_source_before_anything_is_made() {
    let larder = Larder::prepare(&[]);
    let said = refusal(larder.command("up").args(["--set", "cache.memroy=1GiB"]));
    assert_mentions(&said, &["--set", "cache.memroy", "cache.memory"]);

    let said = refusal(larder.command("up").env("LARDER_LIMITS__MAX_VALUE", "1\nTiB"));
    assert_mentions(&said, &["LARDER_LIMITS__MAX_VALUE", "limits.max_value"]);

    let file = larder.scratch().join("larder.toml");
    let said = refusal(larder.command("up").arg("--config").arg(&file));
    assert_mentions(&said, &["larder.toml", "No such file"]);

    fs::write(&file, "[log]\r\nlevel = \"loud\"\r\n").unwrap();
    let said = refusal(larder.command("gateway").arg("--config").arg(&file));
    assert_mentions(&said, &["larder.toml, line 2", "log.level", "debug"]);
    assert!(!larder.dir.exists());
}

#[test]
fn an_unusable_folder_is_refused() {
    let larder = Larder::prepare(&[]);
    fs::write(&larder.dir, "a file").unwrap();
    assert_mentions(&refusal(&mut larder.command("up")), &["not a directory", "--dir"]);
}

#[test]
fn a_child_that_cannot_start_stops_the_others() {
    let mut larder = Larder::start_with(&["log.level=error"]);
    larder.stop();
    fs::write(larder.dir.join("dataplane/state.json"), r#"{"format":999}"#).unwrap();
    assert_mentions(&refusal(&mut larder.command("up")), &["state.json", "format 999"]);
    assert_eq!(larder.children(), []);
}

#[test]
fn the_processes_start_in_any_order() {
    let [g, d, c] = [Role::Gateway, Role::Dataplane, Role::Console];
    for order in [[g, d, c], [g, c, d], [d, g, c], [d, c, g], [c, g, d], [c, d, g]] {
        let larder = Larder::prepare(&[]);
        let _processes = order.map(|role| {
            let process = larder.spawn(role.name());
            wait_until("a first log line", || !process.stderr().is_empty());
            process
        });
        larder.wait_until_ready();
        let token = larder.tenant("shop");
        assert_eq!(larder.login(&token).call(&["SET", "k", "v"]), Reply::ok());
    }
}

#[test]
fn clients_are_served_without_the_console() {
    let mut larder = Larder::start();
    let token = larder.tenant("shop");
    larder.stop();
    let _processes = ["gateway", "dataplane"].map(|role| larder.spawn(role));
    assert_eq!(larder.login_when_possible(&token).call(&["SET", "k", "v"]), Reply::ok());
}

#[test]
fn the_expected_driver_is_in_use() {
    let larder = Larder::start();
    let driver = match IoMode::current() {
        IoMode::Uring => "uring",
        IoMode::Auto if starts_with_uring() => "uring",
        IoMode::Auto | IoMode::Mio | IoMode::Seccomp => "mio",
        IoMode::Tokio => "tokio",
    };
    larder.wait_for_log(&format!("driver={driver}"));

    let descriptors = format!("/proc/{}/fd", larder.pid(Role::Dataplane).unwrap());
    let has_ring = fs::read_dir(descriptors)
        .unwrap()
        .flat_map(|entry| fs::read_link(entry?.path()))
        .any(|target| target.to_string_lossy().contains("io_uring"));
    assert_eq!(has_ring, driver == "uring");
}

fn starts_with_uring() -> bool {
    let larder = Larder::prepare(&["dataplane.io=uring"]);
    let mut up = larder.spawn("up");
    wait_until("success or failure", || up.has_ended() || larder.is_ready());
    !up.has_ended()
}

#[test]
fn demanding_io_uring_where_it_is_denied_stops_the_start() {
    let larder = Larder::prepare(&["dataplane.io=uring", "log.level=error"]);
    let mut up = Process::spawn(&mut larder.command("up"), IoMode::Seccomp);
    assert_eq!(up.wait().code(), Some(1));
    assert_eq!(up.stderr().lines().count(), 1);
    assert_mentions(&up.stderr(), &["io_uring", "dataplane.io"]);
    assert_eq!(larder.children(), []);
}

#[test]
fn the_command_line_describes_itself() {
    let printed = |arguments: &[&str]| {
        String::from_utf8(larder_command().args(arguments).output().unwrap().stdout).unwrap()
    };
    assert_eq!(printed(&["--version"]), concat!("larder ", env!("CARGO_PKG_VERSION"), "\n"));
    assert_mentions(&printed(&["up", "--help"]), &["--dir", "cache.memory=80%"]);
}
