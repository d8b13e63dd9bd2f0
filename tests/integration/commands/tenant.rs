//! The commands that describe a tenant give true figures, and only that tenant's.

use serde_json::json;

use super::{info, say};
use crate::support::{Client, Larder, Reply};

fn neighbours() -> (Larder, Client, Client) {
    let larder = Larder::start();
    let [ours, theirs] = ["ours", "theirs"].map(|name| larder.login(&larder.tenant(name)));
    (larder, ours, theirs)
}

fn slow_commands(client: &mut Client) -> Vec<String> {
    let line = |entry: &Reply| {
        entry.elements()[3].elements().iter().map(Reply::text).collect::<Vec<_>>().join(" ")
    };
    say(client, "SLOWLOG GET -1").elements().iter().rev().map(line).collect()
}

#[test]
fn the_slow_log_is_short_private_and_free_of_secrets() {
    let (larder, mut ours, mut theirs) = neighbours();
    say(&mut ours, "CONFIG SET slowlog-log-slower-than 0 slowlog-max-len 4");
    say(&mut ours, "GET forgotten");
    say(&mut ours, &format!("AUTH {}", larder.token("ours")));
    say(&mut ours, "ACL SETUSER ours >secret");
    say(&mut ours, &format!("ECHO {}", "x".repeat(130)));
    say(&mut ours, &format!("EXISTS{}", " k".repeat(40)));
    say(&mut theirs, "GET theirs");
    assert_eq!(
        slow_commands(&mut ours),
        [
            "AUTH".into(),
            "ACL SETUSER".into(),
            format!("ECHO {}... (2 more bytes)", "x".repeat(128)),
            format!("EXISTS{} ... (10 more arguments)", " k".repeat(30)),
        ]
    );
    assert_eq!(say(&mut theirs, "SLOWLOG LEN"), Reply::Integer(0));
    assert_eq!(
        say(&mut theirs, "CONFIG GET slowlog-max-len").field("slowlog-max-len").text(),
        "128"
    );
}

#[test]
fn a_long_command_is_noticed_without_timing_every_command() {
    let (_larder, mut ours, mut theirs) = neighbours();
    say(&mut ours, "CONFIG SET latency-monitor-threshold 5");
    // Hundreds of millions of steps of matching, which no machine does in 10 ms.
    let keys = (0..500).map(|n| ["SET".into(), format!("{n}{}", "a".repeat(4000)), "v".into()]);
    ours.pipeline::<String>(keys);
    let pattern = format!("*{}b", "a".repeat(120));
    assert_eq!(ours.call(&["KEYS", &pattern]), Reply::Array(vec![]));

    assert!(slow_commands(&mut ours).contains(&format!("KEYS {pattern}")));
    let latest = say(&mut ours, "LATENCY LATEST");
    let [event, _, _, worst] = latest.elements()[0].elements() else { panic!("{latest:?}") };
    assert_eq!((event.text().as_str(), worst.integer() >= 5), ("command", true));
    assert!(!say(&mut ours, "LATENCY HISTORY command").elements().is_empty());
    assert!(say(&mut ours, "LATENCY GRAPH command").text().contains(" ms ####"));
    assert!(say(&mut ours, "LATENCY DOCTOR").text().contains("The worst took"));
    assert_eq!(say(&mut theirs, "LATENCY LATEST"), Reply::Array(vec![]));
    assert_eq!(say(&mut ours, "LATENCY RESET command"), Reply::Integer(1));
    assert_eq!(say(&mut ours, "LATENCY LATEST"), Reply::Array(vec![]));
}

#[test]
fn counters_count_the_tenants_own_commands() {
    let (larder, mut ours, mut theirs) = neighbours();
    for client in [&mut ours, &mut theirs] {
        say(client, "CONFIG SET latency-tracking yes");
        client.pipeline([&["SET", "k", "v"][..], &["GET", "k"], &["GET", "k"], &["GET", "no"]]);
    }
    let histograms = say(&mut ours, "LATENCY HISTOGRAM GET nosuch");
    assert_eq!(histograms.elements().len(), 2);
    assert_eq!(histograms.field("get").field("calls"), &Reply::Integer(3));
    assert!(info(&mut ours, "cmdstat_get").starts_with("calls=3,usec="));

    let stats = say(&mut ours, "STATS");
    let rest = larder.api().get("/api/v1/tenants/ours/stats").json();
    assert_eq!(stats.elements().len(), 2 * rest.as_object().unwrap().len());
    for (name, count) in [("items", 1), ("hits", 2), ("misses", 1), ("connections", 1)] {
        assert_eq!((stats.field(name).integer(), &rest[name]), (count, &json!(count)), "{name}");
    }

    larder.api().patch("/api/v1/tenants/ours", json!({ "max_connections": 7 })).success();
    assert_eq!(info(&mut ours, "maxclients"), "7");

    assert_eq!(say(&mut ours, "CONFIG RESETSTAT"), Reply::ok());
    say(&mut ours, "GET k");
    assert_eq!(info(&mut ours, "keyspace_hits"), "1");
    assert_eq!(info(&mut theirs, "keyspace_hits"), "2");
    assert_eq!(say(&mut ours, "STATS").field("hits"), &Reply::Integer(3));
}

#[test]
fn memory_is_reported_by_key_and_by_tenant() {
    let (_larder, mut ours, mut theirs) = neighbours();
    for len in [10, 5000, 200_000] {
        ours.call(&["SET", "k", &"v".repeat(len)]);
        let usage = say(&mut ours, "MEMORY USAGE k").integer() as usize;
        assert!((len..len + len / 3 + 200).contains(&usage), "{usage} for {len}");
    }
    let [our_stats, their_stats] = [&mut ours, &mut theirs].map(|c| say(c, "MEMORY STATS"));
    assert_eq!(our_stats.field("keys.count"), &Reply::Integer(1));
    assert!(our_stats.field("total.allocated").integer() >= 200_000);
    assert!(their_stats.field("total.allocated").integer() < 200_000);
    assert_eq!(say(&mut theirs, "MEMORY USAGE k"), Reply::Null);
}

#[test]
fn acl_describes_the_token_at_hand() {
    let (larder, mut ours, _theirs) = neighbours();
    let mut reader = larder.login(&larder.token_with_scope("ours", "read-only"));
    assert_eq!(say(&mut ours, "ACL WHOAMI").text(), "ours");
    assert_eq!(say(&mut ours, "ACL USERS"), Reply::Array(vec![Reply::bulk("ours")]));
    assert_eq!(say(&mut ours, "ACL GETUSER theirs"), Reply::Null);
    assert_eq!(say(&mut ours, "ACL GETUSER default").field("commands").text(), "+@all");
    assert!(say(&mut reader, "ACL LIST").elements()[0].text().contains("-@write"));
    assert_eq!(say(&mut reader, "ACL DRYRUN ours GET k"), Reply::ok());
    assert!(say(&mut reader, "ACL DRYRUN ours DEL k").text().contains("no permissions"));
    assert!(say(&mut ours, "ACL CAT write").elements().contains(&Reply::bulk("del")));
    assert!(say(&mut ours, "ACL SETUSER x").error().contains("larder token"));
    assert_eq!(say(&mut ours, "ACL GENPASS 5").bytes().len(), 2);
    assert_ne!(say(&mut ours, "ACL GENPASS"), say(&mut ours, "ACL GENPASS"));
}
