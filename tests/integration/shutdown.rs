//! Stopping: by a signal, by Ctrl-C, and by the supervisor's death.

use std::os::unix::process::CommandExt;

use nix::sys::signal::{Signal, kill, killpg};
use serde_json::json;

use crate::support::{Client, IoMode, Larder, Process, Reply, Role, encode, wait_until};

/// Gives a client whose reply is under way, an idle one, and the value in that reply.
fn hold_up_a_drain(larder: &Larder) -> (Client, Client, String) {
    let token = larder.tenant("shop");
    let (mut busy, idle) = (larder.login(&token), larder.login(&token));
    // More than the sockets' buffers hold, so the server is left with part of it.
    let value = "v".repeat(24 << 20);
    assert_eq!(busy.call(&["SET", "big", &value]), Reply::ok());
    busy.send_raw(&encode(&["GET", "big"]));
    busy.tls().sock.peek(&mut [0]).unwrap();
    (busy, idle, value)
}

#[test]
fn a_drain_finishes_the_reply_that_is_under_way() {
    let mut larder = Larder::start_with(&["shutdown.drain_timeout=60s"]);
    let (mut busy, mut idle, value) = hold_up_a_drain(&larder);

    larder.supervisor().signal(Signal::SIGTERM);
    assert_eq!(idle.receive_until_closed(), b"");
    assert_eq!(larder.pid(Role::Gateway), None);
    assert_eq!(busy.receive(), Reply::bulk(value));
    assert_eq!(busy.receive_until_closed(), b"");
    drop((busy, idle));
    assert!(larder.supervisor().wait().success());
    assert_eq!(larder.children(), []);
}

#[test]
fn a_flush_that_the_stop_might_not_save_is_not_acknowledged() {
    let larder = Larder::start_with(&["shutdown.drain_timeout=60s"]);
    let (_busy, mut idle, _) = hold_up_a_drain(&larder);

    kill(larder.pid(Role::Dataplane).unwrap(), Signal::SIGTERM).unwrap();
    assert_eq!(idle.receive_until_closed(), b"");
    let flush = larder.api().post("/api/v1/tenants/shop/flush", json!({}));
    assert!(flush.status == 503 && flush.body.contains("shutting down"), "{}", flush.body);
}

#[test]
fn ctrl_c_stops_the_dataplane_last() {
    let larder = Larder::prepare(&["log.level=debug"]);
    let mut up = Process::spawn(larder.command("up").process_group(0), IoMode::current());
    larder.wait_until_ready();
    // A terminal signals the whole foreground group.
    killpg(up.pid(), Signal::SIGINT).unwrap();
    assert!(up.wait().success());

    let log = up.stderr();
    let stop_of = |role| log.find(&format!("the {role} has stopped")).unwrap();
    assert!(stop_of(Role::Gateway) < stop_of(Role::Dataplane));
    assert!(!log.contains("restarting"));
    assert_eq!(larder.children(), []);
}

#[test]
fn a_child_that_does_not_stop_is_killed() {
    let mut larder = Larder::start_with(&["shutdown.drain_timeout=100ms"]);
    crate::support::freeze(larder.pid(Role::Gateway).unwrap());
    larder.supervisor().signal(Signal::SIGTERM);
    assert_eq!(larder.supervisor().wait().code(), Some(1));
    larder.wait_for_log("the gateway did not stop");
    assert_eq!(larder.children(), []);
}

#[test]
fn the_children_end_with_a_killed_supervisor() {
    let mut larder = Larder::start();
    assert_eq!(larder.children().len(), 3);
    larder.supervisor().signal(Signal::SIGKILL);
    wait_until("the children to end", || larder.children().is_empty());
}

#[test]
fn up_works_straight_after_a_killed_supervisor() {
    let mut larder = Larder::start();
    let token = larder.tenant("shop");
    let orphans = larder.children();
    larder.supervisor().signal(Signal::SIGKILL);
    let mut second = larder.spawn("up");
    wait_until("new children", || {
        assert!(!second.has_ended());
        let children = larder.children();
        children.len() == 3 && children.iter().all(|pid| !orphans.contains(pid))
    });
    assert_eq!(larder.login_when_possible(&token).call(&["SET", "k", "v"]), Reply::ok());
}
