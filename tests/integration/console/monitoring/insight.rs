use serde_json::{Value, json};

use super::{SHOP, api_as, open_shop};
use crate::console::{column, pages, problem};
use crate::support::{Larder, Reply};

/// A key that is no UTF-8, and would steer a page or a terminal; its text; and that in a URL.
const ODD: &[u8] = b"<b>\\*\x1b\xff";
const ODD_TEXT: &str = r"<b>\\*\x1b\xff";
const ODD_IN_URL: &str = "%3Cb%3E%5C%5C*%5Cx1b%5Cxff";

#[test]
fn the_browser_walks_shows_and_deletes_keys_of_any_bytes_and_counts_no_hit() {
    let larder = Larder::start();
    let (api, mut client) = (larder.api(), open_shop(&larder, json!({})));
    let get = |rest: &str| api.get(&format!("{SHOP}/{rest}"));
    let mut users: Vec<_> = (0..3000).map(|number| format!("user:{number}")).collect();
    client.pipeline(users.iter().map(|key| ["SET", key, "v"]));
    client.call(&["SET", "large", &"x".repeat(50_000), "EX", "500"]);
    client.call(&["SELECT", "3"]);
    client.call(&[b"ZADD", ODD, b"inf", b"a\nb"]);

    let (mut walked, mut cursor) = (Vec::new(), json!("0"));
    while let Some(from) = cursor.as_str() {
        let page = get(&format!("keys?match=user:*&limit=700&cursor={from}")).success();
        assert_eq!([&page["databases"][0], &page["databases"][3]], [3001, 1]);
        walked.extend(column(&page["keys"], "key"));
        cursor = page["cursor"].clone();
    }
    walked.sort();
    users.sort();
    assert_eq!(walked, users);

    let largest = get("large-keys").success();
    assert_eq!((&largest["keys"][0]["key"], &largest["total"]), (&json!("large"), &json!(3002)));
    let large = get("key?key=large").success();
    assert_eq!(large["length"], 50_000);
    assert!(large["ttl_ms"].as_u64().unwrap() <= 500_000);
    assert_eq!(large["elements"][0]["value"], "x".repeat(4096));
    assert_eq!(large["elements"][0]["cut"], true);

    assert_eq!(column(&get("keys?db=3").success()["keys"], "key"), [ODD_TEXT]);
    let odd = format!("{SHOP}/key?db=3&key={ODD_IN_URL}");
    let element = json!({ "name": r"a\x0ab", "value": null, "score": "inf", "cut": false });
    assert_eq!(api.get(&odd).success()["elements"], json!([element]));
    assert_eq!(larder.stat("shop", "hits"), 0);

    let (viewer, _) = api_as(&larder, json!({ "role": "viewer" }));
    problem(viewer.get(&odd), 403, None);
    problem(viewer.delete(&odd), 403, None);
    api.delete(&odd).success();
    assert_eq!(client.call(&[b"EXISTS", ODD]), Reply::Integer(0));
    problem(api.delete(&odd), 404, Some("key"));
    for (rest, field) in [("key", "key"), ("keys?db=16", "db"), ("keys?cursor=-1", "cursor")] {
        problem(get(rest), 422, Some(field));
    }
}

#[test]
fn hot_keys_slow_commands_and_connections_are_each_tenants_own() {
    let larder = Larder::start();
    let (api, mut client) = (larder.api(), open_shop(&larder, json!({})));
    let get = |rest: &str| api.get(&format!("{SHOP}/{rest}")).success();
    let keys: Vec<_> = (0..6000).map(|number| format!("cold:{number}")).collect();
    client.pipeline(keys.iter().flat_map(|cold| [[b"GET", cold.as_bytes()], [b"GET", ODD]]));
    let hot = get("hot-keys");
    assert_eq!(hot[0]["key"], ODD_TEXT);
    assert!(hot[0]["share"].as_f64() > hot[1]["share"].as_f64().map(|share| share * 2.0), "{hot}");

    client.call(&["CLIENT", "SETNAME", "<i>web</i>"]);
    client.call(&["CONFIG", "SET", "slowlog-log-slower-than", "0"]);
    client.call(&["SET", "card", "private"]);
    let newest = |slow: Value| slow["commands"][0].clone();
    let slow = newest(get("slow-commands"));
    assert_eq!(slow["args"], json!(["SET", "card", "private"]));
    assert_eq!(slow["client_name"], "<i>web</i>");
    let (viewer, _) = api_as(&larder, json!({ "role": "viewer" }));
    let slow = newest(viewer.get(&format!("{SHOP}/slow-commands")).success());
    assert_eq!(slow["args"], json!(["SET", "card"]));

    let token = larder.token("shop");
    let mut others = [(); 2].map(|()| larder.login(&token));
    for (other, name) in others.iter_mut().zip(["second", "third"]) {
        other.call(&["CLIENT", "SETNAME", name]);
    }
    let names = pages(&api, &format!("{SHOP}/connections?limit=2"), "name");
    assert_eq!(names, [&["<i>web</i>", "second"][..], &["third"]]);

    let of_default = |rest: &str| api.get(&format!("/api/v1/tenants/default/{rest}")).success();
    assert_eq!([of_default("hot-keys"), of_default("connections")], [json!([]), json!([])]);
    assert_eq!(of_default("slow-commands")["commands"], json!([]));
}
