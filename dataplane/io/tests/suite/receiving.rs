use std::io::{ErrorKind, Write};
use std::time::Duration;

use larder_io::Driver;
use socket2::SockRef;

use crate::harness::{Harness, LARGE, flood, pattern, reset};

/// Data and end are both there before the first poll, so one event must do for both.
pub fn data_comes_before_the_end(mut h: Harness<impl Driver>) {
    let full = h.config.buffer_len;
    for len in [0, 1, full - 1, full, full + 1] {
        let (socket, peer) = h.connect();
        flood(peer, len).join().unwrap().unwrap();
        h.expect_stream(socket, &pattern(len));
        h.driver.start_receiving(socket);
    }
    h.idle();
}

pub fn a_reset_is_an_error(mut h: Harness<impl Driver>) {
    let (socket, peer) = h.connect();
    h.turn(Duration::ZERO);
    reset(peer);
    h.until(|h| h.log(socket).end.is_some());
    let error = h.log(socket).end.take().flatten().unwrap();
    assert_eq!(error.kind(), ErrorKind::ConnectionReset);
}

pub fn pausing_under_a_flood_loses_nothing(mut h: Harness<impl Driver>) {
    let (socket, peer) = h.connect();
    let writer = flood(peer, LARGE);
    let mut round = 0;
    h.until(|h| {
        round += 1;
        for _ in 0..=round % 2 {
            h.driver.pause_receiving(socket);
            (0..round % 3).for_each(|_| h.turn(Duration::ZERO));
            h.driver.start_receiving(socket);
        }
        h.log(socket).end.is_some()
    });
    h.expect_stream(socket, &pattern(LARGE));
    writer.join().unwrap().unwrap();
}

pub fn a_paused_socket_takes_no_buffers(mut h: Harness<impl Driver>) {
    let (socket, peer) = h.connect();
    h.turn(Duration::ZERO);
    h.driver.pause_receiving(socket);
    h.turn(Duration::ZERO);
    let writer = flood(peer, LARGE);
    h.idle();
    assert_eq!(h.log(socket).input.len(), 0);

    h.driver.start_receiving(socket);
    h.expect_stream(socket, &pattern(LARGE));
    writer.join().unwrap().unwrap();
}

pub fn running_out_of_buffers_neither_loses_nor_spins(mut h: Harness<impl Driver>) {
    let len = usize::from(h.config.buffers) * h.config.buffer_len;
    let floods = [(); 6].map(|()| h.connect()).map(|(socket, peer)| (socket, flood(peer, len)));
    h.held = Some(Vec::new());
    h.until(|h| h.held.as_ref().unwrap().len() == usize::from(h.config.buffers));
    // What is left to report can end a few waits early. Spinning would end thousands.
    assert!(h.idle() < 100);

    h.held = None;
    for (socket, writer) in floods {
        h.expect_stream(socket, &pattern(len));
        writer.join().unwrap().unwrap();
    }
}

/// Such a byte announces input, and is then left out of it.
pub fn urgent_bytes_hold_no_buffers(mut h: Harness<impl Driver>) {
    let idlers = [(); 8].map(|()| h.connect());
    h.idle();
    for (_, peer) in &idlers {
        SockRef::from(peer).send_out_of_band(b"!").unwrap();
    }
    h.idle();
    let (socket, peer) = h.connect();
    flood(peer, 100).join().unwrap().unwrap();
    h.expect_stream(socket, &pattern(100));
}

pub fn sockets_take_turns_at_scarce_buffers(mut h: Harness<impl Driver>) {
    // Small enough to wait in the kernel, so that every socket has input from the first poll on.
    const LEN: usize = 48 << 10;
    for count in [3, 4, 9] {
        let pairs: Vec<_> = (0..count).map(|_| h.connect()).collect();
        for (_, peer) in &pairs {
            (&*peer).write_all(&[0; LEN]).unwrap();
        }
        h.until(|h| pairs.iter().any(|(socket, _)| h.log(*socket).input.len() == LEN));
        // A poll takes in only so much, and one socket's turn may be all that it has. Whoever has
        // had a turn must not get another before the rest have had theirs.
        for (_, peer) in pairs.iter().filter(|(socket, _)| h.log(*socket).input.len() == LEN) {
            (&*peer).write_all(&[0; LEN]).unwrap();
        }
        h.until(|h| pairs.iter().any(|(socket, _)| h.log(*socket).input.len() > LEN));
        for (socket, _) in pairs {
            assert!(!h.log(socket).input.is_empty(), "one of {count} starved");
            h.close(socket);
        }
    }
}

pub fn lent_data_outlives_the_driver(mut h: Harness<impl Driver>) {
    let (socket, mut peer) = h.connect();
    h.held = Some(Vec::new());
    peer.write_all(b"kept").unwrap();
    h.until(|h| !h.log(socket).input.is_empty());
    let mut data = h.held.take().unwrap().remove(0);
    drop(h);
    data.make_ascii_uppercase();
    assert_eq!(&*data, b"KEPT");
}

pub fn reading_for_oneself_keeps_the_order(mut h: Harness<impl Driver>) {
    let (socket, peer) = h.connect();
    h.driver.await_input(socket);
    assert!(h.idle() < 100 && !h.log(socket).readable);

    let (writer, mut own_reads) = (flood(peer, 1 << 20), 0);
    while h.log(socket).end.is_none() {
        h.driver.await_input(socket);
        h.until(|h| h.log(socket).readable || h.log(socket).end.is_some());
        h.log(socket).readable = false;
        let mut buffer = [0; 30_000];
        if let Ok(len) = h.driver.read_now(socket, |fd| Ok(nix::unistd::read(fd, &mut buffer)?)) {
            h.log(socket).input.extend_from_slice(&buffer[..len]);
            own_reads += usize::from(len > 0);
        }
        let before = h.log(socket).input.len();
        h.driver.start_receiving(socket);
        h.until(|h| h.log(socket).input.len() > before || h.log(socket).end.is_some());
    }
    h.expect_stream(socket, &pattern(1 << 20));
    writer.join().unwrap().unwrap();
    assert!(own_reads > 0);
}
