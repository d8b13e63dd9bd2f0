//! The admin's API token and password, and the first tenant with its token.

use std::io::ErrorKind;
use std::path::PathBuf;

use larder_link::folder::StateFolder;
use larder_link::ids::UnixMillis;
use larder_link::password;
use larder_link::state::Scope;
use larder_link::stored::{self, PRIVATE, StoredError};
use larder_link::text::{self, TextError};
use larder_link::token::Token;
use zeroize::Zeroizing;

use crate::people::passwords;
use crate::store::{self, Desired, Details, Kind, Store, Transaction};
use crate::tenant::TenantConfig;

pub const ADMIN: &str = "admin";
pub const FIRST_TENANT: &str = "default";
const FIRST_TOKEN_LABEL: &str = "first start";

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot set up the database: {0}")]
    Store(#[from] store::Error),
    #[error("cannot read {}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: TextError },
    #[error(transparent)]
    Stored(#[from] StoredError),
}

/// What is shown once, and kept only as hashes.
pub struct Secrets {
    pub password: Zeroizing<String>,
    pub token: Token,
}

/// Returns the state to start from, and new secrets unless an earlier start has shown its own.
pub async fn prepare(
    store: &Store,
    folder: &StateFolder,
) -> Result<(Desired, Option<Secrets>), Error> {
    let mut change = store.begin().await?;
    admin_token(&mut change, folder).await?;
    let secrets = if change.welcomed().await? {
        None
    } else {
        Some(Secrets {
            password: admin_password(&mut change).await?,
            token: first_token(&mut change).await?,
        })
    };
    Ok((change.commit().await?, secrets))
}

/// Replaces `admin.token` unless it holds a token that works. That also mends a start that was
/// killed between writing the file and committing.
async fn admin_token(change: &mut Transaction, folder: &StateFolder) -> Result<(), Error> {
    let path = folder.admin_token();
    let saved = match text::read(&path) {
        Ok(text) => Zeroizing::new(text).trim().parse().ok(),
        Err(TextError::Io(cause)) if cause.kind() != ErrorKind::NotFound => {
            let cause = cause.into();
            return Err(Error::Unreadable { path, cause });
        }
        Err(_) => None,
    };
    if let Some(token) = saved
        && change.is_api_token(&token).await?
    {
        return Ok(());
    }
    let token = Token::generate();
    if change.replace_admin_token(&token).await? {
        tracing::warn!("admin.token was missing or changed: wrote a new one, and revoked the old");
    }
    let line = Zeroizing::new([token.reveal().as_str(), "\n"].concat());
    Ok(stored::write(&path, line.as_bytes(), PRIVATE)?)
}

async fn admin_password(change: &mut Transaction) -> Result<Zeroizing<String>, Error> {
    let password = passwords::generate();
    let hash = password::hash(password.as_bytes());
    change.set_admin_password(ADMIN, &hash).await?;
    Ok(password)
}

/// A token that an earlier start made but never showed is of use to nobody, and is replaced.
async fn first_token(change: &mut Transaction) -> Result<Token, store::Error> {
    let tenant = match change.tenant(FIRST_TENANT).await? {
        Some(tenant) => tenant,
        None => {
            let name = FIRST_TENANT.parse().expect("the name is valid");
            change.insert_tenant(&name, TenantConfig::default()).await?
        }
    };
    for (id, details) in change.credentials(tenant.id).await? {
        if details.label.as_deref() == Some(FIRST_TOKEN_LABEL) {
            change.delete_credential(id).await?;
        }
    }
    let details = Details {
        kind: Kind::Token,
        label: Some(FIRST_TOKEN_LABEL.into()),
        scope: Scope::ReadWrite,
        created: UnixMillis::now(),
        expires: None,
        last_used: None,
    };
    change.issue_token(tenant.id, &details).await
}
