//! The fields `role` and `tenants`, which people and API tokens both have.

use std::collections::BTreeSet;

use serde_json::Value;

use super::Problem;
use super::fields::{Fields, Parsed, choice};
use crate::people::{Rights, Role};
use crate::store::Transaction;

const MAX_OWNED: usize = 1000;

/// Applies `fields` to `old`. An owner who gets another role loses their tenants.
pub async fn merge(
    change: &mut Transaction,
    old: Option<&Rights>,
    fields: &Fields,
) -> Result<Rights, Problem> {
    let roles = choice("admin, viewer or owner");
    let role = match old {
        Some(old) if !fields.has("role") => old.role,
        _ => fields.require("role", roles)?,
    };
    let kept = old.filter(|old| old.role == role).map(|old| old.tenants.clone());
    let tenants = fields.merge("tenants", kept.unwrap_or_default(), BTreeSet::new(), names)?;
    if role != Role::Owner && !tenants.is_empty() {
        let reason = format!("only an owner has tenants; the role {role} sees them all");
        return Err(Problem::invalid("tenants", reason));
    }
    for name in &tenants {
        if change.tenant(name).await?.is_none() {
            let reason = format!("there is no tenant with the name {name:?}");
            return Err(Problem::invalid("tenants", reason));
        }
    }
    Ok(Rights { role, tenants })
}

fn names(value: &Value) -> Parsed<BTreeSet<String>> {
    let names = serde_json::from_value::<BTreeSet<String>>(value.clone()).ok();
    let names = names.filter(|names| names.len() <= MAX_OWNED);
    names.ok_or_else(|| format!("write a list of up to {MAX_OWNED} names, such as [\"shop\"]"))
}
