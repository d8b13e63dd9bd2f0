//! Brings the database to what a file describes, in one transaction, and lists what that took.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt;

use axum::http::StatusCode;
use larder_link::ids::{TenantId, TokenId};
use serde::Serialize;
use utoipa::ToSchema;

use super::read::{WantedLogin, WantedTenant};
use super::write::differences;
use crate::api::Problem;
use crate::api::credentials::MAX_CREDENTIALS;
use crate::api::reservations;
use crate::api::tenants::MAX_TENANTS;
use crate::store::{Held, Kind, Transaction};
use crate::tenant::{Tenant, TenantConfig};

#[derive(Serialize, ToSchema)]
#[schema(as = AppliedChange)]
pub struct Change {
    #[schema(pattern = "^(create|update|delete)$")]
    action: &'static str,
    #[schema(pattern = "^(tenant|token|password)$")]
    kind: String,
    tenant: String,
    /// Of a token or a password.
    id: Option<String>,
    detail: Option<String>,
    pub loses_items: bool,
}

pub struct Reconciler<'a> {
    database: &'a mut Transaction,
    cache_memory: u64,
    prune: bool,
    changes: Vec<Change>,
}

impl<'a> Reconciler<'a> {
    pub async fn run(
        database: &'a mut Transaction,
        cache_memory: u64,
        mut wanted: Vec<WantedTenant>,
        prune: bool,
    ) -> Result<Vec<Change>, Problem> {
        let mut this = Self { database, cache_memory, prune, changes: Vec::new() };
        let ids = this.tenants(&mut wanted).await?;
        this.logins(&wanted, &ids).await?;
        this.changes.sort_by(|a, b| a.tenant.cmp(&b.tenant));
        Ok(this.changes)
    }

    /// Sorts `wanted`, and gives their ids in that order.
    async fn tenants(&mut self, wanted: &mut [WantedTenant]) -> Result<Vec<TenantId>, Problem> {
        let all = self.database.tenants().await?.into_iter();
        let mut others = BTreeMap::from_iter(all.map(|tenant| (tenant.name.clone(), tenant)));
        let mut known = HashMap::new();
        for WantedTenant { name, config, .. } in wanted.iter_mut() {
            let Some(old) = others.remove(name.as_str()) else { continue };
            // The limit that was chosen for it once would shrink with each repeat.
            if config.evicts_nothing() && old.config.evicts_nothing() {
                let fits = |limit: &u64| *limit >= config.memory_reserved;
                config.memory_limit = config.memory_limit.or(old.config.memory_limit.filter(fits));
            }
            known.insert(old.name.clone(), old);
        }
        if wanted.len() + if self.prune { 0 } else { others.len() } > MAX_TENANTS as usize {
            let detail = format!("a server has at most {MAX_TENANTS} tenants");
            return Err(Problem::new(StatusCode::CONFLICT, detail));
        }
        if self.prune {
            for Tenant { id, name, .. } in others.into_values() {
                self.database.delete_tenant(id).await?;
                self.changes.push(Change { loses_items: true, ..Change::of("delete", &name) });
            }
        }
        // Memory is given up before it is taken, and what is left is shared out last.
        wanted.sort_by_cached_key(|WantedTenant { name, config, .. }| {
            let before = known.get(name.as_str()).map_or(0, |old| old.config.reservation());
            (
                config.evicts_nothing() && config.memory_limit.is_none(),
                config.reservation() > before,
            )
        });
        let mut promised = self.database.memory_set_aside().await?;
        let mut ids = Vec::new();
        for tenant in wanted.iter() {
            ids.push(self.tenant(tenant, known.remove(tenant.name.as_str()), &mut promised).await?);
        }
        Ok(ids)
    }

    /// `promised` is what all tenants have set aside.
    async fn tenant(
        &mut self,
        WantedTenant { name, config, place, .. }: &WantedTenant,
        old: Option<Tenant>,
        promised: &mut u64,
    ) -> Result<TenantId, Problem> {
        let before = old.as_ref().map_or_else(TenantConfig::default, |old| old.config.clone());
        let mut config = config.clone();
        let settled =
            reservations::settle_among(*promised, self.cache_memory, &before, &mut config);
        settled.map_err(|problem| place.blame(problem))?;
        *promised = promised.saturating_sub(before.reservation()) + config.reservation();

        let detail = Some(differences(&before, &config)).filter(|words| !words.is_empty());
        let Some(old) = old else {
            self.changes.push(Change { detail, ..Change::of("create", name.as_str()) });
            return Ok(self.database.insert_tenant(name, config).await?.id);
        };
        let id = old.id;
        if config != before {
            let loses_items = config.backend != before.backend;
            self.changes.push(Change { detail, loses_items, ..Change::of("update", &old.name) });
            self.database.update_tenant(&Tenant { config, ..old }).await?;
        }
        Ok(id)
    }

    async fn logins(&mut self, wanted: &[WantedTenant], ids: &[TenantId]) -> Result<(), Problem> {
        let by_id = HashMap::<_, _>::from_iter(ids.iter().zip(wanted));
        let (mut kept, mut counts) = (HashMap::new(), HashMap::<_, usize>::new());
        for held in self.database.all_credentials().await? {
            match by_id.get(&held.tenant).filter(|tenant| self.removes(&held, tenant)) {
                Some(tenant) => {
                    self.database.delete_credential(held.id).await?;
                    self.note("delete", tenant, held.details.kind, held.id, &held.details.label);
                }
                None => {
                    *counts.entry(held.tenant).or_default() += usize::from(counts_as_one(&held));
                    kept.insert(held.id, held);
                }
            }
        }
        let mut seen = HashSet::new();
        for (&owner, tenant) in ids.iter().zip(wanted) {
            let mut count = counts.remove(&owner).unwrap_or(0);
            for login in &tenant.logins {
                let WantedLogin { id, hash, details, place } = login;
                if !seen.insert(*id) {
                    return Err(place.blame(conflict(format!("the id {id} is in the file twice"))));
                } else if let Some(held) = kept.get(id) {
                    check_same(held, owner, login).map_err(|problem| place.blame(problem))?;
                    if held.details.label != details.label {
                        self.database.relabel_credential(*id, details.label.as_deref()).await?;
                        self.note("update", tenant, details.kind, *id, &details.label);
                    }
                    continue;
                }
                count += usize::from(details.kind != Kind::Password);
                if count > MAX_CREDENTIALS {
                    let limit = format!("at most {MAX_CREDENTIALS} tokens and certificates");
                    return Err(place.blame(conflict(format!("a tenant has {limit}"))));
                }
                self.database.insert_credential(owner, *id, hash, details).await?;
                self.note("create", tenant, details.kind, *id, &details.label);
            }
        }
        Ok(())
    }

    /// A tenant has one password, so another in the file replaces it.
    fn removes(&self, held: &Held, WantedTenant { logins, .. }: &WantedTenant) -> bool {
        let has_password = || logins.iter().any(|login| login.details.kind == Kind::Password);
        let may_go = match held.details.kind {
            Kind::Certificate => false,
            Kind::Token => self.prune,
            Kind::Password => self.prune || has_password(),
        };
        may_go && logins.iter().all(|login| login.id != held.id)
    }

    fn note(
        &mut self,
        action: &'static str,
        tenant: &WantedTenant,
        kind: Kind,
        id: TokenId,
        label: &Option<String>,
    ) {
        let (kind, id, detail) = (kind.to_string(), Some(id.to_string()), label.clone());
        self.changes.push(Change { kind, id, detail, ..Change::of(action, tenant.name.as_str()) });
    }
}

impl Change {
    fn of(action: &'static str, tenant: &str) -> Self {
        let (kind, tenant) = ("tenant".into(), tenant.into());
        Self { action, kind, tenant, id: None, detail: None, loses_items: false }
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { action, kind, tenant, .. } = self;
        match &self.id {
            Some(id) => write!(f, "{action} {kind} {id} of {tenant}")?,
            None => write!(f, "{action} {kind} {tenant}")?,
        }
        self.detail.iter().try_for_each(|detail| write!(f, ": {detail}"))
    }
}

fn counts_as_one(held: &Held) -> bool {
    held.details.kind != Kind::Password
}

/// Connections keep what they were granted at their login, so only a new id can change that.
fn check_same(held: &Held, owner: TenantId, wanted: &WantedLogin) -> Result<(), Problem> {
    let (id, kind) = (held.id, held.details.kind);
    if held.tenant != owner || kind != wanted.details.kind {
        return Err(conflict(format!("another {kind} has the id {id}; revoke that first")));
    }
    let fixed = [
        ("hash", held.hash == wanted.hash),
        ("scope", held.details.scope == wanted.details.scope),
        ("expires_at", held.details.expires == wanted.details.expires),
    ];
    let Some((field, _)) = fixed.into_iter().find(|(_, is_same)| !is_same) else { return Ok(()) };
    let detail =
        format!("{field}: the {kind} {id} has another, which cannot change; revoke it first");
    Err(conflict(detail).about(field))
}

fn conflict(detail: String) -> Problem {
    Problem::new(StatusCode::CONFLICT, detail)
}
