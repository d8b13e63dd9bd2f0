//! Writes the tenants as a file. The same state always gives the same text.

use std::collections::HashMap;
use std::fmt::Write;

use larder_link::state::Scope;
use larder_link::units::{GIB, KIB, MIB};
use serde_json::{Value, json};
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use super::{HASH_PREFIX, VERSION};
use crate::api::tenant_config::{FIELDS, TenantView};
use crate::store::{Held, Kind};
use crate::tenant::{Tenant, TenantConfig};

const SIZES: &[&str] = &["memory_limit", "memory_reserved", "disk_limit", "bytes_per_second"];

pub fn file(tenants: &[Tenant], credentials: Vec<Held>) -> String {
    let mut by_tenant = HashMap::<_, Vec<_>>::new();
    for held in credentials {
        by_tenant.entry(held.tenant).or_default().push(held);
    }
    let mut text = format!("# For `larder apply -f`. Keep it private.\nversion = {VERSION}\n");
    if tenants.is_empty() {
        text += "\n[tenants]\n";
    }
    for tenant in tenants {
        let table = match tenant.name.contains('.') {
            true => format!("tenants.\"{}\"", tenant.name),
            false => format!("tenants.{}", tenant.name),
        };
        let _ = writeln!(text, "\n[{table}]");
        let (chosen, mut default) = (values(&tenant.config), values(&TenantConfig::default()));
        if chosen["backend"] != default["backend"] {
            // Each backend has a default policy of its own.
            default["policy"] = Value::Null;
        }
        for field in FIELDS.iter().filter(|field| chosen[field] != default[field]) {
            let _ = writeln!(text, "{field} = {}", shown(field, &chosen[field]));
        }
        for held in by_tenant.remove(&tenant.id).unwrap_or_default() {
            text += &login(&table, &held).unwrap_or_default();
        }
    }
    text
}

/// The fields that differ, in the file's words.
pub fn differences(old: &TenantConfig, new: &TenantConfig) -> String {
    let (old, new) = (values(old), values(new));
    let changed = FIELDS.iter().filter(|field| old[field] != new[field]).map(|field| {
        format!("{field}: {} → {}", shown(field, &old[field]), shown(field, &new[field]))
    });
    Vec::from_iter(changed).join(", ").replace('"', "")
}

/// Unlike an answer, this leaves out a limit that was not set, since the next cache may be larger.
fn values(config: &TenantConfig) -> Value {
    let tenant = Tenant { id: Default::default(), name: String::new(), config: config.clone() };
    let mut values = json!(TenantView::new(tenant, 0));
    values["memory_limit"] = config.memory_limit.into();
    values
}

/// A field's words and numbers are the same in TOML as in JSON.
fn shown(field: &str, value: &Value) -> String {
    let size = value.as_u64().filter(|bytes| *bytes > 0 && SIZES.contains(&field));
    let exact = [(GIB, "GiB"), (MIB, "MiB"), (KIB, "KiB")].into_iter().find_map(|(unit, name)| {
        size.filter(|bytes| bytes % unit == 0).map(|bytes| format!("\"{}{name}\"", bytes / unit))
    });
    exact.unwrap_or_else(|| if value.is_null() { "none".into() } else { value.to_string() })
}

/// `None` for a certificate, which only the server whose CA signed it can use.
fn login(table: &str, Held { id, hash, details, .. }: &Held) -> Option<String> {
    let mut text = match details.kind {
        Kind::Certificate => return None,
        Kind::Token => {
            let digits = String::from_iter(hash.iter().map(|byte| format!("{byte:02x}")));
            format!("\n[{table}.tokens.{id}]\nhash = \"{HASH_PREFIX}{digits}\"\n")
        }
        Kind::Password => {
            let hash = toml::Value::from(&*String::from_utf8_lossy(hash));
            format!("\n[{table}.password]\nid = \"{id}\"\nhash = {hash}\n")
        }
    };
    if let Some(label) = &details.label {
        let _ = writeln!(text, "label = {}", toml::Value::from(label.as_str()));
    }
    if details.scope == Scope::ReadOnly {
        text += "scope = \"read-only\"\n";
    }
    if let Some(expires) = details.expires {
        let time = OffsetDateTime::from_unix_timestamp_nanos(i128::from(expires.0) * 1_000_000);
        let _ = writeln!(text, "expires_at = {}", time.ok()?.format(&Rfc3339).ok()?);
    }
    Some(text)
}
