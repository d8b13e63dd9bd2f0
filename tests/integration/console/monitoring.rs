//! What the console tells of a real dataplane and gateway.

mod feed;
mod figures;
mod insight;
mod prometheus;

use serde_json::{Value, json};

use super::TENANTS;
use crate::support::{Api, Client, Larder, wait_for};

const OVERVIEW: &str = "/api/v1/overview";
const SHOP: &str = "/api/v1/tenants/shop";

/// Makes the tenant `shop` with these fields, and logs in to it once its figures are followed.
fn open_shop(larder: &Larder, mut fields: Value) -> Client {
    fields["name"] = "shop".into();
    larder.api().post(TENANTS, fields).success();
    wait_for_json(&larder.api(), OVERVIEW, |overview| overview["now"].is_object());
    larder.login(&larder.token("shop"))
}

/// The API with a new token of these rights, and the token's id.
fn api_as(larder: &Larder, mut rights: Value) -> (Api, String) {
    rights["label"] = "monitoring".into();
    let mut api = larder.api();
    let made = api.post("/api/v1/api-tokens", rights).success();
    api.token = Some(made["token"].as_str().unwrap().into());
    (api, made["id"].as_str().unwrap().into())
}

fn owner_of(tenant: &str) -> Value {
    json!({ "role": "owner", "tenants": [tenant] })
}

#[track_caller]
fn wait_for_json(api: &Api, path: &str, is_wanted: impl Fn(&Value) -> bool) -> Value {
    wait_for(path, || Some(api.get(path).success()).filter(&is_wanted))
}

fn warning<'a>(holder: &'a Value, kind: &str) -> Option<&'a Value> {
    holder["warnings"].as_array().unwrap().iter().find(|warning| warning["kind"] == kind)
}
