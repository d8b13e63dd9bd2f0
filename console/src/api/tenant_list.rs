//! `GET /tenants`: searched, sorted and paged.

use std::cmp::Ordering;

use axum::response::{IntoResponse, Response};
use serde_json::Value;

use super::fields::{Parsed, text};
use super::paging::{Page, PageParams};
use super::query::Query;
use super::tenant_config::TenantView;
use super::{Caller, Problem, State};

type Order = fn(&TenantView, &TenantView) -> Ordering;

const ORDERS: &[(&str, Order)] = &[
    ("name", |a, b| a.name.cmp(&b.name)),
    ("memory_limit", |a, b| a.memory_limit.cmp(&b.memory_limit)),
    ("memory_reserved", |a, b| a.memory_reserved.cmp(&b.memory_reserved)),
    ("weight", |a, b| a.weight.cmp(&b.weight)),
    ("backend", |a, b| a.backend.cmp(&b.backend)),
    ("enabled", |a, b| a.enabled.cmp(&b.enabled)),
];

/// Lists the tenants that the caller may see.
#[utoipa::path(get, path = "/tenants", operation_id = "tenant.list",
    params(
        PageParams,
        ("search" = Option<String>, Query, description = "Part of a name, in any letter case."),
        ("sort" = Option<String>, Query, description = "The field to sort by. `-` reverses.",
            pattern = "^-?(name|memory_limit|memory_reserved|weight|backend|enabled)$"),
    ),
    responses((status = 200, body = Vec<TenantView>,
        headers(("Larder-Total" = u32, description = "How many match, on all pages.")))))]
pub async fn list(console: State, caller: Caller, query: Query) -> Result<Response, Problem> {
    let page = Page::read_with(&query, &["search", "sort"])?;
    let search = query.0.get("search", text)?.unwrap_or_default().trim().to_ascii_lowercase();
    let (index, reversed) = query.0.get("sort", sort)?.unwrap_or((0, false));
    let turned = |ordering: Ordering| if reversed { ordering.reverse() } else { ordering };

    let all = console.store.begin().await?.tenants().await?.into_iter();
    let mut views: Vec<_> = all
        .filter(|tenant| caller.may_see(&tenant.name))
        .filter(|tenant| tenant.name.to_ascii_lowercase().contains(&search))
        .map(|tenant| TenantView::new(tenant, console.cache_memory))
        .collect();
    // They came by name, and equals stay so.
    views.sort_by(|a, b| turned(ORDERS[index].1(a, b)));
    let total = [("larder-total", views.len().to_string())];

    let start = match (page.after.as_str(), index) {
        ("", _) => 0,
        // A name has its place in this order even if its tenant has gone.
        (after, 0) => views.partition_point(|view| turned(view.name.as_str().cmp(after)).is_le()),
        (after, _) => {
            let gone = || Problem::invalid("after", "that tenant is not on the list; start again");
            1 + views.iter().position(|view| view.name == after).ok_or_else(gone)?
        }
    };
    Ok((total, page.answer("/tenants", views.split_off(start), |view| &view.name)).into_response())
}

/// An index into [`ORDERS`], and whether it is reversed.
fn sort(value: &Value) -> Parsed<(usize, bool)> {
    let text = text(value)?;
    let field = text.strip_prefix('-').unwrap_or(&text);
    let index = ORDERS.iter().position(|(name, _)| name.eq_ignore_ascii_case(field));
    let index = index.ok_or_else(|| {
        let names: Vec<_> = ORDERS.iter().map(|(name, _)| *name).collect();
        format!("write one of {}, with - before it to reverse", names.join(", "))
    })?;
    Ok((index, text.starts_with('-')))
}
