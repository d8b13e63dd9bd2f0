//! `larder status` and `larder top`.

use serde_json::Value;

use super::terminal::Terminal;
use super::{assert_fails, json_of, local, printed, printed_in_failure};
use crate::console::column;
use crate::support::{Larder, Role, freeze, wait_until};

/// A server whose tenant `shop` holds one item.
fn larder_with_an_item() -> Larder {
    let larder = Larder::start();
    larder.login(&larder.tenant("shop")).call(&["SET", "k", "v"]);
    wait_until("a sample", || json_of(&mut local(&larder, "status"))["now"]["items"] == 1);
    larder
}

#[test]
fn status_fails_and_names_a_process_that_does_not_answer() {
    let larder = larder_with_an_item();
    let well = printed(&mut local(&larder, "status"));
    assert!(well.contains(", 2 tenants\n") && well.contains("of 256.0 MiB"), "{well}");
    assert!(well.contains("items 1\n") && well.contains("\ndataplane  up "), "{well}");

    freeze(larder.pid(Role::Dataplane).unwrap());
    wait_until("a failure", || !local(&larder, "status").output().unwrap().status.success());
    let unwell = printed_in_failure(&mut local(&larder, "status"));
    assert!(unwell.contains("\ndataplane  down ") && unwell.contains("CRITICAL"), "{unwell}");
}

#[test]
fn top_prints_readings_for_a_pipe() {
    let larder = larder_with_an_item();
    let lines = printed(&mut local(&larder, "top -n 2 --sort Items --json"));
    let order = |line| column(&serde_json::from_str::<Value>(line).unwrap()["tenants"], "name");
    assert_eq!(Vec::from_iter(lines.lines().map(order)), [["shop", "default"]; 2]);

    let table = printed(&mut local(&larder, "top -n 1 --sort memory --limit 1"));
    let rows = Vec::from_iter(table.trim_end().lines().skip_while(|it| !it.starts_with("TENANT")));
    assert!(rows.len() == 2 && rows[1].starts_with("shop "), "{table}");
    assert_fails(&mut local(&larder, "top --interval 10ms"), "from 1s to 1h");
}

#[test]
fn top_fills_a_terminal_follows_keys_outlasts_the_console_and_gives_the_terminal_back() {
    let mut larder = larder_with_an_item();
    let mut top = Terminal::run(&larder, "top --sort name");
    // The seventh row is the heading, so the eighth is the first tenant.
    top.expect(&["\x1b[?1049h", "q quits", "TENANT", "\x1b[8;1H\x1b[2Kdefault"]);
    top.press("i");
    top.expect(&["\x1b[8;1H\x1b[2Kshop"]);
    larder.tenant("newcomer");
    top.expect(&["newcomer"]);

    larder.stop();
    top.expect(&["NOT LIVE"]);
    larder.up();
    top.expect(&["q quits"]);
    top.press("q");
    assert_eq!(top.wait(), 0);
    top.expect(&["\x1b[?25h\x1b[?1049l"]);

    let mut top = Terminal::run(&larder, "top");
    top.expect(&["TENANT"]);
    top.press("\x03");
    assert_eq!(top.wait(), 0);
}
