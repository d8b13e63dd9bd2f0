//! Long requests and replies: what they may hold, and that they are served in steps.

use crate::support::{Larder, Reply, encode, wait_until};

const MIB: u64 = 1 << 20;

#[test]
fn replies_that_a_tenant_leaves_unread_are_bounded_over_all_its_connections() {
    let larder = Larder::start();
    let [shop, blog] = ["shop", "blog"].map(|name| larder.tenant(name));
    let value = "v".repeat(8000);
    // Each reply is 120 MB, and is gathered in one instant.
    let mget = [vec!["MGET"], vec!["k"; 15_000]].concat();
    let ask = |token: &str| {
        let mut client = larder.login(token);
        assert_eq!(client.call(&["SET", "k", &value]), Reply::ok());
        client.send_raw(&encode(&mget));
        client
    };
    let mut deaf: Vec<_> = (0..5).map(|_| ask(&shop)).collect();
    larder.wait_for_log("read them sooner");
    wait_until("three to be closed", || larder.stat("shop", "connections") == 2);
    wait_until("their memory to be freed", || larder.resident_bytes() < 450 * MIB);
    assert_eq!(ask(&blog).receive().elements().len(), 15_000);

    deaf.clear();
    wait_until("the rest to go", || larder.stat("shop", "connections") == 0);
    assert_eq!(ask(&shop).receive().elements().len(), 15_000);
}

#[test]
fn a_command_of_very_many_arguments_is_checked_like_any_other() {
    let larder = Larder::start_with(&["limits.max_key=1KiB"]);
    let mut client = larder.login(&larder.tenant("shop"));
    let numbers: Vec<_> = (0..20_000).map(|number| number.to_string()).collect();
    let long = "k".repeat(2000);
    let mset = |last: [&str; 2]| {
        let words = ["MSET"].into_iter().chain(numbers.iter().map(String::as_str)).chain(last);
        words.map(str::to_owned).collect::<Vec<_>>()
    };
    assert!(client.call(&mset([&long, "v"])).error().contains("limits.max_key"));
    assert_eq!(client.call(&["MULTI"]), Reply::ok());
    assert!(client.call(&mset([&long, "v"])).error().contains("limits.max_key"));
    assert!(client.call(&["EXEC"]).error().starts_with("EXECABORT"));
    assert_eq!(client.call(&["DBSIZE"]), Reply::Integer(0));

    let replies = client.pipeline([vec!["MULTI".into()], mset(["k", &long]), vec!["EXEC".into()]]);
    assert_eq!(replies[2], Reply::Array(vec![Reply::ok()]));
    assert_eq!(client.call(&["DBSIZE"]), Reply::Integer(10_001));
    let repeats = [vec!["SET", "k", "v"], vec!["NX"; 5000]].concat();
    assert_eq!(client.call(&repeats).error(), "ERR syntax error");
}

#[test]
fn a_pattern_that_backtracks_for_many_turns_still_gives_the_right_answer() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let (mut client, mut subscriber) = (larder.login(&token), larder.login(&token));
    let pattern = format!("*{}b", "a".repeat(300));
    let [hit, miss] = ["b", "c"].map(|last| "a".repeat(2000) + last);
    client.pipeline([&["MSET", &hit, "v", &miss, "v"][..], &["SADD", "set", &hit, &miss]]);
    let found = Reply::Array(vec![Reply::bulk(&hit)]);
    assert_eq!(client.call(&["KEYS", &pattern]), found);
    assert_eq!(client.call(&["SSCAN", "set", "0", "MATCH", &pattern]).elements()[1], found);
    subscriber.call(&["PSUBSCRIBE", &pattern]);
    let reached = [miss, hit].map(|channel| client.call(&["PUBLISH", &channel, "news"]).integer());
    assert_eq!(reached, [0, 1]);
}
