//! The audit log: who changed what, and who logged in.
//!
//! A request carries the draft of its entry from the guard to its commit, which stores the two
//! together. So no route can forget its entry, and a handler only adds what it alone knows.

use std::cell::RefCell;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::store::{self, Store, Transaction};

tokio::task_local! {
    static DRAFT: RefCell<Option<Entry>>;
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Entry {
    /// A person's name, `token ID (LABEL)`, `(host)` or `(unknown)`.
    pub actor: String,
    pub address: Option<String>,
    /// The id of the route's operation.
    pub action: String,
    pub tenant: Option<String>,
    pub detail: Option<String>,
    pub outcome: Outcome,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = AuditOutcome)]
pub enum Outcome {
    Done,
    Refused,
}

impl Entry {
    pub fn new(actor: &str, address: Option<IpAddr>, action: &str) -> Self {
        Self {
            actor: actor.into(),
            address: address.map(|address| address.to_canonical().to_string()),
            action: action.into(),
            tenant: None,
            detail: None,
            outcome: Outcome::Done,
        }
    }

    pub fn refused(self, reason: &str) -> Self {
        Self { detail: Some(reason.into()), outcome: Outcome::Refused, ..self }
    }

    /// For what has no transaction of its own. It has happened, so a failure can only be logged.
    pub async fn record(self, store: &Store) {
        let recording = async {
            let mut change = store.begin().await?;
            change.append_audit(&self).await?;
            change.save().await
        };
        if let Err(error) = recording.await {
            tracing::error!(%error, self.actor, self.action, "cannot write to the audit log");
        }
    }
}

/// Runs a request, and gives `draft` back unless a commit has stored it or it was skipped.
pub async fn drafting<T>(draft: Entry, request: impl Future<Output = T>) -> (T, Option<Entry>) {
    DRAFT.scope(RefCell::new(Some(draft)), async { (request.await, take()) }).await
}

/// Says what this request changes. It has no effect after the commit, and must hold no secret.
pub fn note(detail: impl Into<String>) {
    amend(|draft| draft.detail = Some(detail.into()).filter(|detail| !detail.is_empty()));
}

/// Names the tenant of a request whose path does not.
pub fn about(tenant: &str) {
    amend(|draft| draft.tenant = Some(tenant.into()));
}

/// For a request that changes nothing after all.
pub fn skip() {
    take();
}

/// Adds this request's entry to the transaction that holds its change.
pub async fn include(change: &mut Transaction) -> Result<(), store::Error> {
    match take() {
        Some(entry) => change.append_audit(&entry).await,
        None => Ok(()),
    }
}

fn take() -> Option<Entry> {
    DRAFT.try_with(RefCell::take).ok().flatten()
}

fn amend(edit: impl FnOnce(&mut Entry)) {
    let _ = DRAFT.try_with(|draft| draft.borrow_mut().as_mut().map(edit));
}
