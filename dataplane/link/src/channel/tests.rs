use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::thread;

use nix::fcntl::{FcntlArg, FdFlag, fcntl};

use super::{Error, MAX_MESSAGE, Peers, VERSION, asynchronous, blocking};

fn open(socket: UnixStream) -> (blocking::Sender<String>, blocking::Receiver<String>) {
    blocking::open(socket, &Peers::default()).unwrap()
}

/// What a receiver makes of a peer that sends one frame and leaves.
fn receive_raw(version: u32, length: usize, body: &[u8]) -> Result<String, Error> {
    let (mut ours, theirs) = UnixStream::pair().unwrap();
    let frame = [&version.to_le_bytes(), &(length as u32).to_le_bytes(), body].concat();
    ours.write_all(&frame).unwrap();
    drop(ours);
    open(theirs).1.receive()
}

#[test]
fn a_descriptor_stays_with_its_message_and_closes_on_exec() {
    let (ours, theirs) = UnixStream::pair().unwrap();
    let (mut sender, mut receiver) = (open(ours).0, open(theirs).1);
    let (mut kept, passed) = UnixStream::pair().unwrap();
    for descriptor in [None, Some(passed.as_fd()), None] {
        sender.send_with(&"text".into(), descriptor).unwrap();
    }
    drop(passed);

    let mut next = || receiver.receive_with_descriptor().unwrap().descriptor;
    let (None, Some(descriptor), None) = (next(), next(), next()) else {
        panic!("the descriptor came with the wrong message");
    };
    let flags = fcntl(&descriptor, FcntlArg::F_GETFD).unwrap();
    assert_eq!(flags, FdFlag::FD_CLOEXEC.bits());
    UnixStream::from(descriptor).write_all(b"hello").unwrap();
    let mut heard = String::new();
    kept.read_to_string(&mut heard).unwrap();
    assert_eq!(heard, "hello");
}

#[tokio::test]
async fn the_flavours_exchange_a_message_larger_than_the_socket_holds() {
    let (ours, theirs) = UnixStream::pair().unwrap();
    let echo = thread::spawn(move || {
        let (mut sender, mut receiver) = open(theirs);
        sender.send(&receiver.receive().unwrap()).unwrap();
    });
    let (mut sender, mut receiver) =
        asynchronous::open_std::<String, String>(ours, &Peers::default()).unwrap();
    let message = "larder".repeat(200_000);
    sender.send(&message).await.unwrap();
    assert!(receiver.receive().await.unwrap() == message);
    echo.join().unwrap();
    assert!(matches!(receiver.receive().await, Err(Error::Closed)));
    assert!(matches!(sender.send(&message).await, Err(Error::Closed)));
}

#[test]
fn bad_frames_are_named() {
    assert_eq!(receive_raw(VERSION, 3, b"\x02hi").unwrap(), "hi");
    let cut_short = receive_raw(VERSION, 3, b"\x02h");
    assert!(matches!(cut_short, Err(Error::Closed)));
    let garbled = receive_raw(VERSION, 3, b"\x09hi");
    assert!(matches!(garbled, Err(Error::Malformed(_))));
    let newer = receive_raw(VERSION + 1, 3, b"\x02hi");
    assert!(matches!(newer, Err(Error::Version(_))));
    let huge = receive_raw(VERSION, MAX_MESSAGE + 1, b"");
    assert!(matches!(huge, Err(Error::TooLong(_))));
}

#[test]
fn another_user_is_refused() {
    let (ours, _theirs) = UnixStream::pair().unwrap();
    let me = nix::unistd::geteuid().as_raw();
    let opened = blocking::open::<(), ()>(ours, &Peers::only([me + 1]));
    assert!(matches!(opened, Err(Error::Stranger(user)) if user == me));
}

#[test]
fn closing_wakes_the_receiver() {
    let (ours, _theirs) = UnixStream::pair().unwrap();
    let (sender, mut receiver) = open(ours);
    let waiter = thread::spawn(move || receiver.receive());
    sender.close();
    assert!(matches!(waiter.join().unwrap(), Err(Error::Closed)));
}
