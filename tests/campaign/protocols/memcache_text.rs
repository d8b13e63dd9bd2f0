use std::io::{self, BufRead};

use super::{Answer, Op, Protocol, Request, bytes, found, line};

pub struct Text;

impl Protocol for Text {
    fn name(&self) -> &'static str {
        "memcache text"
    }

    fn login(&self, token: &str) -> Vec<u8> {
        set("login", 0, format!("default {token}").as_bytes())
    }

    fn is_logged_in(&self, input: &mut dyn BufRead) -> io::Result<bool> {
        Ok(line(input)? == "STORED")
    }

    fn encode(&self, request: &Request, _: Option<&str>) -> Vec<u8> {
        match request.ops()[0] {
            // `gets` stores the item again, with a CAS value.
            Op::Get(key) if key.number % 3 == 0 => format!("gets {}\r\n", key.name()).into(),
            Op::Get(key) => format!("get {}\r\n", key.name()).into(),
            Op::Delete(key, _) => format!("delete {}\r\n", key.name()).into(),
            Op::Set(key, value) => {
                set(&key.name(), value.ttl_seconds.unwrap_or(0), &value.parts(key)[0])
            }
        }
    }

    fn decode(&self, request: &Request, input: &mut dyn BufRead) -> io::Result<Answer> {
        let first = line(input)?;
        Ok(match (request.ops()[0], &Vec::from_iter(first.split(' '))[..]) {
            (Op::Get(key), ["VALUE", name, "0", len, ..]) if *name == key.name() => {
                let value = bytes(input, len.parse().unwrap())?;
                assert_eq!([line(input)?, line(input)?], ["", "END"]);
                found(Some(value))
            }
            (Op::Get(_), ["END"])
            | (Op::Set(..), ["STORED"])
            | (Op::Delete(..), ["DELETED" | "NOT_FOUND"]) => found(None),
            (_, ["SERVER_ERROR" | "CLIENT_ERROR", ..]) => Err(first),
            _ => panic!("{first:?} does not answer {request:?}"),
        })
    }
}

fn set(key: &str, ttl: u8, value: &[u8]) -> Vec<u8> {
    [format!("set {key} 0 {ttl} {}\r\n", value.len()).as_bytes(), value, b"\r\n"].concat()
}
