//! Who may be at the other end of a channel.

use std::os::fd::AsFd;

use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use nix::unistd::geteuid;

use super::Error;

/// The users whose processes are trusted. The default is this process's user, and root.
#[derive(Clone, Debug)]
pub struct Peers {
    users: Vec<u32>,
}

impl Default for Peers {
    fn default() -> Self {
        Self::only([geteuid().as_raw(), 0])
    }
}

impl Peers {
    /// Trusts exactly these user ids.
    pub fn only(users: impl Into<Vec<u32>>) -> Self {
        Self { users: users.into() }
    }

    /// Asks the kernel who is at the other end of `socket`.
    pub(super) fn check(&self, socket: &impl AsFd) -> Result<(), Error> {
        let peer = getsockopt(socket, PeerCredentials).map_err(std::io::Error::from)?;
        if self.users.contains(&peer.uid()) { Ok(()) } else { Err(Error::Stranger(peer.uid())) }
    }
}
