//! `larder token`.

use larder_console::TenantName;
use larder_link::ids::{BadTokenId, TokenId};
use larder_link::logging::Escaped;
use larder_link::token::Token;
use serde_json::json;
use ureq::http::Method;

use super::Error;
use super::client::Client;
use super::output::Output;
use super::target::TargetOptions;

const COLUMNS: &[&str] = &["id", "scope", "created_at", "expires_at", "label"];

#[derive(clap::Args)]
pub struct TokenCommand {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    target: TargetOptions,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List a tenant's tokens, without their secrets
    List { tenant: TenantName },
    /// Make a token for a tenant's clients, and print it this once
    Create {
        tenant: TenantName,
        /// A note of who uses it
        #[arg(long, value_name = "TEXT")]
        label: Option<String>,
        /// What it may do [default: read-write]
        #[arg(long, value_name = "read-write|read-only")]
        scope: Option<String>,
        /// How long it works, such as 3600 or 30d [default: for ever]
        #[arg(long, value_name = "TIME")]
        expires_in: Option<String>,
    },
    /// Make a token stop working
    Revoke {
        tenant: TenantName,
        /// The id from `larder token list`, or the whole token
        #[arg(value_parser = token_id)]
        id: TokenId,
    },
}

impl TokenCommand {
    pub fn run(self) -> Result<(), Error> {
        let (api, output) = (Client::new(self.target.resolve()?), self.output);
        match self.action {
            Action::List { tenant } => {
                let mut tokens = api.list(&route(&tenant))?;
                tokens.sort_by(|a, b| a["created_at"].as_str().cmp(&b["created_at"].as_str()));
                let if_empty = format!("No tokens. Make one with: larder token create {tenant}");
                output.table(tokens, COLUMNS, &if_empty)
            }
            Action::Create { tenant, label, scope, expires_in } => {
                let fields = json!({ "label": label, "scope": scope, "expires_in": expires_in });
                let made = api.send(Method::POST, &route(&tenant), Some(fields))?;
                // The token stands alone on standard output, for `TOKEN=$(larder token create ...)`.
                let token = Escaped(made["token"].as_str().unwrap_or_default());
                output.show(&made, || format!("{token}\n"))?;
                output.remark("It is shown only this once. Clients use it as their password.");
                Ok(())
            }
            Action::Revoke { tenant, id } => {
                api.send(Method::DELETE, &format!("{}/{id}", route(&tenant)), None)?;
                output.done(format!("Revoked the token {id}."))
            }
        }
    }
}

fn route(tenant: &TenantName) -> String {
    format!("/tenants/{tenant}/tokens")
}

fn token_id(text: &str) -> Result<TokenId, BadTokenId> {
    let whole = text.parse::<Token>().map(|token| token.id());
    whole.or_else(|_| text.parse())
}
