use std::io::{self, BufRead};

use super::{Answer, Op, Protocol, Request};
use crate::support::{Reply, encode};
use crate::value::{Kind, Parts, sorted};

pub struct Resp;

impl Protocol for Resp {
    fn name(&self) -> &'static str {
        "RESP"
    }

    fn login(&self, token: &str) -> Vec<u8> {
        encode(&["AUTH", token])
    }

    fn is_logged_in(&self, mut input: &mut dyn BufRead) -> io::Result<bool> {
        Ok(Reply::read(&mut input)? == Reply::ok())
    }

    fn encode(&self, request: &Request, _: Option<&str>) -> Vec<u8> {
        match request {
            Request::One(op) => encode(&command(*op)),
            Request::Many(ops) => {
                let name = if matches!(ops[0], Op::Get(_)) { "MGET" } else { "MSET" };
                let arguments = ops.iter().flat_map(|op| command(*op).split_off(1));
                encode(&Vec::from_iter(words(&[name]).into_iter().chain(arguments)))
            }
            Request::Transaction(ops) => {
                let queued = Vec::from_iter(ops.iter().map(|op| encode(&command(*op))));
                [encode(&["MULTI"]), queued.concat(), encode(&["EXEC"])].concat()
            }
            Request::Script(op) => {
                let script = words(&["EVAL", "return redis.call(unpack(ARGV))", "0"]);
                encode(&[script, command(*op)].concat())
            }
            Request::Save => encode(&["SAVE"]),
        }
    }

    fn decode(&self, request: &Request, mut input: &mut dyn BufRead) -> io::Result<Answer> {
        let ops = request.ops();
        if let Request::Transaction(_) = request {
            for _ in 0..=ops.len() {
                Reply::read(&mut input)?;
            }
        }
        let replies = match (request, Reply::read(&mut input)?) {
            (_, Reply::Error(words)) => return Ok(Err(words)),
            (Request::Many(_) | Request::Transaction(_), Reply::Array(replies)) => replies,
            (_, reply) => vec![reply; ops.len()],
        };
        assert_eq!(replies.len(), ops.len(), "{replies:?} does not answer {request:?}");
        Ok(Ok(ops.iter().zip(replies).map(|(op, reply)| parts(*op, reply)).collect()))
    }
}

fn command(op: Op) -> Parts {
    match op {
        Op::Delete(key, _) => words(&["DEL", &key.name()]),
        Op::Get(key) => match key.kind {
            Kind::String => words(&["GET", &key.name()]),
            Kind::Hash => words(&["HGETALL", &key.name()]),
            Kind::List => words(&["LRANGE", &key.name(), "0", "-1"]),
            Kind::Set => words(&["SMEMBERS", &key.name()]),
            Kind::SortedSet => words(&["ZRANGE", &key.name(), "0", "-1", "WITHSCORES"]),
        },
        Op::Set(key, value) => {
            let mut parts = value.parts(key);
            let name = match key.kind {
                Kind::String => "SET",
                Kind::Hash => "HSET",
                Kind::List => "RPUSH",
                Kind::Set => "SADD",
                Kind::SortedSet => {
                    // The score comes before its member.
                    parts.reverse();
                    "ZADD"
                }
            };
            let ttl = value.ttl_seconds.map(|seconds| words(&["EX", &seconds.to_string()]));
            [words(&[name, &key.name()]), parts, ttl.unwrap_or_default()].concat()
        }
    }
}

fn parts(op: Op, reply: Reply) -> Parts {
    match (op, reply) {
        (Op::Get(_), Reply::Bulk(bytes)) => vec![bytes.0],
        (Op::Get(key), Reply::Array(elements)) => {
            sorted(key, elements.iter().map(|element| element.bytes().to_vec()).collect())
        }
        (Op::Get(_), Reply::Null)
        | (Op::Set(..), Reply::Simple(_) | Reply::Integer(_))
        | (Op::Delete(..), Reply::Integer(0 | 1)) => Vec::new(),
        (op, reply) => panic!("{reply:?} does not answer {op:?}"),
    }
}

fn words(words: &[&str]) -> Parts {
    words.iter().map(|word| word.as_bytes().to_vec()).collect()
}
