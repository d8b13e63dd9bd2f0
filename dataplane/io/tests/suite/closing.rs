use std::io::{ErrorKind, Write};
use std::net::TcpStream;
use std::time::Duration;

use larder_io::Driver;

use crate::harness::{Harness, LARGE, pattern, read_to_end};

const TICK: Duration = Duration::from_millis(1);

/// Writing fails only once the other end's last descriptor and registration are gone.
fn is_refused(peer: &mut TcpStream) -> bool {
    let kind = peer.write(b"x").err().map(|error| error.kind());
    matches!(kind, Some(ErrorKind::ConnectionReset | ErrorKind::BrokenPipe))
}

pub fn close_ends_a_stuck_send_and_a_receive(mut h: Harness<impl Driver>) {
    // Its receive stays in flight throughout, and must not hold the others open.
    let _bystander = h.connect();
    for polls_before_close in 0..4 {
        let (socket, mut peer) = h.connect();
        h.driver.send(socket, vec![0; LARGE]).unwrap();
        (0..polls_before_close).for_each(|_| h.turn(TICK));
        h.close(socket);
        h.until_polling(TICK, |_| is_refused(&mut peer));
    }
}

pub fn a_send_just_before_close_goes_out(mut h: Harness<impl Driver>) {
    let (socket, peer) = h.connect();
    h.driver.send(socket, b"goodbye".into()).unwrap();
    h.close(socket);
    h.idle();
    assert_eq!(read_to_end(peer), b"goodbye");
}

pub fn a_reused_slot_hears_nothing_of_its_past(mut h: Harness<impl Driver>) {
    // More rounds than buffers, so that losing one with each closed socket would stall.
    let rounds = usize::from(h.config.buffers) + 50;
    let mut highest = 0;
    for round in 0..rounds {
        let (old, mut old_peer) = h.connect();
        (0..round % 2).for_each(|_| h.turn(Duration::ZERO));
        old_peer.write_all(b"old").unwrap();
        h.driver.send(old, b"old".into()).unwrap();
        h.close(old);
        (0..round % 3).for_each(|_| h.turn(Duration::ZERO));

        let (new, mut peer) = h.connect();
        h.driver.pause_receiving(old);
        h.driver.shutdown_write(old);
        h.driver.close(old);
        assert!(h.driver.send(old, Vec::new()).is_err());

        peer.write_all(b"new").unwrap();
        drop(peer);
        h.expect_stream(new, b"new");
        assert!(h.log(new).sent.is_none());
        h.close(new);
        highest = highest.max(new.index());
    }
    assert!(highest < 8, "slots are not reused");
}

pub fn drop_closes_busy_sockets(mut h: Harness<impl Driver>) {
    let (stuck, stuck_peer) = h.connect();
    h.driver.send(stuck, pattern(LARGE)).unwrap();
    h.idle();
    let (_, unpolled_peer) = h.connect();
    let waker = h.driver.waker();
    drop(h);
    waker.wake();

    let partial = read_to_end(stuck_peer);
    assert!(partial.len() < LARGE && pattern(LARGE).starts_with(&partial));
    assert_eq!(read_to_end(unpolled_peer), b"");
}
