//! Every operation of the OpenAPI document, tried with every role and with none.

mod requests;

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{PASSWORD, TENANTS, add_person, appliance, problem};
use crate::support::{Api, Response, wait_until};
use requests::{Operation, Stage, TENANT};

/// Who may do what. It is written apart from the code, so that a new route must be thought about.
const RULES: &[(&str, &str)] = &[
    ("public", "health.live health.ready session.login"),
    (
        "read",
        "certificate.list connection.show feed.open history.show key.hot key.large key.list \
         metrics.show openapi.show overview.show password.show session.logout session.password \
         session.show snapshot.job snapshot.list snapshot.show tenant.advice tenant.connections \
         tenant.curve tenant.feed tenant.history tenant.list tenant.show tenant.slow_commands \
         tenant.stats tenant.usage token.list usage.list",
    ),
    ("read-all", "appliance.show audit.list config.show config.version config.versions"),
    (
        "manage",
        "certificate.create certificate.revoke key.delete key.show password.remove password.set \
         snapshot.delete snapshot.download snapshot.restore snapshot.take snapshot.upload \
         snapshot.verify tenant.flush token.create token.revoke",
    ),
    (
        "admin",
        "api_token.create api_token.list api_token.revoke appliance.bundle appliance.restart \
         appliance.update backup.create backup.restore \
         config.restore config.update manifest.apply manifest.export person.create person.delete \
         person.list person.show person.update tenant.create tenant.delete tenant.update",
    ),
];
/// They change nothing, but carry secrets or a tenant's data away.
const AUDITED_READS: &[&str] =
    &["appliance.bundle", "backup.create", "manifest.export", "snapshot.download"];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Who {
    Admin,
    Viewer,
    Owner,
    /// The owner of another tenant.
    Stranger,
}

/// A person or an API token.
struct Visitor {
    who: Who,
    /// As the audit log has it.
    name: String,
    api: Api,
}

impl Visitor {
    fn all(admin: &Api) -> Vec<Self> {
        let both = |(who, name, role, tenants): (Who, &str, &str, &[&str])| {
            add_person(admin, name, role, tenants);
            let rights = json!({ "label": name, "role": role, "tenants": tenants });
            let made = admin.post("/api/v1/api-tokens", rights);
            let api = admin.with_token(Some(&made.text("token")));
            [
                Self { who, name: format!("token {} ({name})", made.text("id")), api },
                Self { who, name: name.into(), api: admin.log_in(name, PASSWORD) },
            ]
        };
        let cast: [(_, _, _, &[_]); 4] = [
            (Who::Viewer, "vic", "viewer", &[]),
            (Who::Owner, "olga", "owner", &[TENANT]),
            (Who::Stranger, "stan", "owner", &["default"]),
            (Who::Admin, "ada", "admin", &[]),
        ];
        cast.into_iter().flat_map(both).collect()
    }

    /// The status of its refusal, if it is to get one.
    fn refusal(&self, operation: &Operation) -> Option<u16> {
        match (operation.access.as_str(), self.who) {
            ("admin", Who::Viewer | Who::Owner | Who::Stranger)
            | ("read-all", Who::Owner | Who::Stranger)
            | ("manage", Who::Viewer) => Some(403),
            (_, Who::Stranger) if operation.path.contains("{name}") => Some(404),
            _ if matches!(operation.id.as_str(), "session.logout" | "session.password") => {
                self.api.token.as_ref().map(|_| 409)
            }
            _ => None,
        }
    }

    fn log_in_again(&mut self) {
        if self.api.token.is_none() {
            self.api = self.api.log_in(&self.name, PASSWORD);
        }
    }
}

#[test]
fn the_document_gives_each_operation_the_rule_that_was_meant() {
    let larder = appliance::start();
    let rules = RULES.iter().flat_map(|(rule, ids)| ids.split(' ').map(move |id| (id, *rule)));
    let operations = Operation::all(&larder.api());
    let declared = BTreeSet::from_iter(operations.iter().map(|it| (&*it.id, &*it.access)));
    let rules = BTreeSet::from_iter(rules);
    assert_eq!(Vec::from_iter(declared.symmetric_difference(&rules)), [&("", ""); 0]);
    assert_eq!(declared.len(), operations.len(), "two operations have one id");
}

#[test]
fn every_role_gets_what_is_its_own_and_each_change_or_refusal_is_audited() {
    let larder = appliance::start();
    let (mut stage, admin) = (Stage::set(&larder), larder.api());
    let mut visitors = Visitor::all(&admin);
    let newest = || admin.get("/api/v1/audit?limit=1").success()[0].clone();

    for operation in Operation::all(&admin).iter().filter(|it| it.access != "public") {
        for index in 0..visitors.len() {
            let (visitor, id) = (&visitors[index], operation.id.as_str());
            let (request, before) = (stage.request(operation), newest());
            let (answer, entry) = (request.send(&visitor.api), newest());
            let case = format!("{id} by {:?} {}", visitor.who, visitor.name);

            let refusal = visitor.refusal(operation);
            match refusal {
                Some(status) => assert_eq!(answer.status, status, "{case}: {answer:?}"),
                None => assert!((200..300).contains(&answer.status), "{case}: {answer:?}"),
            }
            if visitor.who == Who::Stranger && refusal != Some(404) {
                assert!(!format!("{answer:?}").contains(TENANT), "{case}: {answer:?}");
            }

            let writes = operation.method != "GET";
            let outcome = match refusal {
                None if id == "snapshot.verify" => None,
                None => (writes || AUDITED_READS.contains(&id)).then_some("done"),
                Some(status) => (writes && status != 409).then_some("refused"),
            };
            let added = entry["id"].as_u64().unwrap() - before["id"].as_u64().unwrap();
            assert_eq!(added, u64::from(outcome.is_some()), "{case}: {entry}");
            if let Some(outcome) = outcome {
                let told = ["actor", "action", "outcome", "address"].map(|field| &entry[field]);
                assert_eq!(json!(told), json!([visitor.name, id, outcome, "127.0.0.1"]));
                assert!(entry["tenant"].is_string() || !operation.path.contains("{name}"));
            }

            match id {
                "session.logout" if refusal.is_none() => visitors[index].log_in_again(),
                "backup.restore" if refusal.is_none() => {
                    visitors.iter_mut().for_each(Visitor::log_in_again);
                }
                _ => {}
            }
        }
    }

    let kept = admin.get("/api/v1/audit?limit=1000").body + &larder.logs();
    assert!(!kept.contains("lrd_") && !kept.contains(PASSWORD) && !kept.contains("PRIVATE KEY"));
}

#[test]
fn without_a_login_only_the_public_operations_answer_and_no_write_passes_without_csrf() {
    let larder = appliance::start();
    let (mut stage, admin) = (Stage::set(&larder), larder.api());
    add_person(&admin, "ada", "admin", &[]);
    let (nobody, session) = (admin.with_token(None), admin.log_in("ada", PASSWORD));
    let cookie = nobody.try_log_in("ada", PASSWORD).header("set-cookie").to_owned();
    let cookie = cookie.split(';').next().unwrap();
    let token = admin.token.as_ref().unwrap();
    let outsiders = [
        nobody.clone(),
        admin.with_token(Some(&larder.token(TENANT))),
        admin.with_token(Some(&format!("{}{}", &token[..17], "A".repeat(43)))),
        // Neither kind of secret passes for the other.
        admin.with_token(cookie.split('=').nth(1)),
        nobody.with("cookie", &format!("__Host-larder={token}")),
    ];
    // The first has no CSRF token, and the second that of another session.
    let forgers = [nobody.with("cookie", cookie), session.with("cookie", cookie)];

    for operation in Operation::all(&admin) {
        let request = stage.request(&operation);
        if operation.access == "public" {
            request.send(&nobody).success();
            continue;
        }
        for api in &outsiders {
            let answer = request.send(api);
            assert!(answer.header("www-authenticate").starts_with("Bearer"), "{}", operation.id);
            problem(answer, 401, None);
        }
        for api in forgers.iter().filter(|_| operation.method != "GET") {
            assert!(problem(request.send(api), 403, None).contains("X-CSRF-Token"));
        }
    }
}

#[test]
fn every_json_body_is_bounded() {
    let larder = appliance::start();
    let (mut stage, admin) = (Stage::set(&larder), larder.api());
    let operations = Operation::all(&admin).into_iter().filter(|it| it.method != "GET");
    for operation in operations.filter(|it| it.method != "DELETE" && !it.takes_file) {
        let mut request = stage.request(&operation);
        request.body = vec![b' '; (64 << 10) + 1];
        assert!(problem(request.send(&admin), 413, None).contains("65536"), "{}", operation.id);
    }
}

#[test]
fn an_owner_finds_no_trace_of_a_tenant_that_an_admin_sees_everywhere() {
    let larder = appliance::start();
    let (mut stage, admin) = (Stage::set(&larder), larder.api());
    add_person(&admin, "stan", "owner", &["default"]);
    let (owner, theirs) = (admin.log_in("stan", PASSWORD), format!("{TENANTS}/{TENANT}"));
    admin.patch(&theirs, json!({ "ops_per_second": 1, "over_rate": "reject" })).success();
    wait_until("a warning about the tenant", || {
        (0..5).for_each(|_| drop(stage.client.call(&["GET", "k"])));
        admin.get("/api/v1/overview").success()["warnings"].to_string().contains(TENANT)
    });

    let search = format!("?search={}", &TENANT[..3]);
    for route in ["tenants", "usage"]
        .map(|list| format!("{list}{search}"))
        .iter()
        .map(|it| &**it)
        .chain(["overview", "feed", "audit"])
    {
        let path = format!("/api/v1/{route}");
        assert!(admin.get(&path).body.contains(TENANT), "{route}");
        assert!(!owner.get(&path).body.contains(TENANT), "{route}");
    }
    assert!(admin.get("/metrics").body.contains(TENANT));
    let metrics = owner.get("/metrics").body;
    let mut series =
        metrics.lines().filter(|it| !it.starts_with('#') && !it.starts_with("larder_up"));
    assert!(metrics.contains("tenant=\"default\""));
    assert_eq!(series.find(|line| !line.contains("tenant=\"default\"")), None);

    assert_eq!(owner.get(TENANTS).header("larder-total"), "1");
    assert_eq!(owner.get("/api/v1/usage").success()["total"], 1);
    let has_commands = |api: &Api| {
        let history = api.get("/api/v1/history?range=1m").success();
        let rates = history["series"]["commands_per_second"].as_array().unwrap().clone();
        rates.iter().filter_map(Value::as_f64).any(|rate| rate > 0.0)
    };
    wait_until("the commands to be in the history", || {
        stage.client.call(&["GET", "k"]);
        has_commands(&admin)
    });
    assert!(!has_commands(&owner));

    let masked = |answer: Response, name| (answer.status, answer.body.replace(name, "NAME"));
    let absent = owner.get(&format!("{TENANTS}/absent"));
    assert_eq!(masked(owner.get(&theirs), TENANT), masked(absent, "absent"));
    owner.post("/api/v1/tenants/default/snapshots", json!({ "name": "own" })).success();
    let restore = "/api/v1/tenants/default/snapshots/own/restore";
    let [hidden, absent] =
        [TENANT, "absent"].map(|into| masked(owner.post(restore, json!({ "into": into })), into));
    assert_eq!((hidden.0, &hidden), (404, &absent));

    let job = admin.post(&format!("{theirs}/snapshots"), json!({})).success()["id"].clone();
    problem(owner.get(&format!("/api/v1/tenants/default/snapshot-jobs/{job}")), 404, Some("id"));
}
