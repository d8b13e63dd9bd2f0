//! What the gateway cuts off a stream itself. Not a byte behind that may be lost.

#[path = "../../gateway/src/proxy.rs"]
mod proxy;
#[path = "../../gateway/src/tls/records.rs"]
#[allow(dead_code)]
mod records;

use std::io::Write;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::sync::LazyLock;

use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::runtime::{Builder, Runtime};

/// As much of the gateway's module as `proxy` needs.
pub mod socket {
    pub struct Accepted {
        pub socket: tokio::net::TcpStream,
        pub peer: String,
        pub local: String,
    }
}

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_current_thread().enable_io().build().unwrap());

pub fn records(data: &[u8]) {
    let ((size, data), mut seen) = (crate::choice(data), Vec::new());
    let (reads, stream) = crate::choice(data);
    RUNTIME.block_on(async {
        let mut records = records::Records::new(socket_with(stream));
        for _ in 0..reads {
            let mut space = vec![0; usize::from(size).pow(2) + 1];
            let len = records.read(&mut space).await.unwrap();
            seen.extend_from_slice(&space[..len]);
        }
        let (mut socket, held) = records.into_parts();
        seen.extend(held);
        socket.read_to_end(&mut seen).await.unwrap();
    });
    assert_eq!(seen, stream);
}

pub fn proxy_header(stream: &[u8]) {
    RUNTIME.block_on(async {
        let (peer, local, mut rest) = Default::default();
        let mut accepted = socket::Accepted { socket: socket_with(stream), peer, local };
        if let Ok(true) = proxy::unwrap(&mut accepted).await {
            accepted.socket.read_to_end(&mut rest).await.unwrap();
            let header_len = match stream {
                [b'P', ..] => stream.iter().position(|byte| *byte == b'\n').unwrap() + 1,
                _ => 16 + usize::from(u16::from_be_bytes([stream[14], stream[15]])),
            };
            assert_eq!(rest, stream[header_len..]);
        }
    });
}

/// A Unix socket in TCP's type, as the gateway has them too.
fn socket_with(stream: &[u8]) -> TcpStream {
    let (mut near, far) = UnixStream::pair().unwrap();
    near.write_all(stream).unwrap();
    far.set_nonblocking(true).unwrap();
    TcpStream::from_std(OwnedFd::from(far).into()).unwrap()
}
