//! Listening sockets that systemd holds, so that clients wait through a restart.

use std::net::{SocketAddr, TcpListener};
use std::{env, io};

use listenfd::ListenFd;
use nix::sys::socket::{getsockopt, sockopt::AcceptConn};

use crate::folder::Role;

/// The sockets that this process was started with, each with the setting that it stands for.
#[derive(Debug, Default)]
pub struct Inherited(Vec<(&'static str, SocketAddr, TcpListener)>);

#[derive(Debug, thiserror::Error)]
pub enum InheritError {
    #[error(
        "the {role} was given a socket named {name:?}; its FileDescriptorName= must be {expected}"
    )]
    Name { role: Role, name: String, expected: String },
    #[error(
        "two sockets are named {0:?}; to change an address, put an empty ListenStream= before it"
    )]
    Twice(String),
    #[error("the socket named {name:?} must be a TCP listener, with Accept=no: {cause}")]
    Kind { name: String, cause: io::Error },
}

impl Inherited {
    /// The `FileDescriptorName=` of each socket, its setting, and who accepts on it.
    pub const SOCKETS: [(&str, &str, Role); 3] = [
        ("resp", "listen.resp", Role::Gateway),
        ("memcache", "listen.memcache", Role::Gateway),
        ("console", "listen.console", Role::Console),
    ];

    /// Call it before the process has other threads, since it changes the environment.
    pub fn claim(role: Role) -> Result<Self, InheritError> {
        let names = env::var("LISTEN_FDNAMES").unwrap_or_default();
        let (mut names, mut passed) = (names.split(':'), ListenFd::from_env());
        let ours = || Self::SOCKETS.into_iter().filter(|(.., owner)| *owner == role);
        let mut inherited = Self::default();
        for index in 0..passed.len() {
            let name = names.next().unwrap_or_default().to_owned();
            let Some((_, key, _)) = ours().find(|(known, ..)| *known == name) else {
                let expected = ours().map(|(name, ..)| name.to_owned());
                let expected = expected.reduce(|all, next| format!("{all} or {next}"));
                let expected = expected.unwrap_or_else(|| "another service's".into());
                return Err(InheritError::Name { role, name, expected });
            };
            if inherited.has(key) {
                return Err(InheritError::Twice(name));
            }
            let (address, listener) =
                listener(&mut passed, index).map_err(|cause| InheritError::Kind { name, cause })?;
            inherited.0.push((key, address, listener));
        }
        Ok(inherited)
    }

    pub fn addresses(&self) -> impl Iterator<Item = (&'static str, SocketAddr)> {
        self.0.iter().map(|(key, address, _)| (*key, *address))
    }

    pub fn has(&self, key: &str) -> bool {
        self.addresses().any(|(held, _)| held == key)
    }

    /// The listener for a setting. It does not block.
    pub fn take(&mut self, key: &str) -> Option<TcpListener> {
        let index = self.addresses().position(|(held, _)| held == key)?;
        Some(self.0.swap_remove(index).2)
    }
}

fn listener(passed: &mut ListenFd, index: usize) -> io::Result<(SocketAddr, TcpListener)> {
    let listener = passed.take_tcp_listener(index)?.ok_or(io::ErrorKind::NotFound)?;
    if !getsockopt(&listener, AcceptConn)? {
        return Err(io::Error::other("it does not listen"));
    }
    listener.set_nonblocking(true)?;
    Ok((listener.local_addr()?, listener))
}
