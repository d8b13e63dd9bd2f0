//! What the log says, and what it never says.

use serde_json::Value;

use crate::support::{Larder, Reply};

#[test]
fn json_logs_name_tenant_and_connection_and_hold_no_secret() {
    let mut larder = Larder::start_with(&["log.format=json", "log.level=trace"]);
    let token = larder.tenant("shop");
    let admin_token = larder.api().token.unwrap();
    assert!(larder.connect().call(&["AUTH", "hunter2"]).error().starts_with("WRONGPASS"));
    let mut client = larder.login(&token);
    assert_eq!(client.call(&["AUTH", &token]), Reply::ok());
    assert_eq!(client.call(&["SET", "k", "a-private-value"]), Reply::ok());
    let Reply::Integer(id) = client.call(&["CLIENT", "ID"]) else {
        panic!("CLIENT ID gave no number");
    };
    client.send_raw(b"*1\r\n$x\r\n");
    client.receive_until_closed();
    drop(client);
    larder.stop();

    let log = larder.logs();
    let events: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for event in &events {
        for member in ["timestamp", "level", "role", "message"] {
            assert!(event[member].is_string(), "{event} has no {member}");
        }
    }
    for role in ["gateway", "dataplane"] {
        let of_role = events.iter().filter(|event| event["role"] == role);
        let mut spans = of_role.filter_map(|event| event["spans"].as_array()).flatten();
        let named = spans.any(|span| span["tenant"] == "shop" && span["id"] == id);
        assert!(named, "no span of the {role} names the tenant and connection {id}");
    }
    let secret_of = |token: &str| token[token.len() - 20..].to_owned();
    for secret in
        [&secret_of(&token), &secret_of(&admin_token), "hunter2", "a-private-value", "PRIVATE KEY"]
    {
        assert!(!log.contains(secret), "{secret} is in the log");
    }
}
