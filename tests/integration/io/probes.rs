//! `listen.ping` and `listen.echo`.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::thread;

use super::value;
use crate::support::{Larder, Port, Wire};

fn start(key: &str) -> (Larder, Port) {
    let port = Port::reserve();
    (Larder::start_with(&[&format!("{key}={}", port.address), "limits.max_value=16MiB"]), port)
}

#[test]
fn ping_gets_pong_and_anything_else_an_error() {
    let (mut larder, port) = start("listen.ping");
    let mut wire = Wire::tcp(port.address);
    wire.check("PING\r\nping\nPI", "PONG\nPONG");
    wire.check("NG\r\n", "PONG");
    for bad in ["GET k\r\n", "\r\n", &"P".repeat(100)] {
        let mut wire = Wire::tcp(port.address);
        wire.check(format!("PING\r\n{bad}PING\r\n"), "PONG\nERROR expected PING");
        wire.expect_end();
    }
    larder.stop();
    wire.expect_end();
    assert!(!larder.logs().contains("drain_timeout"));
}

#[test]
fn echo_sends_messages_of_any_length_back() {
    let (_larder, port) = start("listen.echo");
    let message = |len: usize| format!("{len}\r\n{}", value(len, 1));
    let sent = [0, 5, 16 << 20, 1, 70_000].map(message).concat();
    let (mut socket, mut received) =
        (TcpStream::connect(port.address).unwrap(), vec![0; sent.len()]);
    thread::scope(|scope| {
        let mut writing = socket.try_clone().unwrap();
        let sent = sent.as_bytes();
        scope.spawn(move || writing.write_all(sent).unwrap());
        socket.read_exact(&mut received).unwrap();
    });
    assert!(received == sent.as_bytes());

    for bad in ["-1\r\n", "five\r\n", "16777217\r\n", "99999999999999999999999999\r\n"] {
        let mut wire = Wire::tcp(port.address);
        wire.check(bad, "ERROR expected a decimal length, up to limits.max_value");
        wire.expect_end();
    }
}
