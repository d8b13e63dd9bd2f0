//! The replies of the binary protocol. Their header is a request's, with a status in its unused bytes.

use super::binary::HEADER_LEN;
use super::fault::status;
use super::{Answer, Mode, Op, Request};
use crate::refusal::{self, Cause};

const MAGIC: u8 = 0x81;

#[derive(Default)]
struct Packet<'a> {
    status: u16,
    cas: u64,
    extras: &'a [u8],
    key: &'a [u8],
    value: &'a [u8],
    /// The length of a value that the caller appends.
    to_follow: usize,
}

/// A quiet request does not get the expected outcome: a miss for a `get`, and success for the others.
#[inline]
pub fn write(request: &Request<'_>, output: &mut Vec<u8>, answer: Answer<'_>) {
    let key = if request.command.with_key { request.key } else { &[] };
    let ok = Packet { status: status::OK, ..Packet::default() };
    let (flags, number);
    let packet = match (answer, request.op) {
        (Answer::Found(item), _) => {
            flags = item.flags.to_be_bytes();
            let to_follow = if request.wants_value { item.len } else { 0 };
            Packet { cas: item.cas, extras: &flags, key, to_follow, ..ok }
        }
        (Answer::Done(_) | Answer::Counted(..), _) | (Answer::Missing, Op::Get)
            if request.quiet =>
        {
            return;
        }
        (Answer::Counted(value, item), _) => {
            number = value.to_be_bytes();
            Packet { cas: item.cas, value: &number, ..ok }
        }
        (Answer::Done(_), Op::Login) => Packet { value: b"Authenticated", ..ok },
        (Answer::Done(cas), _) => Packet { cas, ..ok },
        (Answer::Missing, _) if !key.is_empty() => Packet { status: status::NOT_FOUND, key, ..ok },
        (Answer::Missing, _) | (Answer::NotStored, Op::Store(Mode::Replace)) => {
            error((status::NOT_FOUND, "Not found"))
        }
        (Answer::Changed, _) | (Answer::NotStored, Op::Store(Mode::Add)) => {
            error((status::EXISTS, "Data exists for key."))
        }
        (Answer::NotStored, _) => error((status::NOT_STORED, "Not stored.")),
        (Answer::Stat(name, value), _) => {
            Packet { key: name.as_bytes(), value: value.as_bytes(), ..ok }
        }
        (Answer::Text(text), _) => Packet { value: text.as_bytes(), ..ok },
        (Answer::Fault(fault), _) => error(fault.status()),
        (Answer::Refused(text), _) => error(match refusal::read(text) {
            (Cause::Login, words) => (status::AUTH, words),
            (Cause::Client, words) => (status::INVALID, words),
            (Cause::Unavailable, words) => (status::TEMPORARY, words),
        }),
    };

    let body_len = packet.extras.len() + packet.key.len() + packet.value.len() + packet.to_follow;
    let mut header = [0; HEADER_LEN];
    (header[0], header[1], header[4]) = (MAGIC, request.opcode, packet.extras.len() as u8);
    header[2..4].copy_from_slice(&(packet.key.len() as u16).to_be_bytes());
    header[6..8].copy_from_slice(&packet.status.to_be_bytes());
    header[8..12].copy_from_slice(&(body_len as u32).to_be_bytes());
    header[12..16].copy_from_slice(&request.opaque);
    header[16..].copy_from_slice(&packet.cas.to_be_bytes());
    for part in [&header, packet.extras, packet.key, packet.value] {
        output.extend_from_slice(part);
    }
}

fn error((status, words): (u16, &str)) -> Packet<'_> {
    Packet { status, value: words.as_bytes(), ..Packet::default() }
}
