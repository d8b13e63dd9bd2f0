//! Finds a port that cannot be used before anything has started, so that it is the only thing reported.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener};

use larder_link::folder::Role;
use larder_link::settings::Settings;
use larder_link::systemd::Inherited;

/// Checks that these roles could listen, all at once.
pub fn check(settings: &Settings, roles: &[Role], inherited: &Inherited) -> Result<(), PortError> {
    let mut held: Vec<(&str, SocketAddr, TcpListener)> = Vec::new();
    for (key, address) in settings.listen.addresses() {
        let role = if key == "listen.console" { Role::Console } else { Role::Gateway };
        if !roles.contains(&role) || inherited.has(key) {
            continue;
        }
        match TcpListener::bind(address) {
            Ok(listener) => held.push((key, address, listener)),
            Err(cause) => {
                let rival = held.iter().find(|(_, held, _)| held.port() == address.port());
                return Err(match (cause.kind(), rival) {
                    (ErrorKind::AddrInUse, Some((other, ..))) => {
                        PortError::Shared { key, other, address }
                    }
                    (ErrorKind::AddrInUse, None) => PortError::Taken { key, address },
                    _ => PortError::Unusable { key, address, cause },
                });
            }
        }
    }
    Ok(())
}

#[derive(Debug, thiserror::Error)]
pub enum PortError {
    #[error(
        "{address} is already in use; stop what listens there, or choose another with --set {key}=ADDRESS:PORT"
    )]
    Taken { key: &'static str, address: SocketAddr },
    #[error("{other} and {key} both use port {}; give each its own", address.port())]
    Shared { key: &'static str, other: &'static str, address: SocketAddr },
    #[error("cannot listen on {address}: {cause}; choose another with --set {key}=ADDRESS:PORT")]
    Unusable { key: &'static str, address: SocketAddr, cause: io::Error },
}
