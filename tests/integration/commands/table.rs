//! The server's own command table, and calls that are made up from its syntax lines.

use std::collections::{BTreeMap, BTreeSet};

use super::say;
use crate::support::{Client, Larder, Reply};

/// What Larder promises to offer.
const PROMISED: &str = "
    AUTH HELLO PING ECHO QUIT RESET SELECT CLIENT COMMAND TIME
    INFO STATS CONFIG DBSIZE FLUSHDB FLUSHALL MEMORY SLOWLOG LATENCY ACL
    SAVE BGSAVE LASTSAVE LOAD
    GET SET SETNX SETEX PSETEX GETSET GETDEL GETEX MGET MSET MSETNX APPEND STRLEN GETRANGE SETRANGE
    INCR DECR INCRBY DECRBY INCRBYFLOAT
    DEL UNLINK EXISTS TYPE TOUCH EXPIRE PEXPIRE EXPIREAT PEXPIREAT EXPIRETIME PEXPIRETIME TTL PTTL
    PERSIST RENAME RENAMENX COPY SCAN KEYS RANDOMKEY
    HSET HSETNX HMSET HGET HMGET HGETALL HDEL HEXISTS HLEN HSTRLEN HKEYS HVALS HINCRBY HINCRBYFLOAT
    HSCAN HRANDFIELD
    LPUSH RPUSH LPUSHX RPUSHX LPOP RPOP LLEN LINDEX LRANGE LSET LREM LTRIM LINSERT LPOS LMOVE
    RPOPLPUSH
    SADD SREM SCARD SISMEMBER SMISMEMBER SMEMBERS SSCAN SPOP SRANDMEMBER SMOVE SUNION SINTER SDIFF
    SUNIONSTORE SINTERSTORE SDIFFSTORE
    ZADD ZREM ZCARD ZCOUNT ZSCORE ZMSCORE ZINCRBY ZRANK ZREVRANK ZRANGE ZREVRANGE ZRANGEBYSCORE
    ZREVRANGEBYSCORE ZREMRANGEBYRANK ZREMRANGEBYSCORE ZPOPMIN ZPOPMAX ZSCAN
    MULTI EXEC DISCARD WATCH UNWATCH
    EVAL EVALSHA EVAL_RO EVALSHA_RO SCRIPT
    SUBSCRIBE UNSUBSCRIBE PSUBSCRIBE PUNSUBSCRIBE PUBLISH
";

#[test]
fn every_promised_command_is_in_the_table() {
    let larder = Larder::start();
    let mut client = larder.login(&larder.tenant("shop"));
    let listed = say(&mut client, "COMMAND LIST");
    let listed: BTreeSet<_> = listed.elements().iter().map(|n| n.text().to_uppercase()).collect();
    let missing: Vec<_> = PROMISED.split_whitespace().filter(|n| !listed.contains(*n)).collect();
    assert_eq!(missing, [""; 0]);
}

/// The forms of each command and subcommand, by its name: the shortest, and one for each option.
/// Keywords are in upper case, and the other words stand for arguments.
pub fn forms(client: &mut Client) -> BTreeMap<String, Vec<Vec<String>>> {
    let mut forms = BTreeMap::new();
    add_forms(&say(client, "COMMAND DOCS"), &mut forms);
    forms
}

fn add_forms(docs: &Reply, forms: &mut BTreeMap<String, Vec<Vec<String>>>) {
    for row in docs.elements().chunks(2) {
        let field = |name: &str| {
            let mut fields = row[1].elements().chunks(2);
            fields.find(|field| field[0].text() == name).map(|field| &field[1])
        };
        if let Some(subcommands) = field("subcommands") {
            add_forms(subcommands, forms);
            continue;
        }
        let name = row[0].text().to_uppercase().replace('|', " ");
        let parts = field("arguments").map_or(&[][..], Reply::elements);
        let choices: Vec<_> = parts.iter().map(choices).collect();
        let mut lines = BTreeSet::from([line(&name, choices.iter().map(|part| &part[0]))]);
        for (varied, part) in choices.iter().enumerate() {
            for choice in part {
                let parts = choices.iter().enumerate();
                lines.insert(line(
                    &name,
                    parts.map(|(n, p)| if n == varied { choice } else { &p[0] }),
                ));
            }
        }
        forms.insert(name, lines.into_iter().collect());
    }
}

/// The ways to write one part of a syntax line, the shortest first.
fn choices(part: &Reply) -> Vec<String> {
    let is_optional = part.elements().contains(&Reply::bulk("flags"));
    let text = part.field("name").text().replace(['[', ']', '.'], "");
    is_optional.then_some("").into_iter().chain(text.split('|')).map(str::to_owned).collect()
}

fn line<'a>(name: &'a str, parts: impl Iterator<Item = &'a String>) -> Vec<String> {
    let parts = [name].into_iter().chain(parts.map(String::as_str));
    parts.flat_map(str::split_whitespace).map(str::to_owned).collect()
}
