//! `larder tenant`.

use larder_console::TenantName;
use ureq::http::{Method, StatusCode};

use super::client::{self, Client};
use super::output::{Output, confirm};
use super::tenant_options::{FIELDS, TenantOptions};
use super::{Action, Error};

const COLUMNS: &[&str] = &["name", "enabled", "memory_limit", "weight", "backend", "policy"];
const STATS: &[&str] = &[
    "items",
    "memory_bytes",
    "disk_bytes",
    "hits",
    "misses",
    "evictions",
    "expirations",
    "commands",
    "connections",
    "throttled",
];

#[derive(clap::Subcommand)]
pub enum TenantAction {
    /// List the tenants
    List,
    /// Make a tenant
    Create {
        /// Letters, digits, '-', '_' and '.'
        name: TenantName,
        #[command(flatten)]
        options: TenantOptions,
    },
    /// Show a tenant's fields
    Show { name: TenantName },
    /// Change some of a tenant's fields
    Update {
        name: TenantName,
        /// Allow a change of backend, which empties the tenant
        #[arg(long, short)]
        yes: bool,
        #[command(flatten)]
        options: TenantOptions,
    },
    /// Delete a tenant, with its items, credentials and snapshots
    Delete(Destructive),
    /// Delete all of a tenant's items
    Flush(Destructive),
    /// Show what a tenant holds, and its counters
    Stats { name: TenantName },
    /// Show how many of its reads would miss with more or less memory
    Curve { name: TenantName },
}

#[derive(clap::Args)]
pub struct Destructive {
    name: TenantName,
    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
}

impl Action for TenantAction {
    fn run(self, api: &Client, output: &Output) -> Result<(), Error> {
        match self {
            Self::List => {
                let if_empty = "There are no tenants. Make one with: larder tenant create NAME";
                output.table(api.list("/tenants")?, COLUMNS, if_empty)
            }
            Self::Create { name, options } => {
                let mut fields = options.into_fields();
                fields.insert("name".into(), name.as_str().into());
                let tenant = api.send(Method::POST, "/tenants", Some(fields.into()))?;
                output.record(&tenant, FIELDS)?;
                output.remark(&format!("Next, make a token with: larder token create {name}"));
                Ok(())
            }
            Self::Show { name } => output.record(&api.get(&format!("/tenants/{name}"))?, FIELDS),
            Self::Update { name, yes, options } => {
                output.record(&update(api, &name, options, yes)?, FIELDS)
            }
            Self::Delete(tenant) => {
                let route = tenant
                    .confirmed_route(api, "the items, credentials and snapshots, and the tenant")?;
                api.send(Method::DELETE, &route, None)?;
                output.done(format!("Deleted the tenant {}.", tenant.name))
            }
            Self::Flush(tenant) => {
                let route = tenant.confirmed_route(api, "all items of the tenant")?;
                api.send(Method::POST, &format!("{route}/flush"), Some(serde_json::json!({})))?;
                output.done(format!("Flushed the tenant {}.", tenant.name))
            }
            Self::Stats { name } => {
                output.record(&api.get(&format!("/tenants/{name}/stats"))?, STATS)
            }
            Self::Curve { name } => {
                let curve = api.get(&format!("/tenants/{name}/curve"))?;
                if output.is_json() {
                    return output.record(&curve, &[]);
                }
                let points = curve["points"].as_array().cloned().unwrap_or_default();
                let if_empty = "There is no curve yet. It needs 256 KiB of items, and some reads.";
                output.table(points, &["memory_bytes", "miss_ratio"], if_empty)
            }
        }
    }
}

fn update(
    api: &Client,
    name: &TenantName,
    options: TenantOptions,
    yes: bool,
) -> Result<serde_json::Value, Error> {
    let fields = options.into_fields();
    if fields.is_empty() {
        return Err(Error::NothingToChange);
    }
    let route = format!("/tenants/{name}?confirm={yes}");
    match api.send(Method::PATCH, &route, Some(fields.into())) {
        Err(client::Error::Refused {
            status: StatusCode::CONFLICT, field: Some(field), ..
        }) if field == "backend" => Err(Error::BackendUnconfirmed),
        outcome => Ok(outcome?),
    }
}

impl Destructive {
    /// The tenant's route, once the user has agreed to delete `what`.
    fn confirmed_route(&self, api: &Client, what: &str) -> Result<String, Error> {
        let route = format!("/tenants/{}", self.name);
        if !self.yes {
            // Nobody is asked about a tenant that does not exist.
            api.get(&route)?;
            confirm(&format!("Delete {what} {}?", self.name))?;
        }
        Ok(route)
    }
}
