//! Collections count against their tenant, and are evicted or refused like strings.

use serde_json::json;

use super::{KINDS, LIST, SET, name, words};
use crate::support::{Client, Larder, Reply, encode, wait_until};

const MIB: u64 = 1 << 20;

fn shop(limit: &str, policy: &str) -> (Larder, Client) {
    let larder = Larder::start();
    let fields = json!({ "name": "shop", "memory_limit": limit, "policy": policy });
    larder.api().post("/api/v1/tenants", fields).success();
    let client = larder.login(&larder.token("shop"));
    (larder, client)
}

fn used(larder: &Larder) -> u64 {
    larder.stat("shop", "memory_bytes")
}

#[test]
fn a_collection_is_charged_as_it_grows_and_refunded_as_it_shrinks() {
    let (larder, mut client) = shop("64MiB", "s3fifo");
    for kind in KINDS {
        kind.fill(&mut client, 20_000, 100);
        let payload = 20_000 * 100 * if kind.name == "zset" { 2 } else { 1 };
        let usage = client.call(&["MEMORY", "USAGE", kind.name]).integer() as u64;
        assert!((payload..payload * 3 / 2).contains(&usage), "{kind:?} takes {usage}");
        wait_until("the charge", || (usage..usage + MIB).contains(&used(&larder)));

        assert_eq!(client.call(&["COPY", kind.name, "copy"]), Reply::Integer(1));
        wait_until("the copy's charge", || used(&larder) > 2 * payload);
        let shrink = match kind.name {
            "hash" => "DEL hash",
            "list" => "LTRIM list 0 9",
            "set" => "SPOP set 19990",
            _ => "ZPOPMIN zset 19990",
        };
        client.call(&words(shrink));
        assert_eq!(kind.count(&mut client, "copy"), 20_000);
        client.call(&["DEL", "copy"]);
        wait_until("the refund", || used(&larder) < MIB);
    }
}

#[test]
fn a_small_collection_takes_little() {
    let (_larder, mut client) = shop("8MiB", "s3fifo");
    for kind in KINDS {
        kind.fill(&mut client, 10, 8);
        let usage = client.call(&["MEMORY", "USAGE", kind.name]).integer();
        assert!((80..450).contains(&usage), "{kind:?} takes {usage}");
    }
}

#[test]
fn whole_collections_are_evicted_to_stay_within_the_limit() {
    let (larder, mut client) = shop("8MiB", "s3fifo");
    for kind in KINDS {
        let key = |number: usize| format!("{}:{number}", kind.name);
        for number in 0..300 {
            assert_eq!(client.call(&kind.adding(&key(number), 0..100, 400)), Reply::Integer(100));
        }
        assert!(used(&larder) <= 8 * MIB, "{kind:?}");
        let lens: Vec<_> = (0..300).map(|number| kind.count(&mut client, &key(number))).collect();
        assert!(lens.iter().all(|len| [0, 100].contains(len)), "{kind:?}: {lens:?}");
        assert!(lens.contains(&0) && lens[299] == 100, "{kind:?}: {lens:?}");
    }
    assert!(larder.stat("shop", "evictions") > 900);
}

#[test]
fn a_collection_that_outgrows_the_limit_is_evicted_and_starts_again() {
    let (larder, mut client) = shop("2MiB", "s3fifo");
    let lens: Vec<_> =
        (0..300).map(|_| client.call(&LIST.adding("list", 0..50, 400)).integer()).collect();
    assert!(lens.windows(2).all(|lens| lens[1] == lens[0] + 50 || lens[1] == 50), "{lens:?}");
    assert!((2000..5300).contains(lens.iter().max().unwrap()), "{lens:?}");
    assert!(used(&larder) <= 2 * MIB);
}

#[test]
fn what_can_never_fit_is_refused_and_costs_no_key() {
    let (_larder, mut client) = shop("4MiB", "s3fifo");
    SET.fill(&mut client, 5000, 400);
    for refused in [
        client.call(&LIST.adding("list", 0..12_000, 400)),
        client.call(&["HSET", "hash", "field", &name(0, 5 << 20)]),
    ] {
        assert!(refused.error().contains("memory_limit"), "{refused:?}");
    }
    assert_eq!(SET.count(&mut client, "set"), 5000);
    for line in ["COPY set copy", "SUNIONSTORE copy set"] {
        assert!(client.call(&words(line)).error().contains("memory_limit"), "{line}");
        assert_eq!(client.call(&["KEYS", "*"]).elements(), [Reply::bulk("set")], "{line}");
    }
}

#[test]
fn a_copy_that_nearly_fits_does_not_evict_its_source() {
    let (_larder, mut client) = shop("2MiB", "s3fifo");
    let mut refusals = Vec::new();
    for len in (1800..2700).step_by(75) {
        client.call(&["FLUSHALL"]);
        SET.fill(&mut client, len, 400);
        for line in ["COPY set copy", "SUNIONSTORE copy set"] {
            let reply = client.call(&words(line));
            let is_refused = !matches!(reply, Reply::Integer(_));
            assert!(!is_refused || reply.error().contains("memory_limit"), "{reply:?}");
            let counts = ["set", "copy"].map(|key| SET.count(&mut client, key));
            assert_eq!(counts, [len, if is_refused { 0 } else { len }], "{line}");
            refusals.push(is_refused);
            client.call(&["DEL", "copy"]);
        }
    }
    assert!(refusals.contains(&true) && refusals.contains(&false), "{refusals:?}");
}

#[test]
fn without_eviction_a_full_tenant_refuses_growth_whole_and_allows_removal() {
    let (larder, mut client) = shop("2MiB", "none");
    for kind in KINDS {
        // Batches that go in slices, and then batches that go in one step.
        let mut len = 0;
        for batch in [500, 20] {
            let refused = loop {
                match client.call(&kind.adding("k", len..len + batch, 200)) {
                    Reply::Integer(_) => len += batch,
                    refused => break refused,
                }
            };
            assert!(refused.error().starts_with("OOM"), "{kind:?}: {refused:?}");
            assert_eq!(kind.count(&mut client, "k"), len, "{kind:?}");
        }
        assert!(len > 2000 && used(&larder) <= 2 * MIB, "{kind:?} stored {len}");
        assert!(client.call(&["COPY", "k", "copy"]).error().starts_with("OOM"));

        let remove = match kind.name {
            "hash" => format!("HDEL k {}", name(0, 200)),
            "list" => "LPOP k 2000".into(),
            "set" => "SPOP k 2000".into(),
            _ => "ZREMRANGEBYRANK k 0 1999".into(),
        };
        client.call(&words(&remove));
        assert!(kind.count(&mut client, "k") < len, "{kind:?}");
        assert_eq!(client.call(&["DEL", "k", "copy"]), Reply::Integer(1));
        wait_until("the refund", || used(&larder) < MIB / 2);
    }
    assert_eq!(larder.stat("shop", "evictions"), 0);
}

#[test]
fn a_slow_reader_gets_one_instant_holds_up_nobody_and_is_charged_for() {
    let (larder, mut client) = shop("200MiB", "s3fifo");
    LIST.fill(&mut client, 4000, 10_000);
    let [mut reader, mut quitter] = [(); 2].map(|()| larder.login(&larder.token("shop")));
    let hits = larder.stat("shop", "hits");
    for slow in [&mut reader, &mut quitter] {
        slow.send_raw(&encode(&words("LRANGE list 0 -1")));
    }
    wait_until("the reads to begin", || larder.stat("shop", "hits") == hits + 2);

    assert_eq!(client.call(&words("LSET list -1 changed")), Reply::ok());
    assert_eq!(client.call(&["DEL", "list"]), Reply::Integer(1));
    assert!(used(&larder) > 38 * MIB);
    let expected = (0..4000).map(|number| Reply::bulk(name(number, 10_000)));
    assert!(reader.receive().elements().iter().cloned().eq(expected));
    drop(quitter);
    wait_until("the refund", || used(&larder) < MIB);
}

/// The reader cannot go on while the gate is closed, so a writer must not wait for it there.
#[test]
fn a_write_that_needs_a_slow_readers_memory_does_not_shut_that_reader_out() {
    let (larder, mut client) = shop("64MiB", "s3fifo");
    let mut reader = larder.login(&larder.token("shop"));
    let pairs = (0..3000).flat_map(|number| [name(number, 4), name(number, 10_000)]);
    let mset: Vec<_> = ["MSET".into()].into_iter().chain(pairs).collect();
    for (round, write) in [LIST.adding("other", 0..3000, 10_000), mset].iter().enumerate() {
        client.call(&["FLUSHALL"]);
        LIST.fill(&mut client, 4000, 10_000);
        reader.send_raw(&encode(&words("LRANGE list 0 -1")));
        wait_until("the read to begin", || larder.stat("shop", "hits") > round as u64);
        let evictions = larder.stat("shop", "evictions");
        client.send_raw(&encode(write));
        wait_until("the list to be evicted", || larder.stat("shop", "evictions") > evictions);

        assert_eq!(reader.receive().elements().len(), 4000);
        assert!([Reply::Integer(3000), Reply::ok()].contains(&client.receive()), "{}", write[0]);
    }
}
