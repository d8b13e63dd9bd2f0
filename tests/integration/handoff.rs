//! No byte is lost or read twice as a connection moves from the gateway to the dataplane.

use std::io::Write;
use std::net::Shutdown;
use std::thread;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};

use crate::support::{Client, Larder, Reply, Role, encode, wait_for};
use crate::tls::{connect, every_suite, records};

/// Usually long enough for the gateway to read the first part alone. No result depends on it.
const PAUSE: Duration = Duration::from_millis(1);

fn expect_echoes(client: &mut Client) {
    assert_eq!(client.receive(), Reply::bulk("one"));
    assert_eq!(client.receive(), Reply::bulk("two"));
    assert_eq!(client.call(&["ECHO", "three"]), Reply::bulk("three"));
}

/// Sends `stream` in two parts. The second waits for the reply to the login if the first holds
/// all `login_len` bytes of it, so that the cut falls between the two processes.
fn send_cut(
    client: &mut Client,
    stream: &[u8],
    (cut, login_len): (usize, usize),
    send: fn(&mut Client, &[u8]),
) {
    send(client, &stream[..cut]);
    if cut < login_len {
        thread::sleep(PAUSE);
        send(client, &stream[cut..]);
    }
    assert_eq!(client.receive(), Reply::ok(), "cut at {cut}");
    if cut >= login_len {
        send(client, &stream[cut..]);
    }
    expect_echoes(client);
}

#[test]
fn tcp_may_cut_the_login_and_what_follows_at_any_offset() {
    let larder = Larder::start();
    let login = encode(&["AUTH", &larder.tenant("shop")]);
    let first = [&login, &b"ECHO one\r\nEC"[..]].concat();
    for config in every_suite(&larder) {
        for cut in 0.. {
            let mut client = connect(&larder, &config);
            let mut stream = records(&mut client, &first);
            let login_len = stream.len();
            stream.extend(records(&mut client, b"HO t"));
            stream.extend(records(&mut client, b"wo\r\n"));
            send_cut(&mut client, &stream, (cut, login_len), |client, bytes| {
                client.tls().sock.write_all(bytes).unwrap();
            });
            if cut == stream.len() {
                break;
            }
        }
    }
}

#[test]
fn a_record_may_end_at_any_offset_of_the_login_and_what_follows() {
    let larder = Larder::start();
    let login = encode(&["AUTH", "shop", &larder.tenant("shop")]);
    let stream = [&login, &encode(&["ECHO", "one"]), &b"ECHO two\r\n"[..]].concat();
    for config in every_suite(&larder) {
        for cut in 0..=stream.len() {
            let mut client = connect(&larder, &config);
            send_cut(&mut client, &stream, (cut, login.len()), Client::send_raw);
        }
    }
}

#[test]
fn every_byte_may_have_a_record_of_its_own() {
    let larder = Larder::start();
    let stream = format!("AUTH {}\r\nECHO one\r\nECHO two\r\n", larder.tenant("shop"));
    for config in every_suite(&larder) {
        let mut client = connect(&larder, &config);
        let bytes = stream.as_bytes().chunks(1);
        let all: Vec<_> = bytes.flat_map(|byte| records(&mut client, byte)).collect();
        client.tls().sock.write_all(&all).unwrap();
        assert_eq!(client.receive(), Reply::ok());
        expect_echoes(&mut client);
    }
}

#[test]
fn megabytes_may_follow_the_login() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let value: Vec<u8> = (0..3_000_000_u32).map(|n| (n % 251) as u8).collect();
    for (number, config) in every_suite(&larder).enumerate() {
        let key = format!("key{number}");
        let stream = [
            encode(&["AUTH", &token]),
            encode(&[b"SET", key.as_bytes(), &value]),
            encode(&["INCR", &format!("count{number}")]).repeat(40_000),
            encode(&["GET", &key]),
        ];
        let mut client = connect(&larder, &config);
        let all = records(&mut client, &stream.concat());
        let mut socket = client.tls().sock.try_clone().unwrap();
        let writer = thread::spawn(move || socket.write_all(&all).unwrap());

        assert_eq!(client.receive(), Reply::ok());
        assert_eq!(client.receive(), Reply::ok());
        for count in 1..=40_000 {
            assert_eq!(client.receive(), Reply::Integer(count));
        }
        assert_eq!(client.receive(), Reply::bulk(&value));
        writer.join().unwrap();
    }
}

#[test]
fn a_client_that_closes_behind_its_requests_gets_every_reply() {
    let larder = Larder::start();
    let stream = format!("AUTH {}\r\nECHO one\r\n", larder.tenant("shop"));
    for config in every_suite(&larder) {
        let mut client = connect(&larder, &config);
        let mut all = records(&mut client, stream.as_bytes());
        client.tls().conn.send_close_notify();
        all.extend(records(&mut client, b""));
        client.tls().sock.write_all(&all).unwrap();
        client.tls().sock.shutdown(Shutdown::Write).unwrap();
        assert_eq!(client.receive_until_closed(), b"+OK\r\n$3\r\none\r\n");
    }
}

#[test]
fn the_gateway_keeps_no_socket_that_it_has_handed_over() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let open_files = format!("/proc/{}/fd", larder.pid(Role::Gateway).unwrap());
    let count = || std::fs::read_dir(&open_files).unwrap().count();
    let before = count();
    let _clients: Vec<_> = (0..50).map(|_| larder.login(&token)).collect();
    wait_for("the sockets to go", || (count() <= before).then_some(()));
}

#[test]
fn a_login_gets_words_while_the_dataplane_is_down_and_works_once_it_is_up() {
    let mut larder = Larder::start();
    let token = larder.tenant("shop");
    larder.stop();
    let _gateway = larder.spawn("gateway");
    let config = Client::config(&larder.ca_path());
    let mut client =
        wait_for("the gateway", || Client::connect(larder.resp_address(), config.clone()).ok());

    client.send_raw(format!("AUTH {token}\r\nGET key\r\n").as_bytes());
    for _ in 0..2 {
        let expected = "LOADING Larder's dataplane is not running; try again";
        assert_eq!(client.receive().error(), expected);
    }
    let _dataplane = larder.spawn("dataplane");
    let mut client = larder.login_when_possible(&token);
    assert_eq!(client.call(&["GET", "key"]), Reply::Null);
}

#[test]
fn a_login_gets_words_while_the_dataplane_is_stuck_and_may_be_tried_again() {
    let larder = Larder::start_with(&["limits.login_timeout=5m"]);
    let token = larder.tenant("shop");
    let dataplane = larder.pid(Role::Dataplane).unwrap();
    let mut client = larder.connect();
    crate::support::freeze(dataplane);
    let expected = "LOADING Larder's dataplane is not answering; try again";
    assert_eq!(client.call(&["AUTH", &token]).error(), expected);

    kill(dataplane, Signal::SIGCONT).unwrap();
    assert_eq!(client.call(&["AUTH", &token]), Reply::ok());
    assert_eq!(client.call(&["GET", "key"]), Reply::Null);
}
