//! What the comparison with Redis cannot show of transactions: other connections, and the bounds.

use crate::support::{Client, Larder, Reply, encode, wait_until};

/// Whether an empty transaction runs.
fn commits(client: &mut Client) -> bool {
    client.pipeline([["MULTI"], ["EXEC"]])[1] != Reply::Null
}

fn queued() -> Reply {
    Reply::Simple("QUEUED".into())
}

#[test]
fn a_watch_sees_changes_in_its_own_tenant_alone() {
    let larder = Larder::start();
    let (token, foreign) = (larder.tenant("shop"), larder.tenant("blog"));
    let [mut watcher, mut other, mut stranger] =
        [&token, &token, &foreign].map(|it| larder.login(it));
    for change in [
        &["SET", "k", "1"][..],
        &["INCR", "k"],
        &["EXPIRE", "k", "1000"],
        &["RENAME", "k", "moved"],
        &["DEL", "k"],
        &["FLUSHALL"],
        &["EVAL", "redis.call('append', 'k', 'x')", "0"],
    ] {
        for (changer, is_unseen) in [(&mut stranger, true), (&mut other, false)] {
            changer.call(&["SET", "k", "1"]);
            assert_eq!(watcher.call(&["WATCH", "k"]), Reply::ok());
            changer.call(change);
            assert_eq!(commits(&mut watcher), is_unseen, "{change:?}");
        }
    }

    watcher.pipeline([&["SET", "k", "1", "PX", "500"][..], &["WATCH", "k"]]);
    wait_until("the key to expire", || other.call(&["TTL", "k"]).integer() == -2);
    assert!(!commits(&mut watcher));

    watcher.pipeline([["WATCH", "k"], ["AUTH", &token]]);
    assert!(commits(&mut watcher));
    watcher.pipeline([["WATCH", "k"], ["AUTH", &foreign]]);
    assert!(!commits(&mut watcher));
}

#[test]
fn a_transaction_cannot_change_its_login_or_exceed_its_scope() {
    let larder = Larder::start();
    let writer = larder.tenant("shop");
    let mut reader = larder.login(&larder.token_with_scope("shop", "read-only"));
    for (command, error) in [
        (&["SET", "k", "v"][..], "NOPERM"),
        (&["AUTH", &writer], "ERR Command not allowed inside a transaction"),
        (&["HELLO", "3", "AUTH", "default", &writer], "ERR Command not allowed inside"),
    ] {
        let replies = reader.pipeline([&["MULTI"], command, &["GET", "k"], &["EXEC"]]);
        assert!(replies[1].error().starts_with(error), "{replies:?}");
        assert!(replies[3].error().starts_with("EXECABORT"), "{replies:?}");
    }
    let replies = reader.pipeline([&["MULTI"][..], &["GET", "k"], &["EXEC"]]);
    assert_eq!(replies[2].elements(), [Reply::Null]);
}

#[test]
fn the_connections_of_a_tenant_share_one_bound() {
    let larder = Larder::start_with(&["limits.transaction_memory=1MiB"]);
    let token = larder.tenant("shop");
    let [mut first, mut second] = [(); 2].map(|()| larder.login(&token));
    let value = "v".repeat(600_000);
    let begin = [&["MULTI"][..], &["SET", "k", &value]];
    assert_eq!(first.pipeline(begin)[1], queued());
    assert!(second.pipeline(begin)[1].error().contains("limits.transaction_memory"));
    assert!(second.call(&["EXEC"]).error().starts_with("EXECABORT"));
    assert_eq!(larder.login(&larder.tenant("blog")).pipeline(begin)[1], queued());

    drop(first);
    wait_until("the closed connection's share", || {
        second.pipeline(begin);
        second.call(&["EXEC"]) == Reply::Array(vec![Reply::ok()])
    });
    assert_eq!(second.call(&["GET", "k"]), Reply::bulk(&value));

    let many: Vec<_> =
        ["WATCH".into()].into_iter().chain((0..4097).map(|n| n.to_string())).collect();
    assert!(second.call(&many).error().contains("at most 4096 keys"));
    assert!(!commits(&mut second));
    assert_eq!(second.call(&many[..4097]), Reply::ok());
    assert!(commits(&mut second));
}

#[test]
fn a_long_transaction_runs_whole_though_its_client_does_not_read() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let [mut slow, mut other] = [(); 2].map(|()| larder.login(&token));
    let (value, count) = ("v".repeat(8000), 17_000);
    slow.pipeline([&["SET", "k", &value][..], &["MULTI"]]);
    slow.pipeline(vec![["GET", "k"]; count]);
    assert_eq!(slow.call(&["INCR", "done"]), queued());
    slow.send_raw(&encode(&["EXEC"]));
    wait_until("the last command", || other.call(&["GET", "done"]) == Reply::bulk("1"));

    let reply = slow.receive();
    let (kept, dropped) = reply.elements().split_at((128 << 20) / (value.len() + 9) + 1);
    assert!(kept.iter().all(|reply| reply.bytes() == value.as_bytes()));
    assert_eq!(kept.len() + dropped.len(), count + 1);
    assert!(dropped.iter().all(|reply| reply.error().contains("the command ran")));
}

#[test]
fn closing_its_own_connection_does_not_cut_a_transaction_short() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut client = larder.login(&token);
    let kill = [
        "CLIENT",
        "KILL",
        "ID",
        &client.call(&["CLIENT", "ID"]).integer().to_string(),
        "SKIPME",
        "NO",
    ];
    let replies = client.pipeline([&["MULTI"][..], &kill, &["INCR", "n"], &["EXEC"]]);
    assert_eq!(replies[3].elements(), [Reply::Integer(1), Reply::Integer(1)]);
    assert_eq!(client.receive_until_closed(), b"");
    assert_eq!(larder.login(&token).call(&["GET", "n"]), Reply::bulk("1"));
}

#[test]
fn an_endless_transaction_is_stopped_and_its_tenant_goes_on() {
    let larder = Larder::start_with(&["limits.script_time=100ms", "limits.stall_timeout=2s"]);
    let mut client = larder.login(&larder.tenant("shop"));
    client.pipeline([&["MULTI"][..], &["INCR", "n"]]);
    client.pipeline(vec![["EVAL", "while true do end", "0"]; 2000]);
    let replies = client.pipeline([&["INCR", "n"][..], &["EXEC"], &["GET", "n"]]);
    let [first, scripts @ .., last] = replies[1].elements() else { panic!("{replies:?}") };
    assert_eq!((first, scripts.len()), (&Reply::Integer(1), 2000));
    assert!(last.error().contains("not run"), "{last:?}");
    assert_eq!(replies[2], Reply::bulk("1"));
}
