//! The tenants and tokens in force, and the check of a login against them.

use std::collections::HashMap;
use std::path::PathBuf;

use larder_link::handoff::Grant;
use larder_link::ids::{Revision, TokenId, UnixMillis};
use larder_link::state::{GatewayState, Scope};
use larder_link::stored::{self, StoredError};
use larder_link::token::Token;
use parking_lot::{Mutex, RwLock};

use crate::refusal::{Denial, Refusal};

pub struct Directory {
    /// `None` until there has been a state. Every token would look wrong, so none is judged.
    index: RwLock<Option<Index>>,
    /// Locked for the whole of a change, so that memory and disk end up with the same state.
    file: Mutex<PathBuf>,
}

impl Directory {
    /// Starts from the state that was last applied, so that logins work without the console.
    pub fn open(file: PathBuf) -> Result<Self, StoredError> {
        let state = match stored::load(&file) {
            Err(StoredError::Damaged { path, cause }) => {
                let path = path.display();
                tracing::warn!(%path, %cause, "the stored state is damaged; waiting for the console");
                None
            }
            other => other?,
        };
        Ok(Self { index: RwLock::new(state.map(Index::new)), file: Mutex::new(file) })
    }

    /// Puts `state` in force and then on disk, where it blocks. A full disk delays no revocation.
    pub fn apply(&self, state: GatewayState) -> Result<(), StoredError> {
        let file = self.file.lock();
        let index = Index::new(state.clone());
        *self.index.write() = Some(index);
        stored::save(&file, &state)
    }

    pub fn revision(&self) -> Option<Revision> {
        self.index.read().as_ref().map(|index| index.state.revision)
    }

    /// Checks a login. The current span learns the tenant once the token is known to be its own.
    pub fn check(&self, user: Option<&[u8]>, secret: &[u8]) -> Result<Grant, Refusal> {
        let index = self.index.read();
        let index = index.as_ref().ok_or(Refusal::NoState)?;
        Ok(index.check(user, secret, UnixMillis::now())?)
    }

    /// The grant of a plain connection that has not logged in.
    pub fn plain_grant(&self, name: &str) -> Result<Grant, Refusal> {
        let index = self.index.read();
        let state = &index.as_ref().ok_or(Refusal::NoState)?.state;
        let tenant = state.tenants.iter().find(|tenant| tenant.name == name && tenant.enabled);
        Ok(Grant {
            tenant: tenant.ok_or(Refusal::NoPlainTenant)?.id,
            token: None,
            scope: Scope::ReadWrite,
            expires: None,
            revision: state.revision,
        })
    }
}

struct Index {
    state: GatewayState,
    /// Each token's place in `state`: which tenant, and which of its tokens.
    tokens: HashMap<TokenId, (usize, usize)>,
}

impl Index {
    fn new(state: GatewayState) -> Self {
        let mut tokens = HashMap::new();
        for (owner, tenant) in state.tenants.iter().enumerate() {
            for (place, token) in tenant.tokens.iter().enumerate() {
                tokens.insert(token.id, (owner, place));
            }
        }
        Self { state, tokens }
    }

    fn check(&self, user: Option<&[u8]>, secret: &[u8], now: UnixMillis) -> Result<Grant, Denial> {
        let token = Token::parse(secret).map_err(|_| Denial::NotAToken)?;
        let id = token.id();
        let &(owner, place) = self.tokens.get(&id).ok_or(Denial::UnknownToken(id))?;
        let tenant = &self.state.tenants[owner];
        let record = &tenant.tokens[place];
        if !token.matches(&record.hash) {
            return Err(Denial::WrongSecret(id));
        }
        tracing::Span::current().record("tenant", tenant.name.as_str());
        if user.is_some_and(|user| user != b"default" && user != tenant.name.as_bytes()) {
            return Err(Denial::WrongUser(id));
        }
        if record.expires.is_some_and(|expires| expires <= now) {
            return Err(Denial::Expired(id));
        }
        if !tenant.enabled {
            return Err(Denial::Disabled(id));
        }
        Ok(Grant {
            tenant: tenant.id,
            token: Some(id),
            scope: record.scope,
            expires: record.expires,
            revision: self.state.revision,
        })
    }
}
