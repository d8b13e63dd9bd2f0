//! Huge counts, long strings and random choices.

use std::collections::{BTreeMap, BTreeSet};

use super::{HASH, SET, name, sorted_texts, words};
use crate::support::{Client, Larder, Reply};

fn shop() -> (Larder, Client) {
    let larder = Larder::start();
    let client = larder.login(&larder.tenant("shop"));
    (larder, client)
}

#[test]
fn a_count_that_asks_for_an_endless_reply_is_refused() {
    let (_larder, mut client) = shop();
    SET.fill(&mut client, 3, 100_000);
    HASH.fill(&mut client, 3, 1);
    for line in [
        "SRANDMEMBER set -9223372036854775807",
        "SRANDMEMBER set -2000",
        "HRANDFIELD hash -4611686018427387903 WITHVALUES",
    ] {
        assert!(client.call(&words(line)).error().contains("the reply would pass"), "{line}");
    }
    for (line, len) in [
        ("SRANDMEMBER none -9223372036854775807", 0),
        ("HRANDFIELD hash -20000", 20_000),
        ("HRANDFIELD hash 9223372036854775807", 3),
        ("SPOP set 9223372036854775807", 3),
    ] {
        assert_eq!(client.call(&words(line)).elements().len(), len, "{line}");
    }
}

#[test]
fn long_names_are_told_apart_by_any_of_their_bytes() {
    let (_larder, mut client) = shop();
    let long = |middle: char| format!("{0}{middle}{0}", "x".repeat(1 << 20));
    let (a, b, c) = (long('a'), long('b'), long('c'));
    for (line, expected) in [
        ("HSET hash A B B A", Reply::Integer(2)),
        ("HGET hash A", Reply::bulk(&b)),
        ("HSETNX hash B C", Reply::Integer(0)),
        ("HINCRBY hash C 5", Reply::Integer(5)),
        ("HINCRBYFLOAT hash C 0.5", Reply::bulk("5.5")),
        ("HDEL hash A C", Reply::Integer(2)),
        ("HKEYS hash", Reply::Array(vec![Reply::bulk(&b)])),
        ("SADD set A B A", Reply::Integer(2)),
        ("SMOVE set other C", Reply::Integer(0)),
        ("SMOVE set other B", Reply::Integer(1)),
        ("SDIFF other set", Reply::Array(vec![Reply::bulk(&b)])),
        ("ZADD zset 1 C 1 A 1 B", Reply::Integer(3)),
        ("ZINCRBY zset 2 A", Reply::bulk("3")),
        ("ZRANK zset C", Reply::Integer(1)),
    ] {
        let fill = |word| match word {
            "A" => &*a,
            "B" => &b,
            "C" => &c,
            word => word,
        };
        assert_eq!(client.call(&Vec::from_iter(line.split(' ').map(fill))), expected, "{line}");
    }
}

#[test]
fn a_value_may_be_long() {
    let (_larder, mut client) = shop();
    let long = name(7, 3 << 20);
    assert_eq!(client.call(&["HSET", "hash", "field", &long]), Reply::Integer(1));
    assert_eq!(client.call(&["RPUSH", "a", "short", &long]), Reply::Integer(2));
    for line in ["HGET hash field", "LINDEX a 1", "RPOPLPUSH a b", "LPOP b"] {
        assert_eq!(client.call(&words(line)), Reply::bulk(&long), "{line}");
    }
}

#[test]
fn random_members_are_distinct_real_and_evenly_chosen() {
    let (_larder, mut client) = shop();
    SET.fill(&mut client, 10, 1);
    for line in ["SRANDMEMBER set 1", "SRANDMEMBER set 4", "SRANDMEMBER set -4"] {
        let replies = client.pipeline((0..2000).map(|_| words(line)));
        let mut times = BTreeMap::<_, usize>::new();
        replies.iter().flat_map(sorted_texts).for_each(|it| *times.entry(it).or_default() += 1);
        let mean = times.values().sum::<usize>() / 10;
        assert_eq!(times.len(), 10, "{line}");
        assert!(times.values().all(|n| (mean / 2..mean * 2).contains(n)), "{line}: {times:?}");
    }

    client.call(&SET.adding("large", 0..6000, 4));
    let mut left: BTreeSet<_> = (0..6000).map(|number| name(number, 4)).collect();
    for count in [1, 7, 300, 2500, 3000] {
        let popped = sorted_texts(&client.call(&["SPOP", "large", &count.to_string()]));
        assert_eq!(popped.iter().filter(|member| left.remove(*member)).count(), count);
        assert!(sorted_texts(&client.call(&["SMEMBERS", "large"])).iter().eq(&left));
    }
}

#[test]
fn a_scan_misses_nothing_while_the_set_grows_and_shrinks() {
    let (_larder, mut client) = shop();
    SET.fill(&mut client, 2000, 4);
    let (mut cursor, mut seen) = ("0".to_owned(), Vec::new());
    for round in 0.. {
        let page = client.call(&["SSCAN", "set", &cursor, "COUNT", "50"]);
        assert!(page.elements()[1].elements().len() <= 52);
        seen.extend(sorted_texts(&page.elements()[1]).into_iter().filter(|it| it.len() == 4));
        cursor = page.elements()[0].text();
        if cursor == "0" {
            break;
        }
        let mut change = SET.adding("set", 0..1500, 9);
        change[0] = ["SADD", "SREM"][round % 2].into();
        assert_eq!(client.call(&change), Reply::Integer(1500));
    }
    seen.sort();
    assert!(seen.into_iter().eq((0..2000).map(|number| name(number, 4))));
}

#[test]
fn a_new_collection_gets_the_default_ttl() {
    let (larder, mut client) = shop();
    larder
        .api()
        .patch("/api/v1/tenants/shop", serde_json::json!({ "default_ttl": 5000 }))
        .success();
    SET.fill(&mut client, 1, 1);
    HASH.fill(&mut client, 1000, 1);
    client.call(&words("SUNIONSTORE union set"));
    client.call(&words("SMOVE union moved 0"));
    client.call(&words("SUNIONSTORE union set"));
    for key in ["set", "hash", "union", "moved"] {
        assert!((4000..=5000).contains(&client.call(&["TTL", key]).integer()), "{key}");
    }
}

#[test]
fn a_reply_that_would_pile_up_in_a_transaction_is_limited() {
    let (_larder, mut client) = shop();
    client.call(&["HSET", "hash", "f", &name(0, 1 << 20)]);
    let read = |times| [vec!["HMGET", "hash"], vec!["f"; times]].concat();
    let replies = client.pipeline([vec!["MULTI"], read(129), read(2), vec!["EXEC"]]);
    let [refused, served] = replies[3].elements() else { panic!("{replies:?}") };
    assert!(refused.error().contains("the reply would pass"));
    assert_eq!(served.elements().len(), 2);
}
