//! Loopback ports that no other test can take.

use std::net::SocketAddr;
use std::os::fd::{AsRawFd, OwnedFd};

use nix::sys::socket::{
    AddressFamily, SockFlag, SockType, SockaddrIn, bind, getsockname, setsockopt, socket, sockopt,
};

/// A socket that is bound and does not listen. The kernel gives its port to nobody who asks for
/// any free one, even while a server restarts, yet lets a server that names the port listen on it.
pub struct Port {
    pub address: SocketAddr,
    _reservation: OwnedFd,
}

impl Port {
    pub fn reserve() -> Self {
        let socket =
            socket(AddressFamily::Inet, SockType::Stream, SockFlag::SOCK_CLOEXEC, None).unwrap();
        bind(socket.as_raw_fd(), &SockaddrIn::new(127, 0, 0, 1, 0)).unwrap();
        setsockopt(&socket, sockopt::ReuseAddr, &true).unwrap();
        let address: SockaddrIn = getsockname(socket.as_raw_fd()).unwrap();
        Self { address: SocketAddr::V4(address.into()), _reservation: socket }
    }
}
