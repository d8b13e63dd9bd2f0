//! Every reason for turning a client away, apart from the protocol that will carry it.

use std::time::Duration;

use larder_link::ids::TokenId;
use larder_link::logging::Limiter;
use larder_link::metrics::GatewayFigures;
use larder_protocol::refusal::{self, Cause};
use larder_protocol::resp::login::WRONGPASS;

use crate::counters::count;

/// The text is for the log. Except for [`Refusal::Denied`], the client is told it too.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error(transparent)]
    Denied(#[from] Denial),
    #[error("Larder is starting: it has not received its tenants yet; try again")]
    NoState,
    #[error("Larder's dataplane is not running; try again")]
    DataplaneDown,
    #[error("Larder's dataplane is not answering; try again")]
    DataplaneSilent,
    #[error("Larder's gateway is shutting down; try again")]
    Stopping,
    /// The dataplane's own words, as a RESP error.
    #[error("{0}")]
    Verdict(String),
    #[error("no login within {0:?} (limits.login_timeout)")]
    TooSlow(Duration),
    #[error("too many failed logins (limits.login_attempts)")]
    TooManyAttempts,
    #[error("max number of clients reached: too many connections are logging in")]
    Crowded,
    #[error("this port speaks TLS only: turn TLS on in the client")]
    NotTls,
    #[error("this address is in listen.proxy_from, so it must start with a PROXY header")]
    NoProxyHeader,
    #[error("the tenant in listen.plain_tenant does not exist, or is disabled")]
    NoPlainTenant,
}

/// What was wrong with a login. The client learns none of it, so it cannot probe for tokens.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Denial {
    #[error("what was sent is not a token, and its user is no tenant with a password")]
    NotAToken,
    #[error("that is not the password of tenant {0}")]
    WrongPassword(String),
    #[error("no tenant has the client's certificate; it may have been revoked")]
    UnknownCertificate,
    #[error("no token has the id {0}; it may have been revoked")]
    UnknownToken(TokenId),
    #[error("the secret of token {0} is wrong")]
    WrongSecret(TokenId),
    #[error("the user is neither `default` nor the tenant of token {0}")]
    WrongUser(TokenId),
    #[error("credential {0} has expired")]
    Expired(TokenId),
    #[error("the tenant of credential {0} is disabled")]
    Disabled(TokenId),
}

impl Refusal {
    /// As a RESP error, which the other protocols reword. Clients retry what starts with `LOADING`.
    pub fn text(&self) -> String {
        use Refusal::*;
        match self {
            Denied(_) => WRONGPASS.into(),
            Verdict(text) => text.clone(),
            NoPlainTenant => format!("NOAUTH {self}"),
            NoState | DataplaneDown | DataplaneSilent | Stopping => format!("LOADING {self}"),
            TooSlow(_) | TooManyAttempts | Crowded | NotTls | NoProxyHeader => {
                format!("ERR {self}")
            }
        }
    }

    fn figure<'a>(&self, figures: &'a mut GatewayFigures) -> &'a mut u64 {
        use Refusal::*;
        match self {
            Denied(_) | NoPlainTenant => &mut figures.denied,
            Verdict(text) if text.contains("max number of clients") => &mut figures.quota,
            Verdict(text) if refusal::read(text).0 == Cause::Login => &mut figures.denied,
            Verdict(_) | NoState | DataplaneDown | DataplaneSilent | Stopping | Crowded => {
                &mut figures.server
            }
            NotTls => &mut figures.tls,
            TooSlow(_) | TooManyAttempts | NoProxyHeader => &mut figures.client,
        }
    }

    /// Counts and logs it.
    pub fn record(&self) {
        static REFUSALS: Limiter = Limiter::new();
        count(|figures| self.figure(figures));
        if let Some(suppressed) = REFUSALS.admit() {
            tracing::warn!(reason = %self, suppressed, "login refused");
        }
    }
}
