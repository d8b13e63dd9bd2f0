//! Who may use the console: people and API tokens, each with a role.

pub mod passwords;
pub mod reset;
mod throttle;

use std::collections::BTreeSet;
use std::fmt;

use larder_link::ids::{TokenId, UnixMillis};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use throttle::Throttle;

/// Marks the API token that lies in the state folder.
pub const ADMIN_TOKEN_LABEL: &str = "admin.token";

/// An admin does everything, a viewer only reads, and an owner sees only the tenants given to them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Admin,
    Viewer,
    Owner,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Rights {
    pub role: Role,
    /// An owner's tenants. Empty for the other roles.
    pub tenants: BTreeSet<String>,
}

impl fmt::Display for Rights {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.role.fmt(f)?;
        for (index, tenant) in self.tenants.iter().enumerate() {
            write!(f, "{}{tenant}", if index == 0 { " of " } else { ", " })?;
        }
        Ok(())
    }
}

/// Never reused, so a name used again inherits nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PersonId(pub i64);

pub struct Person {
    pub id: PersonId,
    pub name: String,
    pub password_hash: String,
    /// The next login must replace it.
    pub password_is_one_time: bool,
    pub rights: Rights,
    pub created: UnixMillis,
    pub last_login: Option<UnixMillis>,
}

/// An API token, without its secret.
pub struct ApiToken {
    pub id: TokenId,
    pub label: String,
    pub rights: Rights,
    pub created: UnixMillis,
    pub expires: Option<UnixMillis>,
    pub last_used: Option<UnixMillis>,
}
