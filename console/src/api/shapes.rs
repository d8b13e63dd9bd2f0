//! For the OpenAPI document: the bodies that handlers read field by field, and the answers whose
//! types belong to the link between the processes.

#![allow(dead_code)]

use std::collections::BTreeMap;

use utoipa::{IntoParams, ToSchema};

use crate::people::Role;

/// A whole number, or text with a unit such as `64MiB` or `12h`.
#[derive(serde::Deserialize, ToSchema)]
#[serde(untagged)]
pub enum Amount {
    Number(u64),
    Text(String),
}

#[derive(ToSchema)]
#[schema(rename_all = "kebab-case")]
pub enum Scope {
    ReadWrite,
    ReadOnly,
}

#[derive(ToSchema)]
#[schema(rename_all = "kebab-case")]
pub enum OverRate {
    Delay,
    Reject,
}

/// `null` puts a field back to its default.
#[derive(ToSchema)]
pub struct TenantFields {
    enabled: Option<bool>,
    memory_limit: Option<Amount>,
    memory_reserved: Option<Amount>,
    disk_limit: Option<Amount>,
    #[schema(minimum = 1)]
    ops_per_second: Option<u64>,
    bytes_per_second: Option<Amount>,
    over_rate: Option<OverRate>,
    #[schema(minimum = 1)]
    max_connections: Option<u32>,
    #[schema(minimum = 1, maximum = 10_000)]
    weight: Option<u32>,
    backend: Option<String>,
    policy: Option<String>,
    default_ttl: Option<Amount>,
}

#[derive(serde::Serialize, ToSchema)]
pub struct NewTenant {
    #[schema(pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")]
    name: String,
    #[serde(flatten)]
    #[schema(value_type = TenantFields)]
    fields: (),
}

#[derive(ToSchema)]
pub struct NewCredential {
    #[schema(max_length = 200)]
    label: Option<String>,
    scope: Option<Scope>,
    expires_in: Option<Amount>,
}

#[derive(serde::Serialize, ToSchema)]
pub struct NewPassword {
    #[schema(min_length = 1, max_length = 1024)]
    password: String,
    #[serde(flatten)]
    #[schema(value_type = NewCredential)]
    fields: (),
}

/// A tenant's gauges, and its counters since the dataplane started.
#[derive(ToSchema)]
pub struct Stats {
    items: u64,
    memory_bytes: u64,
    disk_bytes: u64,
    hits: u64,
    misses: u64,
    evictions: u64,
    expirations: u64,
    commands: u64,
    connections: u64,
    throttled: u64,
}

/// What a tenant's reads of the last minutes would have missed, by its memory.
#[derive(ToSchema)]
pub struct Curve {
    reads: u64,
    points: Vec<CurvePoint>,
}

#[derive(ToSchema)]
pub struct CurvePoint {
    memory_bytes: u64,
    miss_ratio: f64,
}

/// Each key with its value, as after `--set`. `null` removes what is saved.
#[derive(ToSchema)]
#[schema(examples(json!({ "limits.script_time": "2s", "log.level": null })))]
pub struct SettingValues(BTreeMap<String, SettingValue>);

#[derive(serde::Deserialize, ToSchema)]
#[serde(untagged)]
pub enum SettingValue {
    Text(String),
    Number(f64),
    Switch(bool),
    Removed,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct DryRun {
    /// Checks the change and shows it, and saves nothing.
    dry_run: Option<bool>,
}

#[derive(ToSchema)]
pub struct Login {
    name: String,
    password: String,
    /// Replaces the password. A one-time password works only with this.
    #[schema(min_length = 12, max_length = 1024)]
    new_password: Option<String>,
}

#[derive(ToSchema)]
pub struct PasswordChange {
    current: String,
    #[schema(min_length = 12, max_length = 1024)]
    password: String,
}

#[derive(ToSchema)]
pub struct NewPerson {
    #[schema(pattern = "^[A-Za-z0-9][A-Za-z0-9._@+-]{0,63}$")]
    name: String,
    role: Role,
    /// For an owner.
    tenants: Option<Vec<String>>,
    #[schema(min_length = 12, max_length = 1024)]
    password: Option<String>,
}

#[derive(ToSchema)]
pub struct PersonChange {
    #[schema(nullable = false)]
    role: Option<Role>,
    /// For an owner.
    tenants: Option<Vec<String>>,
    #[schema(min_length = 12, max_length = 1024)]
    password: Option<String>,
    /// Whether their next login must replace that password.
    one_time: Option<bool>,
}

#[derive(ToSchema)]
pub struct NewApiToken {
    #[schema(min_length = 1, max_length = 200)]
    label: String,
    role: Role,
    /// For an owner.
    tenants: Option<Vec<String>>,
    expires_in: Option<Amount>,
}
