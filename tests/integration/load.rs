//! `larder bench`, against Larder, Redis and memcached.

use std::fs;
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{
    IoMode, Larder, Port, Process, Program, Reply, Role, Wire, freeze, larder_command, wait_until,
};

const BRIEFLY: &str = "--warm-up 0 --duration 300ms --connections 5";

/// Starts it in `folder`, where `tokens` and `ca.crt` may lie.
fn start(folder: &Path, arguments: &str) -> Process {
    let mut command = larder_command();
    command.arg("bench").args(arguments.split_whitespace()).current_dir(folder);
    Process::spawn(&mut command, IoMode::current())
}

fn runs(bench: &Process) -> Vec<Value> {
    let report: Value = serde_json::from_str(&bench.stdout()).unwrap();
    report["runs"].as_array().unwrap().clone()
}

#[track_caller]
fn run(folder: &Path, arguments: &str) -> Value {
    let mut bench = start(folder, &format!("{arguments} {BRIEFLY} --json"));
    assert!(bench.wait().success());
    runs(&bench).remove(0)
}

/// All that it printed.
#[track_caller]
fn failure(folder: &Path, arguments: &str) -> String {
    let mut bench = start(folder, arguments);
    assert!(!bench.wait().success(), "{arguments}");
    bench.stdout() + &bench.stderr()
}

fn count(run: &Value, name: &str) -> u64 {
    run[name].as_u64().unwrap()
}

/// Leaves the files for these tenants in the scratch folder, and gives the options that name them.
fn with_tenants(larder: &Larder, names: &[&str]) -> String {
    let tokens = String::from_iter(names.iter().map(|name| larder.tenant(name) + "\n"));
    fs::write(larder.scratch().join("tokens"), tokens).unwrap();
    fs::copy(larder.ca_path(), larder.scratch().join("ca.crt")).unwrap();
    format!("rediss://localhost:{} --tokens tokens --ca ca.crt", larder.resp_address().port())
}

fn wait_for_listener(address: SocketAddr) {
    wait_until("the port to open", || TcpStream::connect(address).is_ok());
}

/// Reads of an empty cache all miss, and after a prefill none does.
#[track_caller]
fn check_cache(folder: &Path, server: &str) {
    let empty = run(folder, &format!("{server} --writes 0"));
    assert!(count(&empty, "requests") > 0 && empty["misses"] == empty["requests"], "{empty}");
    let full = run(folder, &format!("{server} --prefill --keys 300 --size 0,100:8 --depth 8"));
    assert!(count(&full, "hits") > 0 && full["misses"] == 0 && full["errors"] == 0, "{full}");
}

#[test]
fn its_counts_are_those_of_the_tenants_in_a_file_that_windows_saved() {
    let larder = Larder::start();
    let server = with_tenants(&larder, &[]);
    let [a, b] = ["a", "b"].map(|name| larder.tenant(name));
    let text = format!("\u{feff}# two\r\n\r\n {a} \r\nb\t{b} # with a user");
    let text = Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    fs::write(larder.scratch().join("tokens"), text).unwrap();

    let allowed = fs::read_to_string("/proc/self/status").unwrap();
    let allowed = allowed.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
    let cpus = larder_link::settings::cpu_list(allowed.unwrap()).unwrap();
    let cpus = format!("--cpus {},{}", cpus[0], cpus[cpus.len() - 1]);
    let load = "--prefill --keys 101 --zipf 0.9 --size 7:3,70KB --writes 50% --depth 4";
    let run = run(larder.scratch(), &format!("{server} {load} {cpus}"));
    assert!(run["misses"] == 0 && run["errors"] == 0, "{run}");
    assert!((1..count(&run, "requests")).contains(&count(&run, "hits")), "{run}");
    wait_until("the hits", || larder.stat("a", "hits") + larder.stat("b", "hits") == run["hits"]);
    for token in [a, b] {
        let mut client = larder.login(&token);
        assert_eq!(client.call(&["DBSIZE"]), Reply::Integer(101));
        let length = client.call(&["STRLEN", "key:000000000100"]);
        assert!([7, 70_000].map(Reply::Integer).contains(&length), "{length:?}");
    }
}

#[test]
fn it_speaks_memcache_ping_and_echo_to_larder() {
    let ports = [(); 2].map(|()| Port::reserve());
    let [ping, echo] = ports.each_ref().map(|port| port.address);
    let larder =
        Larder::start_with(&[&format!("listen.ping={ping}"), &format!("listen.echo={echo}")]);
    with_tenants(&larder, &["a"]);
    let server = format!("memcaches://{} --tokens tokens --ca ca.crt", larder.memcache_address());
    check_cache(larder.scratch(), &server);
    for server in [format!("ping://{ping}"), format!("echo://{echo} --size 0,9,256KiB")] {
        let run = run(larder.scratch(), &format!("{server} --depth 4"));
        assert!(count(&run, "requests") > 0 && count(&run, "requests").is_multiple_of(4), "{run}");
    }
}

#[test]
fn it_drives_redis_and_can_take_the_kernels_times() {
    let (folder, port) = (TempDir::new().unwrap(), Port::reserve());
    let (folder, number) = (folder.path(), port.address.port().to_string());
    let _redis = Program::new("redis-server")
        .args(&["--bind", "127.0.0.1", "--port", &number, "--requirepass", "s3same", "--save", ""])
        .args(&["--dir", folder.to_str().unwrap()])
        .spawn();
    wait_for_listener(port.address);
    fs::write(folder.join("tokens"), "s3same").unwrap();
    let server = format!("redis://{}", port.address);
    check_cache(folder, &format!("{server} --tokens tokens --io mio"));
    let stamped = run(folder, &format!("{server} --tokens tokens --timestamps"));
    assert!(count(&stamped, "timestamped") > 0, "{stamped}");
    let refusal = failure(folder, &format!("{server} {BRIEFLY}"));
    assert!(refusal.contains("every reply was an error, such as: NOAUTH"), "{refusal}");
}

#[test]
fn it_drives_memcached_and_leaves_no_token_there() {
    let (folder, port) = (TempDir::new().unwrap(), Port::reserve());
    let (folder, number) = (folder.path(), port.address.port().to_string());
    let options = ["-u", "root", "-t", "1", "-l", "127.0.0.1", "-p", &number];
    let _memcached = Program::new("memcached").args(&options).spawn();
    wait_for_listener(port.address);
    fs::write(folder.join("tokens"), "s3same").unwrap();
    check_cache(folder, &format!("memcache://{} --tokens tokens", port.address));
    Wire::tcp(port.address).check("get login\r\n", "END");
    let confused = failure(folder, &format!("redis://{} --tokens tokens", port.address));
    assert!(confused.contains("does not answer in this protocol"), "{confused}");
}

#[test]
fn a_stall_counts_for_every_request_that_was_due_in_it() {
    let larder = Larder::start();
    let server = with_tenants(&larder, &["a"]);
    let dataplane = larder.pid(Role::Dataplane).unwrap();
    let began = Instant::now();
    let load = "--rate 200 --connections 1 --warm-up 0 --duration 1h --json";
    let mut bench = start(larder.scratch(), &format!("{server} {load}"));
    wait_until("the run to start", || bench.stderr().contains("Measuring"));
    freeze(dataplane);
    // Most of the run, however slow this machine is. Only one request is sent into it.
    let stall = Duration::from_secs(1).max(began.elapsed() * 2);
    thread::sleep(stall);
    bench.signal(Signal::SIGINT);
    kill(dataplane, Signal::SIGCONT).unwrap();
    assert!(!bench.wait().success() && bench.stderr().contains("stopped before the end"));
    let run = runs(&bench).remove(0);
    let p90 = Duration::from_secs_f64(run["latency_us"]["p90"].as_f64().unwrap() / 1e6);
    assert!(p90 > stall / 4, "{run}");
}

#[test]
fn a_sweep_accounts_for_each_request_also_beyond_what_is_served_and_is_drawn() {
    let larder = Larder::start();
    let server = with_tenants(&larder, &["a"]);
    let sweep = format!("{server} {BRIEFLY} --rate 100M,200,0.4k --depth 2 --svg out.svg --json");
    let mut bench = start(larder.scratch(), &sweep);
    assert!(bench.wait().success());
    let runs = runs(&bench);
    let due = runs.iter().map(|run| count(run, "requests") + count(run, "unsent"));
    assert_eq!(Vec::from_iter(due), [60, 120, 30_000_000]);
    assert!(count(&runs[2], "unsent") > 0);

    let svg = fs::read_to_string(larder.scratch().join("out.svg")).unwrap();
    let svg = roxmltree::Document::parse(&svg).unwrap();
    let points = svg.descendants().filter(|node| node.has_tag_name("circle"));
    let heights = points.map(|point| point.attribute("cy").unwrap().parse::<f64>().unwrap());
    assert_eq!(heights.filter(|y| (80.0..=476.0).contains(y)).count(), 9);
}

#[test]
fn it_holds_idle_connections_and_repeats_logins() {
    let larder = Larder::start();
    let server = with_tenants(&larder, &["a", "b"]);
    let logins = run(larder.scratch(), &format!("{server} --logins"));
    assert!(count(&logins, "requests") > 0 && logins["errors"] == 0, "{logins}");

    let idle = format!("{server} --idle --connections 131 --duration 1h");
    let mut bench = start(larder.scratch(), &idle);
    wait_until("the logins", || bench.stderr().contains("Measuring"));
    wait_until("the gauges", || ["a", "b"].map(|it| larder.stat(it, "connections")) == [66, 65]);
    larder.kill(Role::Dataplane);
    assert!(!bench.wait().success() && bench.stderr().contains("closed a connection"));
}

#[test]
fn refusals_are_counted_and_mistakes_are_named_without_a_secret() {
    let larder = Larder::start();
    let (server, folder) = (with_tenants(&larder, &["a"]), larder.scratch());
    let token = larder.token_with_scope("a", "read-only");
    fs::write(folder.join("tokens"), &token).unwrap();
    let run = run(folder, &format!("{server} --writes 50 --depth 16"));
    assert!(count(&run, "errors") > 0 && run["first_error"].is_string(), "{run}");
    assert_eq!(count(&run, "errors") + count(&run, "misses"), run["requests"]);

    fs::write(folder.join("wrong"), format!("\nb {token}")).unwrap();
    fs::write(folder.join("two"), format!("{token}\n{token}")).unwrap();
    let (address, closed) = (larder.resp_address(), Port::reserve());
    let tls = format!("rediss://{address} --ca ca.crt --connections 1");
    for (arguments, words) in [
        (format!("{server} --prefill"), "refuses to store the keys"),
        (format!("{tls} --tokens wrong"), "the login on line 2 of the tokens: WRONGPASS"),
        (format!("{tls} --tokens {token}"), "cannot read the file that --tokens names"),
        (format!("{tls} --tokens two"), "at least the number of tokens"),
        (format!("rediss://:{token}@{address}"), "a password belongs in --tokens"),
        (format!("redis://{}", closed.address), "cannot connect to redis://"),
        (format!("{server} --rate 1 --svg tokens"), "--svg names the file of --tokens"),
        (format!("{server} --rate 1 --svg no/such.svg"), "cannot write no/such.svg"),
        (format!("{server} --rate 1 --svg ."), "--svg names a folder"),
        (format!("{server} --rate 50,000"), "a comma parts two rates"),
        (format!("{server} --size 512MiB"), "over 4GiB"),
        (format!("{server} --cpus 1000"), "may not use CPU 1000"),
        (format!("{server} --logins --prefill"), "cannot be used with"),
    ] {
        let printed = failure(folder, &arguments);
        assert!(printed.contains(words) && !printed.contains(&token[20..]), "{printed}");
    }
}

#[test]
fn a_wrong_command_line_has_its_own_exit_status() {
    let closed = Port::reserve();
    let server = format!("redis://{}", closed.address);
    let wrong = ["", " --depth 0", " --duration 0", " --size 512MiB", "/path"];
    let statuses = wrong.map(|rest| start(Path::new("."), &(server.clone() + rest)).wait().code());
    assert_eq!(statuses, [1, 2, 2, 2, 2].map(Some));
}
