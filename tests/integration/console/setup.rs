//! The first start, whatever happens to it, and the starts after it.

use std::time::Duration;
use std::{fs, thread};

use larder_link::token::Token;
use nix::sys::signal::Signal;

use super::{Console, DEFAULT, TENANTS, problem};
use crate::support::{IoMode, Larder, Process, wait_until};

/// Expects the first start's secrets in the output, and its token as the only one in force.
#[track_caller]
fn assert_welcomed(console: &Console) {
    let printed = console.process.stdout();
    let word_after = |before| printed.split_whitespace().skip_while(|word| *word != before).nth(1);
    let (password, text) = (word_after("Password").unwrap(), word_after("-a").unwrap());
    let records = console.others.lock().gateway.tenants[0].tokens.clone();
    assert_eq!(records.len(), 1);
    assert!(text.parse::<Token>().unwrap().matches(&records[0].hash));
    let log = console.process.stderr();
    assert!(!log.contains(password) && !log.contains(text));
    console.api.get(DEFAULT).success();
}

#[test]
fn secrets_are_shown_once_and_a_later_start_says_how_to_make_a_token() {
    let mut console = Console::start();
    assert_welcomed(&console);
    let admin_token = console.api.token.clone();
    let tokens = console.others.lock().gateway.tenants[0].tokens.clone();

    console.restart();
    let printed = console.process.stdout();
    assert!(!printed.contains("lrd_") && !printed.contains("Password"));
    assert!(printed.contains(&format!("https://{}", console.larder.console_address())));
    assert_eq!(console.api.token, admin_token);
    assert_eq!(console.others.lock().gateway.tenants[0].tokens, tokens);

    let advice = printed.lines().find(|line| line.contains("token create"));
    let pasted = std::process::Command::new("sh").args(["-c", advice.unwrap()]).output();
    assert!(pasted.unwrap().stdout.starts_with(b"lrd_"));
}

#[test]
fn a_first_start_that_never_got_ready_leaves_the_secrets_to_the_next() {
    let larder = Larder::prepare(&[]);
    let mut alone = larder.spawn("console");
    wait_until("the set-up", || alone.stderr().contains("listening"));
    let detail = problem(larder.api().get("/ready"), 503, None);
    assert!(detail.contains("dataplane is not running"), "{detail}");
    alone.signal(Signal::SIGINT);
    assert!(alone.wait().success());
    assert_eq!(alone.stdout(), "");
    assert_welcomed(&Console::start_in(larder));
}

#[test]
fn a_first_start_may_be_killed_at_any_moment() {
    let larder = Larder::prepare(&[]);
    // Each try lives a little longer, until one gets through the whole set-up. The steps grow, so
    // that a busy machine does not need hundreds of them.
    for millis in std::iter::successors(Some(0), |millis| Some(millis + 3 + millis / 10)) {
        let doomed = larder.spawn("console");
        thread::sleep(Duration::from_millis(millis));
        let log = doomed.stderr();
        assert!(!log.contains("ERROR"), "{log}");
        if log.contains("listening") {
            break;
        }
    }
    assert_welcomed(&Console::start_in(larder));
}

#[test]
fn deleting_the_admin_token_replaces_it_at_the_next_start() {
    let mut console = Console::start();
    let old = console.larder.api();
    fs::remove_file(console.larder.dir.join("admin.token")).unwrap();
    console.restart();
    console.api.get(TENANTS).success();
    problem(old.get(TENANTS), 401, None);
}

#[test]
fn a_deleted_default_tenant_stays_deleted() {
    let mut console = Console::start();
    console.api.delete(DEFAULT).success();
    console.restart();
    assert_eq!(console.api.get(TENANTS).body, "[]");
}

#[test]
fn a_file_that_is_no_database_stops_the_start_and_is_left_alone() {
    let larder = Larder::prepare(&[]);
    let (path, contents) = (larder.dir.join("console/larder.db"), "not SQLite\n".repeat(100));
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, &contents).unwrap();
    let mut process = Process::spawn(&mut larder.command("console"), IoMode::current());
    assert_eq!(process.wait().code(), Some(1));
    let said = process.stderr();
    assert!(said.contains("larder.db") && said.contains("not a database"), "{said}");
    assert_eq!(fs::read_to_string(path).unwrap(), contents);
}
