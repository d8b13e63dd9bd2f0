//! A program and its clients share one cache.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::Duration;

use larder_engine::{Cache, Policy, SetOptions};
use larder_serve::Server;

const PATIENCE: Option<Duration> = Some(Duration::from_secs(60));

#[track_caller]
fn check(stream: &mut (impl Read + Write), request: &str, reply: &str) {
    stream.write_all(request.as_bytes()).unwrap();
    let mut came = vec![0; reply.len()];
    stream.read_exact(&mut came).unwrap();
    assert_eq!(String::from_utf8_lossy(&came), reply);
}

fn until_closed(stream: &mut impl Read) -> String {
    let mut rest = String::new();
    stream.read_to_string(&mut rest).unwrap();
    rest
}

#[test]
fn all_three_protocols_share_the_programs_items_until_the_server_is_dropped() {
    let cache = Cache::builder(8 << 20).policy(Policy::None).build().unwrap();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("memcache.sock");
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let builder =
        Server::builder(&cache).resp(listener).memcache(UnixListener::bind(&path).unwrap());
    let server = builder.workers(2).start().unwrap();
    let [mut resp, mut http] = [(); 2].map(|()| TcpStream::connect(address).unwrap());
    let mut memcache = UnixStream::connect(&path).unwrap();
    for stream in [&resp, &http] {
        stream.set_read_timeout(PATIENCE).unwrap();
    }
    memcache.set_read_timeout(PATIENCE).unwrap();

    cache.set_with("k", "a", SetOptions::new().flags(7)).unwrap();
    check(&mut resp, "APPEND k b\r\n", ":2\r\n");
    check(&mut memcache, "get k\r\n", "VALUE k 7 2\r\nab\r\nEND\r\n");
    let post = "POST /k HTTP/1.1\r\nContent-Length: 1\r\n\r\nc";
    check(&mut http, post, "HTTP/1.1 204 No Content\r\n\r\n");
    assert_eq!(cache.get("k").as_deref(), Some(&b"c"[..]));
    check(&mut memcache, "nonsense\r\n", "ERROR\r\n");

    let counters = server.counters();
    assert_eq!((counters.connections, counters.total_connections), (3, 3));
    assert_eq!((counters.requests, counters.errors), (4, 1));
    assert_eq!((counters.bytes_in, counters.bytes_out), (69, 60));

    check(&mut resp, "CONFIG GET maxmemory\r\n", "*2\r\n$9\r\nmaxmemory\r\n$7\r\n8388608\r\n");
    let policy = "*2\r\n$16\r\nmaxmemory-policy\r\n$10\r\nnoeviction\r\n";
    check(&mut resp, "CONFIG GET maxmemory-policy\r\n", policy);
    check(&mut resp, "AUTH secret\r\n", "-ERR this server has no logins");

    memcache.write_all(b"ms last 1\r\nx\r\n").unwrap();
    drop(server);
    assert_eq!(until_closed(&mut memcache), "HD\r\n");
    assert_eq!(until_closed(&mut http), "");
    assert!(UnixStream::connect(&path).is_err());
    assert_eq!(cache.get("last").as_deref(), Some(&b"x"[..]));
}

#[test]
fn a_server_without_a_listener_or_a_worker_is_refused() {
    let cache = Cache::builder(8 << 20).build().unwrap();
    let refusal = Server::builder(&cache).start().unwrap_err();
    assert!(refusal.to_string().contains("needs a listener"));
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let refusal = Server::builder(&cache).resp(listener).workers(0).start().unwrap_err();
    assert!(refusal.to_string().contains("from 1 to"));
}
