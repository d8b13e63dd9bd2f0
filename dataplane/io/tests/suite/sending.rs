use std::io::Write;
use std::net::Shutdown;
use std::thread;

use larder_io::Driver;
use nix::sys::signal::{SigSet, Signal};

use crate::harness::{Harness, LARGE, pattern, read_to_end, reset};

pub fn a_large_send_arrives_whole_before_the_shutdown(mut h: Harness<impl Driver>) {
    let (socket, mut peer) = h.connect();
    let buffer = pattern(LARGE);
    let address = buffer.as_ptr();
    h.driver.send(socket, buffer).unwrap();
    h.driver.shutdown_write(socket);
    h.idle();
    assert!(h.log(socket).sent.is_none());

    let reading = peer.try_clone().unwrap();
    let reader = thread::spawn(|| read_to_end(reading));
    let (buffer, result) = h.sent(socket);
    result.unwrap();
    assert_eq!(buffer.as_ptr(), address);
    assert!(buffer == pattern(LARGE) && reader.join().unwrap() == buffer);

    peer.write_all(b"still heard").unwrap();
    drop(peer);
    h.expect_stream(socket, b"still heard");
}

pub fn a_socket_has_one_send_at_a_time(mut h: Harness<impl Driver>) {
    let (socket, peer) = h.connect();
    for part in ["one", "", "two"] {
        h.driver.send(socket, part.into()).unwrap();
        assert_eq!(h.driver.send(socket, b"early".into()), Err(b"early".into()));
        h.sent(socket).1.unwrap();
    }
    h.driver.shutdown_write(socket);
    assert_eq!(read_to_end(peer), b"onetwo");
}

pub fn a_send_to_a_lost_peer_fails_without_a_signal(mut h: Harness<impl Driver>) {
    // Blocked, the signal would stay pending on this thread, although the process ignores it.
    SigSet::from(Signal::SIGPIPE).thread_block().unwrap();
    let (socket, peer) = h.connect();
    h.driver.send(socket, vec![0; LARGE]).unwrap();
    h.idle();
    reset(peer);
    let (buffer, result) = h.sent(socket);
    assert!(result.is_err() && buffer.len() == LARGE);
    h.driver.send(socket, buffer).unwrap();
    assert_eq!(h.sent(socket).1.unwrap_err().kind(), std::io::ErrorKind::BrokenPipe);

    #[cfg(target_os = "linux")]
    {
        use nix::sys::signalfd::{SfdFlags, SignalFd};
        let pending =
            SignalFd::with_flags(&Signal::SIGPIPE.into(), SfdFlags::SFD_NONBLOCK).unwrap();
        assert!(pending.read_signal().unwrap().is_none());
    }
}

pub fn a_half_closed_peer_still_gets_its_reply(mut h: Harness<impl Driver>) {
    let (socket, peer) = h.connect();
    peer.shutdown(Shutdown::Write).unwrap();
    h.expect_stream(socket, b"");
    h.driver.send(socket, pattern(LARGE)).unwrap();
    assert!(h.idle() < 100, "a stuck send spins");
    let reader = thread::spawn(|| read_to_end(peer));
    h.sent(socket).1.unwrap();
    h.driver.shutdown_write(socket);
    assert!(reader.join().unwrap() == pattern(LARGE));
}
