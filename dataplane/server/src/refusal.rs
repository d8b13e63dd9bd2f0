//! Why the dataplane will not serve a login, or not any longer.

use larder_protocol::resp::login::WRONGPASS;

/// Each text is a RESP error, fit for a connection that is being served.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("NOAUTH this connection's credential has been revoked")]
    Revoked,
    #[error("NOAUTH this connection's credential has expired")]
    Expired,
    #[error("NOAUTH this connection's tenant has been disabled")]
    Disabled,
    #[error("NOAUTH this connection's tenant has been deleted")]
    Deleted,
    #[error("LOADING the dataplane has not yet heard of this login from the console; try again")]
    Behind,
    #[error("LOADING the tenant's snapshot is being loaded into memory; try again")]
    Loading,
    #[error("ERR the server is shutting down")]
    Draining,
    #[error("ERR max number of clients reached: the server is at limits.max_connections")]
    Full,
    #[error("ERR max number of clients reached: the tenant is at its max_connections")]
    TenantFull,
}

impl Refusal {
    /// The answer to a login. A credential that no longer holds is a wrong one, as it is to the gateway.
    pub fn at_login(self) -> String {
        match self {
            Self::Revoked | Self::Expired | Self::Disabled | Self::Deleted => WRONGPASS.to_owned(),
            Self::Behind | Self::Loading | Self::Draining | Self::Full | Self::TenantFull => {
                self.to_string()
            }
        }
    }
}
