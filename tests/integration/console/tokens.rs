//! The routes of tokens, and who may use the API.

use std::fs;

use larder_link::state::Scope;
use larder_link::token::Token;
use serde_json::json;

use super::{Console, TENANTS, column, pages, problem};
use crate::support::wait_for;

const TOKENS: &str = "/api/v1/tenants/default/tokens";

#[test]
fn a_token_is_shown_once_and_kept_only_as_a_hash() {
    let console = Console::start();
    let api = &console.api;
    let label = "Ann's \"<b>\"; DROP TABLE tokens; é";
    let created =
        api.post(TOKENS, json!({ "label": label, "scope": "read-only", "expires_in": 60 }));
    assert_eq!(created.status, 201);
    assert_eq!(created.headers["cache-control"], "no-store");
    let mut made = created.json();
    let text = made.as_object_mut().unwrap().remove("token").unwrap();
    let token: Token = text.as_str().unwrap().parse().unwrap();
    assert_eq!(made["id"], token.id().to_string());
    assert_eq!(made["label"], label);
    assert!(made["expires_at"].as_str() > made["created_at"].as_str());
    assert!(api.get(TOKENS).success().as_array().unwrap().contains(&made));

    let records = console.others.lock().gateway.tenants[0].tokens.clone();
    let record = records.iter().find(|record| record.id == token.id()).unwrap();
    assert!(token.matches(&record.hash));
    assert_eq!(record.scope, Scope::ReadOnly);

    let mut kept = console.process.stderr();
    for file in fs::read_dir(console.larder.dir.join("console")).unwrap() {
        kept += &String::from_utf8_lossy(&fs::read(file.unwrap().path()).unwrap());
    }
    for whole in [text.as_str().unwrap(), api.token.as_ref().unwrap()] {
        assert!(!kept.contains(whole.rsplit('_').next().unwrap()));
    }
}

#[test]
fn a_token_is_revoked_only_through_its_own_tenant() {
    let console = Console::start();
    let api = &console.api;
    api.post(TENANTS, json!({ "name": "shop" })).success();
    let made = api.send("POST", TOKENS, b"").unwrap().success();
    let (id, whole) = (made["id"].as_str().unwrap(), made["token"].as_str().unwrap());
    problem(api.delete(&format!("{TENANTS}/shop/tokens/{id}")), 404, Some("id"));
    let detail = problem(api.delete(&format!("{TOKENS}/{whole}")), 404, Some("id"));
    assert!(!detail.contains(whole));

    let live = || console.others.lock().dataplane.tenants[0].tokens.contains(&id.parse().unwrap());
    assert!(live());
    assert_eq!(api.delete(&format!("{TOKENS}/{id}")).status, 204);
    assert!(!live());
    problem(api.delete(&format!("{TOKENS}/{id}")), 404, Some("id"));
}

#[test]
fn a_bad_token_field_is_named() {
    let console = Console::start();
    for (field, value) in [
        ("scope", json!("admin")),
        ("expires_in", json!(0)),
        ("expires_in", json!(u64::MAX)),
        ("expires", json!(60)),
        ("label", json!("x".repeat(201))),
        ("label", json!("\u{1b}[2J")),
        ("label", json!(5)),
    ] {
        problem(console.api.post(TOKENS, json!({ field: value })), 422, Some(field));
    }
    let in_query = console.api.post(&format!("{TOKENS}?scope=read-only"), json!({}));
    problem(in_query, 422, Some("scope"));
}

#[test]
fn a_tenant_has_at_most_100_tokens_and_expired_ones_give_way() {
    let console = Console::start();
    let api = &console.api;
    for _ in 0..98 {
        api.post(TOKENS, json!({})).success();
    }
    let brief = api.post(TOKENS, json!({ "expires_in": 1 })).success();
    wait_for("a place", || (api.post(TOKENS, json!({})).status == 201).then_some(()));
    assert!(problem(api.post(TOKENS, json!({})), 409, None).contains("at most 100"));

    let ids = column(&api.get(TOKENS).success(), "id");
    assert_eq!(ids.len(), 100);
    assert!(!ids.iter().any(|id| brief["id"] == *id));
    assert_eq!(pages(api, &format!("{TOKENS}?limit=30"), "id").concat(), ids);
}

#[test]
fn every_route_of_the_api_needs_an_api_token() {
    let console = Console::start();
    let admin = console.api.token.clone().unwrap();
    let wrong_secret = format!("{}{}", &admin[..17], "x".repeat(43));
    let cache_token = console.larder.token("default");
    let mut stranger = console.larder.api();
    for token in [None, Some("x".into()), Some(wrong_secret), Some(cache_token)] {
        stranger.token = token;
        for route in ["", "/default", "/default/stats", "/default/flush", "/default/tokens"] {
            for method in ["GET", "POST", "PATCH", "DELETE"] {
                let response = stranger.send(method, &format!("{TENANTS}{route}"), b"").unwrap();
                assert!(response.headers.contains_key("www-authenticate"));
                assert!(problem(response, 401, None).contains("admin.token"));
            }
        }
        problem(stranger.delete(&format!("{TOKENS}/000000000000")), 401, None);
        for open in ["/", "/health", "/ready"] {
            assert_eq!(stranger.get(open).status, 200);
        }
    }
}
