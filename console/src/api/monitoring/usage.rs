//! Tenants with their live figures.

use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::digits;
use crate::api::fields::{choice, text};
use crate::api::query::Query;
use crate::api::{Caller, Path, Problem, State, tenants};
use crate::metrics::{Reading, Usage};

#[derive(Serialize, ToSchema)]
pub struct UsagePage {
    /// How many match, on all pages.
    total: usize,
    tenants: Vec<Usage>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
struct UsageParams {
    /// A part of the name, in any letter case.
    search: Option<String>,
    #[param(inline)]
    sort: Option<Sort>,
    /// By default names rise and figures fall.
    #[param(inline)]
    order: Option<Order>,
    /// By default 100.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u32>,
    offset: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Sort {
    Name,
    Memory,
    Commands,
    HitRatio,
    Connections,
    Items,
    Disk,
}

#[derive(Clone, Copy, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Order {
    Asc,
    Desc,
}

/// The tenants with their figures of the last second, searched and sorted.
#[utoipa::path(get, path = "/usage", operation_id = "usage.list",
    params(UsageParams), responses((status = 200, body = UsagePage)))]
pub async fn list(
    console: State,
    caller: Caller,
    query: Query,
) -> Result<Json<UsagePage>, Problem> {
    let UsageParams { search, sort, order, limit, offset } = UsageParams::read(query)?;
    let search = search.unwrap_or_default().trim().to_lowercase();
    let mut tenants = console.metrics.usages(&caller.sight());
    tenants.retain(|tenant| tenant.name.to_lowercase().contains(&search));
    match (sort.unwrap_or(Sort::Name), order) {
        (Sort::Name, Some(Order::Desc)) => tenants.reverse(),
        (Sort::Name, _) => {}
        (sort, order) => {
            // Those without the figure come last either way, and equals stay in order of name.
            let sign = if order == Some(Order::Asc) { 1.0 } else { -1.0 };
            let rank = |tenant: &Usage| {
                let figure = tenant.now.as_ref().and_then(|now| sort.figure(now));
                figure.map_or(f64::INFINITY, |figure| figure * sign)
            };
            tenants.sort_by(|a, b| rank(a).total_cmp(&rank(b)));
        }
    }
    let total = tenants.len();
    let page = tenants.into_iter().skip(offset.unwrap_or(0) as usize);
    Ok(Json(UsagePage { total, tenants: page.take(limit.unwrap_or(100) as usize).collect() }))
}

/// A tenant's figures of the last second, and its warnings.
#[utoipa::path(get, path = "/tenants/{name}/usage", operation_id = "tenant.usage",
    responses((status = 200, body = Usage)))]
pub async fn show(console: State, Path(name): Path<String>) -> Result<Json<Usage>, Problem> {
    console.metrics.usage(&name).map(Json).ok_or_else(|| tenants::missing(&name))
}

impl UsageParams {
    fn read(Query(query): Query) -> Result<Self, Problem> {
        query.allow_only(&["search", "sort", "order", "limit", "offset"])?;
        let sorts = "name, memory, commands, hit_ratio, connections, items or disk";
        Ok(Self {
            search: query.get("search", text)?,
            sort: query.get("sort", choice(sorts))?,
            order: query.get("order", choice("asc or desc"))?,
            limit: query.get("limit", digits(1..=1000))?,
            offset: query.get("offset", digits(0..=u32::MAX.into()))?,
        })
    }
}

impl Sort {
    fn figure(self, now: &Reading) -> Option<f64> {
        match self {
            Self::Name => None,
            Self::Memory => Some(now.memory_bytes as f64),
            Self::Commands => Some(now.commands_per_second),
            Self::HitRatio => now.hit_ratio,
            Self::Connections => Some(now.connections as f64),
            Self::Items => Some(now.items as f64),
            Self::Disk => Some(now.disk_bytes as f64),
        }
    }
}
