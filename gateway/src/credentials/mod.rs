//! The tenants and credentials in force, and the check of a login against them.

mod index;
mod passwords;
mod throttle;
mod uses;

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;

use larder_link::folder::StateFolder;
use larder_link::handoff::Grant;
use larder_link::ids::Revision;
use larder_link::source::Source;
use larder_link::state::{GatewayState, GatewayTenant, Scope};
use larder_link::stored::{self, StoredError};
use larder_link::token::Token;
use parking_lot::{Mutex, RwLock};

use crate::refusal::{Denial, Refusal};
use index::Index;
use passwords::Passwords;
pub use throttle::Throttle;
use uses::Uses;

pub struct Directory {
    pub uses: Uses,
    /// `None` until there has been a state. Every token would look wrong, so none is judged.
    index: RwLock<Option<Arc<Index>>>,
    /// Locked for the whole of a change, so that memory and disk end up with the same state.
    file: Mutex<PathBuf>,
    passwords: Passwords,
}

impl Directory {
    /// Starts from the state that was last applied, so that logins work without the console.
    pub fn open(folder: &StateFolder) -> Result<Self, StoredError> {
        let file = folder.gateway_state();
        let state = match stored::load(&file) {
            Err(StoredError::Damaged { path, cause }) => {
                let path = path.display();
                tracing::warn!(%path, %cause, "the stored state is damaged; waiting for the console");
                None
            }
            other => other?,
        };
        Ok(Self {
            uses: Uses::open(folder.gateway_uses()),
            index: RwLock::new(state.map(Index::new).map(Arc::new)),
            file: Mutex::new(file),
            passwords: Passwords::default(),
        })
    }

    /// Puts `state` in force and then on disk, where it blocks. A full disk delays no revocation.
    pub fn apply(&self, state: GatewayState) -> Result<(), StoredError> {
        let file = self.file.lock();
        let index = Arc::new(Index::new(state));
        *self.index.write() = Some(Arc::clone(&index));
        let ids: HashSet<_> = index.state.tenants.iter().flat_map(GatewayTenant::ids).collect();
        self.uses.retain(|id| ids.contains(&id));
        self.passwords.retain(|id| ids.contains(&id));
        stored::save(&file, &index.state)
    }

    pub fn revision(&self) -> Option<Revision> {
        self.index().ok().map(|index| index.state.revision)
    }

    pub fn has_certificates(&self) -> bool {
        self.index().is_ok_and(|index| index.has_certificates())
    }

    /// Checks a token or a password. Only a password may have to wait.
    pub async fn check(
        &self,
        source: Source,
        user: Option<&[u8]>,
        secret: &[u8],
    ) -> Result<Grant, Refusal> {
        let grant = match Token::parse(secret) {
            Ok(token) => self.index()?.check_token(user, &token)?,
            Err(_) => self.check_password(source, user.unwrap_or(b"default"), secret).await?,
        };
        Ok(self.used(grant))
    }

    pub fn check_certificate(&self, der: &[u8]) -> Result<Grant, Refusal> {
        Ok(self.used(self.index()?.check_certificate(der)?))
    }

    /// The grant of a plain connection that has not logged in.
    pub fn plain_grant(&self, name: &str) -> Result<Grant, Refusal> {
        let index = self.index()?;
        let tenant = index.tenant(name.as_bytes()).filter(|tenant| tenant.enabled);
        Ok(Grant {
            tenant: tenant.ok_or(Refusal::NoPlainTenant)?.id,
            token: None,
            scope: Scope::ReadWrite,
            expires: None,
            revision: index.state.revision,
        })
    }

    async fn check_password(
        &self,
        source: Source,
        user: &[u8],
        sent: &[u8],
    ) -> Result<Grant, Refusal> {
        let stored = self.index()?.tenant(user).and_then(|tenant| tenant.password.clone());
        let stored = stored.ok_or(Denial::NotAToken)?;
        let is_right = self.passwords.is_right(source, &stored, sent).await;
        // The state may have changed during the wait.
        let index = self.index()?;
        match index.tenant(user) {
            Some(tenant) if is_right && tenant.password.as_ref() == Some(&stored) => {
                Ok(index.grant(tenant, &stored)?)
            }
            _ => Err(Denial::WrongPassword(user.escape_ascii().to_string()).into()),
        }
    }

    fn used(&self, grant: Grant) -> Grant {
        grant.token.inspect(|id| self.uses.record(*id));
        grant
    }

    fn index(&self) -> Result<Arc<Index>, Refusal> {
        self.index.read().clone().ok_or(Refusal::NoState)
    }
}
