//! `larder fleet envoy`, with the real Envoy.

mod rig;

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;

use redis::{Commands, RedisResult};

use super::{assert_fails, local, printed};
use crate::support::{Reply, larder_command};
use rig::Fleet;

#[test]
fn keys_spread_evenly_and_two_thirds_outlive_a_node() -> RedisResult<()> {
    let mut fleet = Fleet::start(3);
    let envoy = fleet.envoy(&mut fleet.command("127.0.0.1", 3));
    envoy.wait_for_healthy(3);
    let mut cache = envoy.redis_rs("resp2")?;
    let keys = Vec::from_iter((0..6000).map(|number| format!("user:{number}")));
    for keys in keys.chunks(200) {
        cache.mset::<_, _, ()>(&Vec::from_iter(keys.iter().zip(keys)))?;
    }
    let shares = Vec::from_iter(fleet.nodes.iter().map(|node| node.stat("shop", "items")));
    assert_eq!(shares.iter().sum::<u64>(), 6000);
    assert!(shares.iter().all(|share| (1800..2200).contains(share)), "{shares:?}");

    let hits = |cache: &mut redis::Connection| {
        let reads = keys.chunks(200).map(|keys| cache.mget::<_, Vec<Option<String>>>(keys));
        let values = reads.flat_map(Result::unwrap).zip(&keys);
        values.filter_map(|(value, key)| value.inspect(|value| assert_eq!(value, key))).count()
    };
    assert_eq!(hits(&mut cache), 6000);

    // With two of three down, Envoy's default would be to use all three again.
    for left in [2, 1] {
        drop(fleet.nodes.pop());
        envoy.wait_for_healthy(left as u64);
        let (hits, held) = (hits(&mut cache) as u64, shares[..left].iter().sum::<u64>());
        println!("{hits} hits of the {held} keys that are left of {shares:?}");
        assert!((held * 99 / 100..=held).contains(&hits));
    }
    cache.mset::<_, _, ()>(&Vec::from_iter(keys.iter().zip(&keys).take(200)))?;
    assert_eq!(cache.exists::<_, u64>(&keys[..200])?, 200);
    Ok(())
}

/// The commands in the row of docs/fleet.md that starts with these words.
fn documented(row: &str) -> BTreeSet<String> {
    let mut lines = include_str!("../../../docs/fleet.md").lines();
    let cells = lines.find_map(|line| line.strip_prefix(&format!("| {row} |"))).unwrap();
    let names = cells.split('|').next().unwrap().split('`').skip(1).step_by(2);
    names.map(str::to_lowercase).collect()
}

/// Each makes a key of another type.
const FILLS: [&str; 5] =
    ["SET 100 1", "HSET 100 100 1", "LPUSH 100 100", "SADD 100 100", "ZADD 100 100 100"];

#[test]
fn commands_work_as_the_manual_says() {
    let fleet = Fleet::start(2);
    let envoy = fleet.envoy(&mut fleet.command("localhost", 2));
    envoy.wait_for_healthy(2);
    let mut direct = fleet.nodes[0].login(&fleet.nodes[0].tenant("twin"));
    let (mut unknown, mut refused) = (Vec::new(), Vec::new());
    for described in direct.call(&["COMMAND"]).elements() {
        let [name, arity, _, first_key, ..] = described.elements() else { unreachable!() };
        let (name, mut proxied) = (name.text(), envoy.login());
        let mut command = vec!["100"; arity.integer().unsigned_abs() as usize];
        command[0] = &name;
        match proxied.call(&command) {
            Reply::Error(why) if why.starts_with("ERR unknown command") => unknown.push(name),
            Reply::Error(why) if why == "Fault Injected: Error" => refused.push(name),
            _ if first_key.integer() == 0 => {}
            _ => {
                for fill in FILLS {
                    let steps = [&["DEL", "100"], &Vec::from_iter(fill.split(' '))[..], &command];
                    let [through, plain] = [&mut proxied, &mut direct].map(|it| it.pipeline(steps));
                    if name == "mget" && !fill.starts_with("SET") {
                        assert!(through[2].elements()[0].error().starts_with("WRONGTYPE"));
                    } else {
                        assert_eq!(through[2], plain[2], "{name} after {fill}");
                    }
                }
            }
        }
    }
    assert_eq!(BTreeSet::from_iter(unknown), documented("unknown to Envoy"));
    assert_eq!(BTreeSet::from_iter(refused), documented("refused"));

    let mut client = envoy.login();
    for tag in 0..20 {
        let [from, to, count] = ["from", "to", "count"].map(|name| format!("{{{tag}}}{name}"));
        client.pipeline([&["MULTI"][..], &["SET", &from, "v"], &["INCR", &count], &["EXEC"]]);
        assert_eq!(client.call(&["RENAME", &from, &to]), Reply::ok());
        let script = "return redis.call('GET', KEYS[1]) .. redis.call('GET', KEYS[2])";
        assert_eq!(client.call(&["EVAL", script, "2", &to, &count]), Reply::bulk("v1"));
        assert_eq!(client.call(&["GET", &count]), Reply::bulk("1"));
    }
}

#[test]
fn only_a_trusted_node_that_takes_the_token_is_used_and_clients_need_it_too() -> RedisResult<()> {
    let fleet = Fleet::start(2);
    let envoy = fleet.envoy(fleet.command("127.0.0.1", 2).args(["--server-name", "other.test"]));
    envoy.wait_for("ssl.fail_verify_san", |count| count >= 2);
    assert_eq!(envoy.login().call(&["GET", "k"]).error(), "no upstream host");
    drop(envoy);

    let envoy = fleet.envoy(fleet.command("127.0.0.1", 1).args(["--resp3"]));
    envoy.wait_for("ssl.fail_verify_error", |count| count > 0);
    envoy.wait_for_healthy(1);
    let mut cache = envoy.redis_rs("resp3")?;
    (0..20).try_for_each(|key| cache.set::<_, _, ()>(key, "v"))?;
    assert_eq!(fleet.nodes[0].stat("shop", "items"), 20);

    let mut stranger = envoy.connect();
    assert!(stranger.call(&["HELLO", "3"]).error().starts_with("NOAUTH"));
    assert_eq!(stranger.call(&["AUTH", "guess"]).error(), "ERR invalid password");

    printed(local(&fleet.nodes[0], "token revoke shop").arg(&fleet.token));
    envoy.wait_for_healthy(0);
    Ok(())
}

#[test]
fn the_file_is_private_and_a_mistake_is_named() {
    let fleet = Fleet::start(1);
    let (node, folder) = (&fleet.nodes[0], fleet.nodes[0].scratch());
    let command = || fleet.command("localhost", 1);
    let plain = printed(&mut command());

    let key_and_chain = fs::read_to_string(node.dir.join("gateway/server.pem")).unwrap();
    let windows = format!("\u{feff}{key_and_chain}").replace('\n', "\r\n");
    fs::write(folder.join("joined.pem"), windows).unwrap();
    let joined = printed(command().args(["--ca", "joined.pem", "--key", "/etc/envoy/its.key"]));
    assert!(joined.matches("BEGIN CERT").count() > 1 && !joined.contains("PRIVATE KEY"));
    assert!(joined.contains(r#""filename": "/etc/envoy/its.key""#));

    printed(command().args(["-o", "envoy.json"]));
    assert_eq!(fs::read_to_string(folder.join("envoy.json")).unwrap(), plain);
    assert_eq!(folder.join("envoy.json").metadata().unwrap().permissions().mode() & 0o777, 0o600);

    for (arguments, hint) in [
        ("-o envoy.json", "--force"),
        ("cache1 CACHE1:6380", "cache1:6380 is named twice"),
        ("rediss://cache1", "HOST:PORT"),
        ("--admin 0.0.0.0:9901", "must be on loopback"),
        ("--ca shop.token", "not a certificate"),
        ("--ca absent.crt", "cannot read absent.crt"),
    ] {
        assert_fails(command().args(arguments.split(' ')), hint);
    }
    let mut no_token = larder_command();
    no_token.args(["fleet", "envoy", "cache1", "--certificate", "a.pem", "--ca"]);
    no_token.arg(node.ca_path()).arg("--token-file").arg(node.ca_path());
    assert_fails(&mut no_token, "does not hold a token");
}
