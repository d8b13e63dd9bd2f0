//! People, API tokens, the audit log, and the lists and `If-Match` that they share with tenants.

use serde_json::json;

use super::{Console, DEFAULT, PASSWORD, PEOPLE, TENANTS};
use super::{add_person, audited, column, pages, problem};
use crate::support::wait_until;

const API_TOKENS: &str = "/api/v1/api-tokens";

#[test]
fn a_person_gets_a_password_that_is_shown_once_and_a_bad_field_is_named() {
    let Console { api, .. } = &Console::start();
    let made = api.post(PEOPLE, json!({ "name": "ann@example.org", "role": "Viewer" }));
    api.log_in("ann@example.org", &made.text("password"));
    let shown = api.get(made.header("location")).success();
    assert!(shown["password"].is_null() && shown["last_login_at"].is_string());

    for (person, status, field) in [
        (json!({ "name": "ANN@example.org", "role": "admin" }), 409, "name"),
        (json!({ "name": "<b>", "role": "admin" }), 422, "name"),
        (json!({ "name": "bob" }), 422, "role"),
        (json!({ "name": "bob", "role": "root" }), 422, "role"),
        (json!({ "name": "bob", "role": "admin", "password": "elevenchars" }), 422, "password"),
        (json!({ "name": "bob", "role": "viewer", "tenants": ["default"] }), 422, "tenants"),
        (json!({ "name": "bob", "role": "owner", "tenants": ["absent"] }), 422, "tenants"),
        (json!({ "name": "bob", "role": "owner", "tenant": "default" }), 422, "tenant"),
    ] {
        problem(api.post(PEOPLE, person), status, Some(field));
    }
    assert_eq!(pages(api, &format!("{PEOPLE}?limit=1"), "name"), [["admin"], ["ann@example.org"]]);
}

#[test]
fn the_last_admin_and_the_hosts_token_stay() {
    let Console { api, .. } = &Console::start();
    let admin = format!("{PEOPLE}/admin");
    problem(api.delete(&admin), 409, None);
    problem(api.patch(&admin, json!({ "role": "viewer" })), 409, Some("role"));
    assert_eq!(api.get(&admin).text("role"), "admin");
    add_person(api, "ann", "admin", &[]);
    api.delete(&admin).success();

    let id = &column(&api.get(API_TOKENS).success(), "id")[0];
    assert!(
        problem(api.delete(&format!("{API_TOKENS}/{id}")), 409, Some("id")).contains("restart")
    );
    let twin = json!({ "label": "admin.token", "role": "admin" });
    problem(api.post(API_TOKENS, twin), 422, Some("label"));
}

#[test]
fn a_new_tenant_of_an_old_name_has_no_owner() {
    let Console { api, .. } = &Console::start();
    add_person(api, "olga", "owner", &["default"]);
    let rights = json!({ "label": "ci", "role": "owner", "tenants": ["default"] });
    let token = api.post(API_TOKENS, rights).text("token");
    let owners = [api.log_in("olga", PASSWORD), api.with_token(Some(&token))];
    assert_eq!(owners.each_ref().map(|owner| owner.get(DEFAULT).status), [200; 2]);

    api.delete(DEFAULT).success();
    api.post(TENANTS, json!({ "name": "default" })).success();
    assert_eq!(owners.each_ref().map(|owner| owner.get(DEFAULT).status), [404; 2]);
}

#[test]
fn an_api_token_is_shown_once_and_expires() {
    let Console { api, .. } = &Console::start();
    let make = |life| {
        let terms = json!({ "label": life, "role": "viewer", "expires_in": life });
        api.with_token(Some(&api.post(API_TOKENS, terms).text("token")))
    };
    let (lasting, brief) = (make("1h"), make("1s"));
    wait_until("the token to expire", || brief.get(TENANTS).status == 401);
    lasting.get(TENANTS).success();

    let listed = api.get(API_TOKENS);
    assert!(!listed.body.contains("lrd_"));
    let used = listed.success().as_array().unwrap().iter().find(|it| it["label"] == "1h").cloned();
    assert!(used.unwrap()["last_used_at"].is_string());
    assert_eq!(pages(api, &format!("{API_TOKENS}?limit=2"), "id").concat().len(), 3);
}

#[test]
fn a_change_from_a_stale_reading_is_refused() {
    let Console { api, .. } = &Console::start();
    add_person(api, "ann", "viewer", &[]);
    for (path, first, second) in [
        (DEFAULT, json!({ "weight": 2 }), json!({ "weight": 3 })),
        ("/api/v1/people/ann", json!({ "role": "owner" }), json!({ "role": "admin" })),
        ("/api/v1/config", json!({ "log.level": "warn" }), json!({ "log.level": "error" })),
    ] {
        let reader = api.with("if-match", api.get(path).header("etag"));
        let changed = reader.patch(path, first);
        changed.success();
        problem(reader.patch(path, second.clone()), 412, None);
        if path != "/api/v1/config" {
            problem(reader.delete(path), 412, None);
        }
        assert_eq!(api.get(path).header("etag"), changed.header("etag"));
        let tags = format!("\"other\", W/{}", changed.header("etag"));
        api.with("if-match", &tags).patch(path, second).success();
    }
}

#[test]
fn the_tenants_are_searched_and_sorted_across_pages() {
    let Console { api, .. } = &Console::start();
    for (name, weight) in [("web-a", 2), ("Web-b", 9), ("web-c", 2), ("jobs", 5)] {
        api.post(TENANTS, json!({ "name": name, "weight": weight })).success();
    }
    let path = format!("{TENANTS}?search=WEB&sort=-weight&limit=2");
    assert_eq!(pages(api, &path, "name"), [vec!["Web-b", "web-a"], vec!["web-c"]]);
    assert_eq!(api.get(&path).header("larder-total"), "3");
    problem(api.get(&format!("{TENANTS}?sort=size")), 422, Some("sort"));
}

#[test]
fn the_audit_log_says_what_changed_and_outlives_its_subjects_and_a_crash() {
    let mut console = Console::start();
    add_person(&console.api, "ann", "admin", &[]);
    let ann = console.api.log_in("ann", PASSWORD);
    ann.patch(DEFAULT, json!({ "weight": 7 })).success();
    problem(ann.patch(DEFAULT, json!({ "weight": 0 })), 422, Some("weight"));
    ann.delete(DEFAULT).success();
    ann.delete(&format!("{PEOPLE}/ann")).success();

    console.restart();
    let expected = ["ann tenant.delete done: -", "ann tenant.update done: weight: 1 → 7"];
    assert_eq!(audited(&console.api, "tenant=default"), expected);
    let actions = pages(&console.api, "/api/v1/audit?actor=ANN&limit=3", "action");
    assert_eq!(actions[0], ["person.delete", "tenant.delete", "tenant.update"]);
    assert_eq!(actions[1..], [["session.login"]]);
}
