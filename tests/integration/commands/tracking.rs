//! Client-side caching, with the reader and the writer on different workers.

use super::say;
use crate::support::{Client, Larder, Reply, Wire, encode, wait_until};

struct Shop {
    larder: Larder,
    token: String,
    writer: Client,
}

impl Shop {
    fn open() -> Self {
        let larder = Larder::start();
        let token = larder.tenant("shop");
        Self { writer: larder.login(&token), larder, token }
    }

    fn tracker(&self, options: &str) -> Client {
        let mut client = self.larder.login(&self.token);
        say(&mut client, "HELLO 3");
        assert_eq!(say(&mut client, format!("CLIENT TRACKING ON {options}").trim()), Reply::ok());
        client
    }

    fn write(&mut self, lines: &[&str]) {
        for line in lines {
            assert!(!matches!(say(&mut self.writer, line), Reply::Error(_)), "{line}");
        }
    }
}

/// The keys that a connection has been told of so far. A flush is `*`.
fn told(client: &mut Client) -> Vec<String> {
    client.send_raw(b"PING\r\n");
    let pushes = std::iter::repeat_with(|| client.receive());
    let keys = |push: Reply| match push.elements() {
        [_, Reply::Null] => "*".to_owned(),
        [kind, keys] if kind.text() == "invalidate" => keys.elements()[0].text(),
        other => panic!("{other:?}"),
    };
    pushes.take_while(|reply| matches!(reply, Reply::Push(_))).map(keys).collect()
}

#[test]
fn a_reader_is_told_once_of_any_change_in_its_own_tenant() {
    let mut shop = Shop::open();
    let mut reader = shop.tracker("");
    let mut stranger = shop.larder.login(&shop.larder.tenant("other"));
    for (read, write, key) in [
        ("GET a", "SET a 1", "a"),
        ("MGET x a", "INCR a", "a"),
        ("TTL a", "EXPIRE a 1000", "a"),
        ("EXISTS a", "RENAME a b", "a"),
        ("STRLEN b", "DEL b", "b"),
        ("HGET h f", "HSET h f 1", "h"),
        ("HGETALL h", "HSET h g 1", "h"),
        ("EVAL return(redis.call('HLEN','h')) 0", "EVAL redis.call('HDEL','h','f') 0", "h"),
        ("GET c", "FLUSHDB", "*"),
    ] {
        say(&mut reader, read);
        say(&mut stranger, write);
        assert_eq!(told(&mut reader), [""; 0], "{write}");
        shop.write(&[write]);
        assert_eq!(told(&mut reader), [key], "{write}");
    }
    say(&mut reader, "GET once");
    shop.write(&["SET once 1", "SET once 2", "SET unread 1"]);
    assert_eq!(told(&mut reader), ["once"]);

    reader.pipeline([&["SET", "brief", "1", "PX", "300"][..], &["GET", "brief"]]);
    wait_until("the expiry to be told", || told(&mut reader) == ["brief"]);

    say(&mut reader, "GET a");
    let mut memcache = Wire::tls(&shop.larder, shop.larder.memcache_address());
    memcache.check(crate::memcache::login_line(&shop.token), "STORED");
    memcache.check("set a 0 0 1\r\nx\r\n", "STORED");
    // An idle connection gets it unasked.
    assert_eq!(reader.receive().elements()[1], Reply::Array(vec![Reply::bulk("a")]));

    say(&mut reader, "GET a");
    say(&mut reader, "CLIENT TRACKING OFF");
    shop.write(&["SET a 2"]);
    assert_eq!(told(&mut reader), [""; 0]);
}

#[test]
fn the_modes_choose_the_keys() {
    let mut shop = Shop::open();
    let [mut opt_in, mut opt_out, mut prefixed, mut no_loop] =
        ["OPTIN", "OPTOUT", "BCAST PREFIX a PREFIX c", "BCAST NOLOOP"].map(|it| shop.tracker(it));
    for (client, word) in [(&mut opt_in, "YES"), (&mut opt_out, "NO")] {
        for line in [&format!("CLIENT CACHING {word}"), "GET a1", "GET b1"] {
            say(client, line);
        }
    }
    shop.write(&["SET a1 x", "SET b1 x"]);
    assert_eq!(told(&mut no_loop), ["a1", "b1"]);
    say(&mut no_loop, "SET c1 x");
    assert_eq!(told(&mut no_loop), [""; 0]);
    assert_eq!(told(&mut opt_in), ["a1"]);
    assert_eq!(told(&mut opt_out), ["b1"]);
    assert_eq!(told(&mut prefixed), ["a1", "c1"]);
    assert_eq!(say(&mut shop.writer, "CLIENT LIST").text().matches("flags=tB ").count(), 2);
}

#[test]
fn a_redirection_reaches_a_subscriber_of_the_same_tenant_only() {
    let mut shop = Shop::open();
    let mut stranger = shop.larder.login(&shop.larder.tenant("other"));
    let mut listener = shop.larder.login(&shop.token);
    let id = say(&mut listener, "CLIENT ID").integer();
    say(&mut listener, "SUBSCRIBE __redis__:invalidate");
    let refusal = say(&mut stranger, &format!("CLIENT TRACKING ON REDIRECT {id}"));
    assert!(refusal.error().contains("does not exist"));

    let mut reader = shop.tracker(&format!("REDIRECT {id}"));
    assert_eq!(say(&mut reader, "CLIENT GETREDIR").integer(), id);
    say(&mut reader, "GET a");
    shop.write(&["SET a 1"]);
    let [kind, channel] = ["message", "__redis__:invalidate"].map(Reply::bulk);
    let keys = Reply::Array(vec![Reply::bulk("a")]);
    assert_eq!(listener.receive(), Reply::Array(vec![kind, channel, keys]));
    assert_eq!(told(&mut reader), [""; 0]);

    say(&mut reader, "GET a");
    drop(listener);
    let line = format!("CLIENT LIST ID {id}");
    wait_until("the listener to go", || say(&mut shop.writer, &line).text().is_empty());
    shop.write(&["SET a 2"]);
    let broken = vec![Reply::bulk("tracking-redir-broken"), Reply::Integer(id)];
    assert_eq!(reader.receive(), Reply::Push(broken));
}

#[test]
fn past_its_bounds_a_reader_is_told_to_forget_more() {
    let shop = Shop::open();
    let key = |number: usize| format!("{number:060000}");
    let mut reader = shop.tracker("");
    let mut forgotten = 0;
    for number in 0..600 {
        reader.send_raw(&encode(&["GET", &key(number)]));
        forgotten +=
            std::iter::repeat_with(|| reader.receive()).take_while(|it| *it != Reply::Null).count();
    }
    assert!((30..100).contains(&forgotten), "{forgotten}");

    // A transaction keeps these from being sent as they come.
    let mut all = shop.tracker("BCAST");
    let writes = (0..40).map(|number| vec!["SET".into(), key(number), "x".into()]);
    all.pipeline([vec!["MULTI".to_owned()]].into_iter().chain(writes).chain([vec!["EXEC".into()]]));
    let keys = told(&mut all);
    assert!(keys[0] == "*" && keys.len() < 20 && keys.last() == Some(&key(39)));
}
