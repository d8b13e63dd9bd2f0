//! Logging in to the console, and what ends a login.

use std::fs;
use std::io::Read;

use serde_json::json;

use super::{Console, DEFAULT, PASSWORD, PEOPLE, TENANTS, add_person, audited, column, problem};
use crate::support::{Api, Client};

const SESSION: &str = "/api/v1/session";

fn console_with_ann() -> (Console, Api) {
    let console = Console::start();
    add_person(&console.api, "Ann", "admin", &[]);
    let nobody = console.api.with_token(None);
    (console, nobody)
}

#[test]
fn the_first_password_gives_a_guarded_cookie_that_outlives_a_restart_and_not_a_logout() {
    let mut console = Console::start();
    let printed = console.process.stdout();
    let password = printed.split_whitespace().skip_while(|word| *word != "Password").nth(1);
    let nobody = console.api.with_token(None);
    let answer = nobody.try_log_in(" ADMIN ", password.unwrap());
    assert_eq!((answer.text("name"), answer.text("role")), ("admin".into(), "admin".into()));
    assert_eq!(answer.header("cache-control"), "no-store");

    let (cookie, attributes) = answer.header("set-cookie").split_once("; ").unwrap();
    let secret = cookie.strip_prefix("__Host-larder=").unwrap();
    assert_eq!(attributes, "HttpOnly; SameSite=Strict; Secure; Path=/; Max-Age=604800");
    assert!(!answer.body.contains(secret));
    for file in fs::read_dir(console.larder.dir.join("console")).unwrap() {
        let stored = fs::read(file.unwrap().path()).unwrap_or_default();
        let stored = String::from_utf8_lossy(&stored);
        assert!(!stored.contains(&secret[17..]) && !stored.contains(password.unwrap()));
    }

    console.restart();
    let browser = console.api.with_token(None).with("cookie", &format!("other=1; {cookie}"));
    let browser = browser.with("x-csrf-token", &browser.get(SESSION).text("csrf"));
    assert!(browser.delete(SESSION).header("set-cookie").ends_with("Max-Age=0"));
    assert!(problem(browser.get(TENANTS), 401, None).contains("log in again"));
}

#[test]
fn another_site_cannot_log_a_browser_in() {
    let (_console, nobody) = console_with_ann();
    for (site, status) in [("cross-site", 403), ("same-site", 403), ("same-origin", 200)] {
        let answer = nobody.with("sec-fetch-site", site).try_log_in("ann", PASSWORD);
        assert_eq!(answer.status, status, "{site}");
        assert_eq!(answer.headers.contains_key("set-cookie"), status == 200);
    }
}

#[test]
fn wrong_logins_look_alike_and_are_audited_and_throttled() {
    let (console, nobody) = console_with_ann();
    add_person(&console.api, "bob", "viewer", &[]);
    let unknown = problem(nobody.try_log_in("typed-my-secret-here", "x"), 401, None);
    for _ in 0..5 {
        assert_eq!(problem(nobody.try_log_in("ann", "guessed"), 401, None), unknown);
    }
    // A slow machine has had a failure forgiven by now.
    let held = (0..5).map(|_| nobody.try_log_in("ANN", "guessed")).find(|it| it.status == 429);
    let wait: u32 = held.unwrap().header("retry-after").parse().unwrap();
    assert!((1..=30).contains(&wait));
    nobody.log_in("bob", PASSWORD);

    // A new password opens the door at once.
    console.api.patch(&format!("{PEOPLE}/ann"), json!({ "password": PASSWORD })).success();
    nobody.log_in("ann", PASSWORD);
    let mut logins = audited(&console.api, "action=session.login");
    logins.dedup();
    let expected = [
        "Ann session.login done: -",
        "bob session.login done: -",
        "Ann session.login refused: wrong password",
        "(unknown) session.login refused: no such person",
    ];
    assert_eq!(logins, expected);
}

#[test]
fn a_new_password_needs_the_old_one_and_ends_the_other_sessions() {
    let (_console, nobody) = console_with_ann();
    let [here, elsewhere] = [(); 2].map(|()| nobody.log_in("ann", PASSWORD));
    let change = |current, new| {
        here.put("/api/v1/session/password", json!({ "current": current, "password": new }))
    };
    problem(change("guessed", "a long new password"), 422, Some("current"));
    problem(change(PASSWORD, "short"), 422, Some("password"));
    elsewhere.get(SESSION).success();

    change(PASSWORD, "a long new password").success();
    here.get(SESSION).success();
    problem(elsewhere.get(SESSION), 401, None);
    problem(nobody.try_log_in("ann", PASSWORD), 401, None);
    nobody.log_in("ann", "a long new password");
}

#[test]
fn a_session_has_its_persons_present_rights_and_ends_with_them() {
    let (console, nobody) = console_with_ann();
    let (session, ann) = (nobody.log_in("ann", PASSWORD), format!("{PEOPLE}/ann"));
    console.api.patch(&ann, json!({ "role": "viewer" })).success();
    problem(session.delete(DEFAULT), 403, None);

    console.api.delete(&ann).success();
    add_person(&console.api, "Ann", "admin", &[]);
    problem(session.get(SESSION), 401, None);
}

#[test]
fn a_person_keeps_their_twenty_latest_sessions() {
    let (_console, nobody) = console_with_ann();
    let sessions = Vec::from_iter((0..22).map(|_| nobody.log_in("ann", PASSWORD)));
    let statuses = Vec::from_iter(sessions.iter().map(|session| session.get(SESSION).status));
    assert_eq!(statuses, [vec![401; 2], vec![200; 20]].concat());
}

#[test]
fn a_write_whose_token_is_revoked_while_its_body_arrives_is_refused() {
    let Console { api, larder, .. } = &Console::start();
    let rights = json!({ "label": "leaving", "role": "admin" });
    for path in ["/api/v1/restore", "/api/v1/apply", TENANTS] {
        let made = api.post("/api/v1/api-tokens", rights.clone());
        let body = match path {
            "/api/v1/restore" => api.get("/api/v1/backup").bytes.0,
            "/api/v1/apply" => b"[tenants.late]".into(),
            _ => br#"{"name":"late"}"#.into(),
        };
        let config = Client::config(&larder.ca_path());
        let mut client = Client::connect(larder.console_address(), config).unwrap();
        let (token, length) = (made.text("token"), body.len());
        let head = format!(
            "POST {path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {token}\r\n\
             Expect: 100-continue\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n"
        );
        client.send_raw(head.as_bytes());
        let mut go_ahead = [0; 25];
        client.tls().read_exact(&mut go_ahead).unwrap();
        assert!(go_ahead.starts_with(b"HTTP/1.1 100"));
        client.send_raw(&body[..length - 1]);

        api.delete(&format!("/api/v1/api-tokens/{}", made.text("id"))).success();
        // The server may have answered and closed already.
        let _ = client.try_send_raw(&body[length - 1..]);
        assert!(client.receive_until_closed().starts_with(b"HTTP/1.1 401"), "{path}");
        problem(api.with_token(Some(&token)).get(SESSION), 401, None);
    }
    assert_eq!(column(&api.get(TENANTS).success(), "name"), ["default"]);
}
