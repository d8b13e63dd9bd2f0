//! The binary protocol from the client's side. It shares no code with the server.

use std::fmt;

use crate::support::Wire;

pub const GET: u8 = 0x00;
pub const SET: u8 = 0x01;
pub const NOOP: u8 = 0x0a;

/// A request or a reply.
#[derive(Clone, Default, PartialEq)]
pub struct Packet {
    pub opcode: u8,
    pub status: u16,
    pub opaque: u32,
    pub cas: u64,
    pub extras: Vec<u8>,
    pub key: Vec<u8>,
    pub value: Vec<u8>,
}

impl Packet {
    pub fn new(opcode: u8, key: &str) -> Self {
        Self { opcode, key: key.into(), ..Self::default() }
    }

    pub fn set(key: &str, value: &str) -> Self {
        Self { extras: vec![0; 8], value: value.into(), ..Self::new(SET, key) }
    }

    pub fn login(user: &str, token: &str) -> Self {
        Self { value: format!("\0{user}\0{token}").into(), ..Self::new(0x21, "PLAIN") }
    }

    pub fn encode(&self) -> Vec<u8> {
        let body = [&self.extras[..], &self.key, &self.value].concat();
        let parts: [&[u8]; 7] = [
            &[0x80, self.opcode],
            &(self.key.len() as u16).to_be_bytes(),
            &[self.extras.len() as u8, 0, 0, 0],
            &(body.len() as u32).to_be_bytes(),
            &self.opaque.to_be_bytes(),
            &self.cas.to_be_bytes(),
            &body,
        ];
        parts.concat()
    }

    #[track_caller]
    pub fn call(&self, wire: &mut Wire) -> Self {
        Self::read(wire.send(self.encode()))
    }

    #[track_caller]
    pub fn read(wire: &mut Wire) -> Self {
        let header = wire.bytes(24);
        assert_eq!((header[0], header[5]), (0x81, 0));
        let number = |from: usize, to: usize| {
            header[from..to].iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
        };
        let (extras, key) = (wire.bytes(header[4].into()), wire.bytes(number(2, 4) as usize));
        Self {
            opcode: header[1],
            status: number(6, 8) as u16,
            opaque: number(12, 16) as u32,
            cas: number(16, 24),
            value: wire.bytes(number(8, 12) as usize - extras.len() - key.len()),
            extras,
            key,
        }
    }
}

impl fmt::Debug for Packet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { opcode, status, opaque, cas, extras, key, value } = self;
        let (key, start) = (key.escape_ascii(), value[..value.len().min(60)].escape_ascii());
        write!(f, "#{opaque} {opcode:#04x} status={status:#x} cas={cas} extras={extras:x?} ")?;
        write!(f, "key={key} value={start} ({} bytes)", value.len())
    }
}
