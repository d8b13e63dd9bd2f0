//! A new password for someone who has lost theirs, while no console runs.

use std::path::PathBuf;

use larder_link::folder::{RoleLock, StateFolder};
use zeroize::Zeroizing;

use super::{Role, passwords};
use crate::audit::Entry;
use crate::store::{self, Store};

#[derive(Debug, thiserror::Error)]
pub enum ResetError {
    #[error("there is no person with the name {name:?}; the admins are {}", admins.join(", "))]
    Nobody { name: String, admins: Vec<String> },
    #[error("cannot use the database {}: {cause}", path.display())]
    Database { path: PathBuf, cause: store::Error },
}

/// Ends the person's sessions too. The console's lock makes this the database's only user.
pub fn reset_password(
    folder: &StateFolder,
    _console: &RoleLock,
    name: &str,
    password: Zeroizing<String>,
    is_one_time: bool,
) -> Result<(), ResetError> {
    let path = folder.database();
    let resetting = || {
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let store = Store::open(&path).await?;
            let outcome = reset(&store, name, password, is_one_time).await;
            store.close().await;
            outcome
        })
    };
    resetting().map_err(|cause| ResetError::Database { path: path.clone(), cause })?
}

async fn reset(
    store: &Store,
    name: &str,
    password: Zeroizing<String>,
    is_one_time: bool,
) -> Result<Result<(), ResetError>, store::Error> {
    let mut change = store.begin().await?;
    let Some(person) = change.person(name).await? else {
        let people = change.people().await?.into_iter();
        let admins = people.filter(|person| person.rights.role == Role::Admin);
        let admins = admins.map(|person| person.name).collect();
        return Ok(Err(ResetError::Nobody { name: name.into(), admins }));
    };
    change.set_password(person.id, &passwords::hash(password).await?, is_one_time).await?;
    change.end_sessions(person.id, None).await?;
    let detail = Some(format!("{}: a new password", person.name));
    change.append_audit(&Entry { detail, ..Entry::new("(host)", None, "person.update") }).await?;
    change.save().await.map(Ok)
}
