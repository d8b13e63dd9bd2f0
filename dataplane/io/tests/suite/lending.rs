use std::io::Read;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use larder_io::{Driver, Loan, SocketId};

use crate::harness::{Harness, LARGE, pattern, read_to_end, reset};

fn loan(owner: &Arc<Vec<u8>>, range: std::ops::Range<usize>, at: usize) -> Option<Box<Loan>> {
    Some(Box::new(Loan { owner: owner.clone(), range, at }))
}

fn await_return(h: &mut Harness<impl Driver>, owner: &Arc<Vec<u8>>) {
    h.until_polling(Duration::from_millis(1), |_| Arc::strong_count(owner) == 1);
}

fn lend_in_many_ways(
    mut h: Harness<impl Driver>,
    socket: SocketId,
    peer: impl Read + Send + 'static,
) {
    let (owner, mut expected) = (Arc::new(pattern(LARGE)), Vec::new());
    let reader = thread::spawn(|| read_to_end(peer));
    for (around, range, at) in [
        (9, 0..LARGE, 7),
        (0, 5..50_000, 0),
        (4, 1..2, 4),
        (4, 3..3, 2),
        (1 << 20, 77..1 << 20, 1 << 19),
    ] {
        let buffer: Vec<u8> = pattern(around).into_iter().rev().collect();
        expected.extend([&buffer[..at], &owner[range.clone()], &buffer[at..]].concat());
        h.driver.send_with(socket, buffer.clone(), loan(&owner, range, at)).unwrap();
        let (mut returned, result) = h.sent(socket);
        result.unwrap();
        assert!(returned == buffer);
        // The buffer is the caller's again, even if the peer has yet to get its bytes.
        returned.fill(0);
    }
    h.driver.shutdown_write(socket);
    await_return(&mut h, &owner);
    assert!(reader.join().unwrap() == expected);
}

pub fn a_loan_goes_out_in_its_place_and_is_let_go(mut h: Harness<impl Driver>) {
    let (socket, peer) = h.connect();
    lend_in_many_ways(h, socket, peer);
}

pub fn a_unix_socket_takes_a_loan_too(mut h: Harness<impl Driver>) {
    let (ours, peer) = UnixStream::pair().unwrap();
    ours.set_nonblocking(true).unwrap();
    let socket = h.adopt(ours.into());
    lend_in_many_ways(h, socket, peer);
}

pub fn a_loan_to_a_lost_peer_is_let_go(mut h: Harness<impl Driver>) {
    let owner = Arc::new(pattern(LARGE));
    for closes_first in [false, true] {
        let (socket, peer) = h.connect();
        h.driver.send_with(socket, b"ab".into(), loan(&owner, 0..LARGE, 1)).unwrap();
        h.idle();
        assert!(Arc::strong_count(&owner) > 1);
        if closes_first {
            h.close(socket);
            h.idle();
        }
        reset(peer);
        assert!(closes_first || h.sent(socket).1.is_err());
        await_return(&mut h, &owner);
    }
}

pub fn a_close_ends_a_loan_that_the_peer_leaves_unread(mut h: Harness<impl Driver>) {
    let (owner, (socket, _peer)) = (Arc::new(pattern(LARGE)), h.connect());
    h.driver.send_with(socket, Vec::new(), loan(&owner, 0..LARGE, 0)).unwrap();
    h.idle();
    h.close(socket);
    await_return(&mut h, &owner);
}
