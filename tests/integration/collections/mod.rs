//! What a comparison with Redis cannot show of collections: races, memory and bounds.

mod bounds;
mod memory;
mod races;

use std::ops::Range;

use crate::support::{Client, Reply};

#[derive(Clone, Copy, Debug)]
struct Kind {
    /// What `TYPE` calls it. The tests use it as a key too.
    name: &'static str,
    add: &'static str,
    len: &'static str,
}

const HASH: Kind = Kind { name: "hash", add: "HSET", len: "HLEN" };
const LIST: Kind = Kind { name: "list", add: "RPUSH", len: "LLEN" };
const SET: Kind = Kind { name: "set", add: "SADD", len: "SCARD" };
const ZSET: Kind = Kind { name: "zset", add: "ZADD", len: "ZCARD" };
const KINDS: [Kind; 4] = [HASH, LIST, SET, ZSET];

impl Kind {
    /// One command that adds a record for each number, whose name is `width` bytes long.
    fn adding(self, key: &str, numbers: Range<usize>, width: usize) -> Vec<String> {
        let records = numbers.flat_map(|number| match self.add {
            "HSET" => vec![name(number, width), "v".into()],
            "ZADD" => vec![number.to_string(), name(number, width)],
            _ => vec![name(number, width)],
        });
        [self.add, key].map(String::from).into_iter().chain(records).collect()
    }

    /// Adds to the key that is named after the kind.
    #[track_caller]
    fn fill(self, client: &mut Client, count: usize, width: usize) {
        let reply = client.call(&self.adding(self.name, 0..count, width));
        assert_eq!(reply, Reply::Integer(count as i64), "{self:?}");
    }

    fn count(self, client: &mut Client, key: &str) -> usize {
        client.call(&[self.len, key]).integer() as usize
    }
}

fn name(number: usize, width: usize) -> String {
    let digits = number.to_string();
    "0".repeat(width.saturating_sub(digits.len())) + &digits
}

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

fn sorted_texts(reply: &Reply) -> Vec<String> {
    let mut texts: Vec<_> = reply.elements().iter().map(Reply::text).collect();
    texts.sort();
    texts
}
