use std::io::{self, BufRead};

use super::{Answer, Op, Protocol, Request, bytes, check_for_farewell, found};

const GET: u8 = 0x00;
const SET: u8 = 0x01;
const DELETE: u8 = 0x04;
const SASL_AUTH: u8 = 0x21;

const OK: u8 = 0;
const NOT_FOUND: u8 = 1;

pub struct Binary;

impl Protocol for Binary {
    fn name(&self) -> &'static str {
        "memcache binary"
    }

    fn login(&self, token: &str) -> Vec<u8> {
        packet(SASL_AUTH, &[], "PLAIN", format!("\0default\0{token}").as_bytes())
    }

    fn is_logged_in(&self, input: &mut dyn BufRead) -> io::Result<bool> {
        Ok(response(input)?.1 == OK)
    }

    fn encode(&self, request: &Request, _: Option<&str>) -> Vec<u8> {
        match request.ops()[0] {
            Op::Get(key) => packet(GET, &[], &key.name(), &[]),
            Op::Delete(key, _) => packet(DELETE, &[], &key.name(), &[]),
            Op::Set(key, value) => {
                let flags_and_ttl = u64::from(value.ttl_seconds.unwrap_or(0)).to_be_bytes();
                packet(SET, &flags_and_ttl, &key.name(), &value.parts(key)[0])
            }
        }
    }

    fn decode(&self, request: &Request, input: &mut dyn BufRead) -> io::Result<Answer> {
        let (opcode, status, value) = response(input)?;
        Ok(match (request.ops()[0], opcode, status) {
            (Op::Get(_), GET, OK) => found(Some(value)),
            (Op::Get(_), GET, NOT_FOUND)
            | (Op::Set(..), SET, OK)
            | (Op::Delete(..), DELETE, OK | NOT_FOUND) => found(None),
            (_, _, OK | NOT_FOUND) => panic!("opcode {opcode} does not answer {request:?}"),
            _ => Err(format!("{status:#x} {}", value.escape_ascii())),
        })
    }
}

fn packet(opcode: u8, extras: &[u8], key: &str, value: &[u8]) -> Vec<u8> {
    let start = [0x80, opcode, 0, key.len() as u8, extras.len() as u8, 0, 0, 0];
    let len = ((extras.len() + key.len() + value.len()) as u32).to_be_bytes();
    [&start[..], &len, &[0; 12], extras, key.as_bytes(), value].concat()
}

/// The opcode, the status and the value.
fn response(input: &mut dyn BufRead) -> io::Result<(u8, u8, Vec<u8>)> {
    check_for_farewell(input, b"SC")?;
    let head = bytes(input, 24)?;
    assert_eq!([head[0], head[2], head[3], head[6]], [0x81, 0, 0, 0], "not a response: {head:?}");
    let mut body = bytes(input, u32::from_be_bytes(head[8..12].try_into().unwrap()) as usize)?;
    Ok((head[1], head[7], body.split_off(head[4].into())))
}
