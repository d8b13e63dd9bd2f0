//! `listen.accept_loops`.

use std::collections::HashSet;
use std::fs;

use crate::support::{Larder, Role};

#[test]
fn each_loop_has_a_socket_and_connections_have_ids_of_their_own() {
    let mut larder = Larder::start_with(&["listen.accept_loops=3"]);
    let token = larder.tenant("shop");
    // The address, no peer, and the state of listening.
    let listening = format!("0100007F:{:04X} 00000000:0000 0A", larder.resp_address().port());
    let sockets = fs::read_to_string("/proc/net/tcp").unwrap();
    assert_eq!(sockets.lines().filter(|line| line.contains(&listening)).count(), 3);

    let mut clients = [(); 40].map(|()| larder.login(&token));
    let ids = clients.iter_mut().map(|client| client.call(&["CLIENT", "ID"]).integer());
    assert_eq!(HashSet::<i64>::from_iter(ids).len(), clients.len());
    drop(clients);

    larder.kill(Role::Gateway);
    drop(larder.login_when_possible(&token));
    larder.stop();
}

#[test]
fn a_second_server_cannot_share_the_port() {
    let first = Larder::start_with(&["listen.accept_loops=2"]);
    let address = format!("listen.resp={}", first.resp_address());
    let second = Larder::prepare(&["listen.accept_loops=2", &address]);
    let mut second = second.spawn("up");
    assert!(!second.wait().success());
    assert!(second.stderr().contains("already in use"), "{}", second.stderr());
}
