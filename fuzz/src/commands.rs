//! A whole connection to a real worker, which reaches the parsers of each command's arguments:
//! options, ranges, cursors, scores and long doubles. The server has to close it in the end.

use std::io::{ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::process;
use std::sync::LazyLock;

use larder_engine::Cache;
use larder_link::handoff::Port;
use larder_server::embedded::Embedded;

/// Something of each type, in place of what the last input left.
const START: &[u8] = b"FLUSHALL\r\nMSET s text n 10\r\nHSET h a 1 b x\r\nRPUSH l a b a\r\n\
    SADD e a b 1\r\nZADD z 1 a 2 b inf c\r\n";

/// They would have the target wait, or outlast the connection. Scripts have their own.
const SKIPPED: [&[u8]; 2] = [b"pause", b"eval"];

/// Some replies have no end, such as that of `SRANDMEMBER`.
const MOST_READ: u64 = 256 << 10;

struct Server {
    addresses: [SocketAddr; 2],
    _running: (Embedded, Cache),
}

static SERVER: LazyLock<Server> = LazyLock::new(|| {
    let ports = [Port::Resp, Port::Memcache];
    let name = |port| format!("larder-fuzz-{}-{port:?}", process::id());
    let addresses = ports.map(|port| SocketAddr::from_abstract_name(name(port)).unwrap());
    let listeners = addresses.iter().map(|it| UnixListener::bind_addr(it).unwrap().into());
    let cache = Cache::builder(4 << 20).build().unwrap();
    let server = Embedded::start(&cache, listeners.zip(ports).collect(), 1).unwrap();
    Server { addresses, _running: (server, cache) }
});

pub fn run(input: &[u8]) {
    let (choice, requests) = crate::choice(input);
    let has = |word: &[u8]| requests.windows(word.len()).any(|it| it.eq_ignore_ascii_case(word));
    match choice {
        _ if SKIPPED.into_iter().any(has) => {}
        b'm' => visit(1, requests),
        b'h' => visit(0, requests),
        _ => visit(0, &[START, requests].concat()),
    }
}

fn visit(port: usize, requests: &[u8]) {
    let mut socket = UnixStream::connect_addr(&SERVER.addresses[port]).unwrap();
    let outcome = socket.write_all(requests).and_then(|()| {
        socket.shutdown(Shutdown::Write)?;
        socket.take(MOST_READ).read_to_end(&mut Vec::new())
    });
    if let Err(error) = outcome {
        assert!(matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset));
    }
}
