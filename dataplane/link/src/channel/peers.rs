//! Who may be at the other end of a channel.

use std::os::fd::AsFd;

use nix::unistd::{User, geteuid};

use super::Error;
use crate::folder::Role;

/// The users whose processes are trusted. The default is this process's user, and root.
#[derive(Clone, Debug)]
pub struct Peers {
    users: Vec<u32>,
    /// The role whose system user is trusted too.
    role: Option<Role>,
}

impl Default for Peers {
    fn default() -> Self {
        Self::only([geteuid().as_raw(), 0])
    }
}

impl Peers {
    /// Trusts exactly these user ids.
    pub fn only(users: impl Into<Vec<u32>>) -> Self {
        Self { users: users.into(), role: None }
    }

    /// The default, and the user that systemd runs `role` as, such as `larder-console`.
    pub fn of(role: Role) -> Self {
        Self { role: Some(role), ..Self::default() }
    }

    /// Asks the kernel who is at the other end of `socket`.
    pub(super) fn check(&self, socket: &impl AsFd) -> Result<(), Error> {
        let user = user_behind(socket).map_err(std::io::Error::from)?;
        if self.users.contains(&user) || self.system_user() == Some(user) {
            Ok(())
        } else {
            Err(Error::Stranger(user))
        }
    }

    fn system_user(&self) -> Option<u32> {
        let user = User::from_name(&format!("larder-{}", self.role?)).ok()??;
        Some(user.uid.as_raw())
    }
}

#[cfg(target_os = "linux")]
fn user_behind(socket: &impl AsFd) -> nix::Result<u32> {
    use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
    Ok(getsockopt(socket, PeerCredentials)?.uid())
}

#[cfg(not(target_os = "linux"))]
fn user_behind(socket: &impl AsFd) -> nix::Result<u32> {
    Ok(nix::unistd::getpeereid(socket)?.0.as_raw())
}
