//! What `larder token`, `larder certificate` and `larder password` have in common.

use larder_console::TenantName;
use larder_link::ids::{BadTokenId, TokenId};
use larder_link::token::Token;
use serde_json::{Value, json};
use ureq::http::Method;

use super::Error;
use super::client::Client;
use super::output::Output;

pub const COLUMNS: &[&str] = &["id", "scope", "created_at", "expires_at", "last_used_at", "label"];

/// What may be chosen about a new credential.
#[derive(clap::Args)]
pub struct Terms {
    /// A note of who uses it
    #[arg(long, value_name = "TEXT")]
    label: Option<String>,
    /// What it may do [default: read-write]
    #[arg(long, value_name = "read-write|read-only")]
    scope: Option<String>,
    /// How long it works, such as 3600 or 30d [default: for ever, but a certificate for 365d]
    #[arg(long, value_name = "TIME")]
    expires_in: Option<String>,
}

impl Terms {
    pub fn into_fields(self) -> Value {
        json!({ "label": self.label, "scope": self.scope, "expires_in": self.expires_in })
    }
}

/// What is done alike to tokens and certificates.
#[derive(clap::Subcommand)]
pub enum Upkeep {
    /// List a tenant's, without their secrets
    List { tenant: TenantName },
    /// Make one stop working, and close its connections
    Revoke {
        tenant: TenantName,
        /// The id from the list, or a whole token
        #[arg(value_parser = id)]
        id: TokenId,
    },
}

impl Upkeep {
    /// `kind` is `token` or `certificate`.
    pub fn run(self, kind: &str, api: &Client, output: &Output) -> Result<(), Error> {
        match self {
            Self::List { tenant } => {
                let mut listed = api.list(&format!("/tenants/{tenant}/{kind}s"))?;
                listed.sort_by(|a, b| a["created_at"].as_str().cmp(&b["created_at"].as_str()));
                let if_empty = format!("No {kind}s. Make one with: larder {kind} create {tenant}");
                output.table(listed, COLUMNS, &if_empty)
            }
            Self::Revoke { tenant, id } => {
                api.send(Method::DELETE, &format!("/tenants/{tenant}/{kind}s/{id}"), None)?;
                output.done(format!("Revoked the {kind} {id}."))
            }
        }
    }
}

fn id(text: &str) -> Result<TokenId, BadTokenId> {
    let whole = text.parse::<Token>().map(|token| token.id());
    whole.or_else(|_| text.parse())
}
