//! How a value is stored.

use std::time::Duration;

use crate::access::Access;
use crate::value::Meta;

/// For [`Cache::set_with`](crate::Cache::set_with). By default a value is stored whether the key
/// exists or not, with no TTL and no flags.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct SetOptions {
    /// Whether the key must exist, or must not.
    pub(super) exists: Option<bool>,
    ttl: Option<Duration>,
    flags: u32,
}

impl SetOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Stores only if the key does not exist, like Redis's `NX`.
    pub fn if_absent(self) -> Self {
        Self { exists: Some(false), ..self }
    }

    /// Stores only if the key exists, like Redis's `XX`.
    pub fn if_present(self) -> Self {
        Self { exists: Some(true), ..self }
    }

    /// The item expires after `ttl`, rounded up to a millisecond.
    pub fn ttl(self, ttl: Duration) -> Self {
        Self { ttl: Some(ttl), ..self }
    }

    /// A number to keep beside the value, as memcached's clients do to name its format.
    pub fn flags(self, flags: u32) -> Self {
        Self { flags, ..self }
    }

    #[inline]
    pub(super) fn meta(&self, access: &Access<'_>) -> Meta {
        let millis = |ttl: Duration| ttl.as_nanos().div_ceil(1_000_000);
        let expires = self.ttl.map(|ttl| u128::from(access.now()) + millis(ttl));
        let expires = expires.map(|at| at.min(i64::MAX as u128) as u64);
        Meta { expires, flags: self.flags, cas: 0 }
    }
}
