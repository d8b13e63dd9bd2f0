//! What stands before every route that needs a login: its role rule, and its audit entry.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use axum::extract::{RawPathParams, Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::{Extension, RequestExt};
use larder_link::token::Token;
use serde::Serialize;
use tokio::sync::Semaphore;

use super::recheck::Recheck;
use super::{Caller, Problem, tenants};
use crate::audit::{self, Entry};
use crate::console::Console;
use crate::https::ClientAddress;
use crate::people::Role;
use crate::tenant::TenantName;

/// A write runs to its end though its client hangs up, so connections do not bound them.
static WRITES: Semaphore = Semaphore::const_new(256);

/// Who may use a route. Under `/tenants/{name}`, an owner finds only their own tenants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Access {
    /// Needs no login, and writes its own audit entries.
    Public,
    /// Every role. A route that is not about one tenant filters with [`Caller::may_see`].
    Read,
    /// Admins and viewers.
    ReadAll,
    /// Admins, and the tenant's owners.
    Manage,
    Admin,
}

impl Access {
    /// Whom the route is for, if not for `role`.
    fn excludes(self, role: Role) -> Option<&'static str> {
        match (self, role) {
            (Self::ReadAll, Role::Owner) => Some("an admin or a viewer"),
            (Self::Manage, Role::Viewer) => Some("an admin or an owner of the tenant"),
            (Self::Admin, Role::Viewer | Role::Owner) => Some("an admin"),
            _ => None,
        }
    }
}

pub struct Rule {
    pub console: Arc<Console>,
    pub access: Access,
    pub action: String,
    /// Whether the path's `name` is a tenant's.
    pub names_tenant: bool,
}

/// The request's body is not read before it has passed.
pub async fn guard(
    State(rule): State<Arc<Rule>>,
    Extension(ClientAddress(address)): Extension<ClientAddress>,
    mut request: Request,
    next: Next,
) -> Response {
    let changes = rule.console.changes.load(Relaxed);
    let caller: Caller = match request.extract_parts_with_state(&rule.console).await {
        Ok(caller) => caller,
        Err(problem) => return problem.into_response(),
    };
    let writes = !request.method().is_safe();
    let tenant = if rule.names_tenant { Some(tenant_of(&mut request).await) } else { None };
    let mut entry = Entry::new(&caller.name, Some(address.ip()), &rule.action);
    entry.tenant = tenant.clone().filter(|name| is_fit_to_keep(name));

    if let Some((reason, problem)) = refusal(rule.access, &caller, tenant.as_deref()) {
        if writes {
            entry.refused(reason).record(&rule.console.store).await;
        }
        return problem.into_response();
    }
    let serving = async move {
        let (request, mut lost) = Recheck::watch(request, Arc::clone(&rule), tenant, changes);
        let (response, entry) = audit::drafting(entry, next.run(request)).await;
        if let Ok(problem) = lost.try_recv() {
            return problem.into_response();
        }
        let entry = entry.filter(|entry| writes || entry.detail.is_some());
        if let Some(entry) = entry.filter(|_| response.status().is_success()) {
            entry.record(&rule.console.store).await;
        }
        response
    };
    if !writes {
        return serving.await;
    }
    // A client that hangs up cancels its request. That must not part a deed from its entry.
    let turn = WRITES.acquire().await;
    let served = tokio::spawn(async move { (serving.await, turn).0 }).await;
    served.unwrap_or_else(|_| {
        let detail = "the request failed; the console's log says why";
        Problem::new(StatusCode::INTERNAL_SERVER_ERROR, detail).into_response()
    })
}

/// What the audit log and the caller are told.
pub fn refusal(
    access: Access,
    caller: &Caller,
    tenant: Option<&str>,
) -> Option<(&'static str, Problem)> {
    if let Some(whom) = access.excludes(caller.role) {
        let detail = format!("this is for {whom}, and your role is {}", caller.role);
        return Some(("not for that role", Problem::new(StatusCode::FORBIDDEN, detail)));
    }
    // The same answer as for a tenant that does not exist, so that names stay private.
    let hidden = tenant.filter(|name| !caller.may_see(name))?;
    Some(("not their tenant", tenants::missing(hidden)))
}

/// A name that cannot be read becomes the empty one, which nobody owns.
async fn tenant_of(request: &mut Request) -> String {
    let parameters = request.extract_parts::<RawPathParams>().await.ok();
    let name = parameters.iter().flatten().find(|(key, _)| *key == "name");
    name.map(|(_, name)| name.to_owned()).unwrap_or_default()
}

/// A token that was pasted in place of a name must not reach the log.
fn is_fit_to_keep(name: &str) -> bool {
    name.parse::<TenantName>().is_ok() && name.parse::<Token>().is_err()
}
