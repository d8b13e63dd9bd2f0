//! The routes that show what the cache does.

mod clients;
mod escaped;
mod feed;
mod figures;
mod keys;
mod usage;

use std::ops::RangeInclusive;
use std::time::Duration;

use axum::http::StatusCode;
use larder_link::ids::TenantId;
use larder_link::insight::{Answer, Question};
use serde_json::Value;
use tokio::time::{Instant, sleep};
use utoipa_axum::routes;

use super::fields::{Parsed, number};
use super::tenants::tenant_id;
use super::{Access, Caller, Problem, Routes};
use crate::console::Console;
use crate::metrics::Sight;

/// For how long, and how often, a tenant that is inside a script or a transaction is asked again.
const BUSY_TIME: Duration = Duration::from_secs(2);
const BUSY_PAUSE: Duration = Duration::from_millis(5);

pub fn routes(routes: Routes) -> Routes {
    routes
        .add(Access::Read, routes!(figures::overview))
        .add(Access::Read, routes!(figures::history))
        .add(Access::Read, routes!(figures::tenant_history))
        .add(Access::Read, routes!(figures::advice))
        .add_at_root(Access::Read, routes!(figures::prometheus))
        .add(Access::Read, routes!(feed::of_server))
        .add(Access::Read, routes!(feed::of_tenant))
        .add(Access::Read, routes!(usage::list))
        .add(Access::Read, routes!(usage::show))
        .add(Access::Read, routes!(clients::connections))
        .add(Access::Read, routes!(clients::slow_commands))
        .add(Access::Read, routes!(keys::hot))
        .add(Access::Read, routes!(keys::large))
        .add(Access::Read, routes!(keys::list))
        .add(Access::Manage, routes!(keys::show))
        .add(Access::Manage, routes!(keys::delete))
}

impl Caller {
    /// The tenants whose figures it may see.
    pub fn sight(&self) -> Sight {
        if self.sees_all() { Sight::All } else { Sight::Only(self.tenants.clone()) }
    }
}

/// Never gives [`Answer::Busy`].
async fn ask(console: &Console, tenant: TenantId, question: Question) -> Result<Answer, Problem> {
    let deadline = Instant::now() + BUSY_TIME;
    while Instant::now() < deadline {
        match console.peers.insight(tenant, question.clone()).await? {
            Answer::Busy => sleep(BUSY_PAUSE).await,
            answer => return Ok(answer),
        }
    }
    let detail = "a script or a transaction has the tenant to itself; try again";
    Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail))
}

fn wrong_answer() -> Problem {
    Problem::new(StatusCode::BAD_GATEWAY, "the dataplane answered another question")
}

/// A whole number in a query.
fn digits<T: TryFrom<u64>>(range: RangeInclusive<u64>) -> impl Fn(&Value) -> Parsed<T> {
    move |value| {
        let parsed: Option<u64> = value.as_str().and_then(|text| text.parse().ok());
        number(range.clone())(&parsed.into())
    }
}
