//! The requests of the binary protocol.
//!
//! ```text
//! | magic: 1 | opcode: 1 | key length: 2 | extras length: 1 | unused: 3 |
//! | body length: 4 | opaque: 4 | CAS: 8 |   and then the body: extras, key, value
//! ```

use super::table::{self, Keys};
use super::{Broken, Expiry, Fault, Limits, Mode, Op, Request};
use crate::LongValue;

pub const MAGIC: u8 = 0x80;
pub const HEADER_LEN: usize = 24;

/// As a counter's expiry time, it means that a missing counter is not created.
const NO_COUNTER: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub struct Header<'a>(&'a [u8; HEADER_LEN]);

impl<'a> Header<'a> {
    /// The header that starts `input`, once it is whole.
    #[inline]
    pub fn at(input: &'a [u8]) -> Result<Option<Self>, Broken> {
        match input.first_chunk() {
            Some(bytes) if bytes[0] != MAGIC => Err(Broken::Magic),
            header => Ok(header.map(Self)),
        }
    }

    #[inline]
    pub fn body_len(self) -> usize {
        u32::from_be_bytes(field(self.0, 8)) as usize
    }

    /// The request as far as the header tells, which is enough to judge it.
    #[inline]
    pub fn request(self, limits: &Limits) -> Request<'a> {
        let opcode = self.0[1];
        let mut commands = table::BINARY.iter();
        let command = commands.find(|row| row.opcodes.0 == opcode || row.opcodes.1 == Some(opcode));
        let mut request = Request::new(command.unwrap_or(&table::NO_BINARY));
        request.quiet = request.command.opcodes.1 == Some(opcode);
        (request.opcode, request.opaque) = (opcode, field(self.0, 12));
        request.cas = Some(u64::from_be_bytes(field(self.0, 16))).filter(|&cas| cas != 0);
        if request.cas.is_some() && matches!(request.op, Op::Store(Mode::Add | Mode::Replace)) {
            request.op = Op::Store(Mode::Set);
        }
        match self.body_len().checked_sub(self.head_len()) {
            _ if command.is_none() => request.op = Op::Refuse(Fault::UnknownCommand),
            Some(value_len) if self.suits(&request, value_len, limits) => {
                if value_len > limits.max_value {
                    request.refuse_as_too_large();
                }
            }
            _ => request.op = Op::Refuse(Fault::Format),
        }
        request
    }

    /// How much of the body is needed to answer the request.
    #[inline]
    pub fn wanted_len(self, request: &Request<'_>) -> usize {
        match request.op {
            Op::Refuse(Fault::TooLarge) => self.head_len(),
            Op::Refuse(_) => 0,
            _ => self.body_len(),
        }
    }

    /// Its value, once all that comes before that is in `input`.
    pub fn long_value(self, input: &[u8]) -> Option<LongValue> {
        let start = HEADER_LEN + self.head_len();
        let mut stub = input.get(..start)?.to_vec();
        stub[8..12].copy_from_slice(&(self.head_len() as u32).to_be_bytes());
        Some(LongValue { start, len: self.body_len().checked_sub(self.head_len())?, stub })
    }

    /// Completes the request with the [wanted](Self::wanted_len) part of its body.
    #[inline]
    pub fn fill(self, request: &mut Request<'a>, body: &'a [u8]) {
        let Some((head, value)) = body.split_at_checked(self.head_len()) else {
            return;
        };
        let (extras, key) = head.split_at(self.extras_len());
        (request.key, request.value) = (key, value);
        let word = |at| u32::from_be_bytes(field(extras, at));
        let time = |at| Some(Expiry(word(at).into()));
        match extras.len() {
            4 => request.expiry = time(0),
            8 => (request.flags, request.expiry) = (word(0), time(4)),
            20 => {
                request.delta = u64::from_be_bytes(field(extras, 0));
                request.initial = u64::from_be_bytes(field(extras, 8));
                request.vivify = time(16).filter(|_| word(16) != NO_COUNTER);
            }
            _ => {}
        }
    }

    /// Whether the body has the parts that the command takes, and no others.
    #[inline]
    fn suits(self, request: &Request<'_>, value_len: usize, limits: &Limits) -> bool {
        let extras = match request.command.op {
            Op::Store(Mode::Append | Mode::Prepend) => 0,
            Op::Store(_) => 8,
            Op::Count(_) => 20,
            Op::Flush if self.extras_len() != 0 => 4,
            _ if request.command.touches => 4,
            _ => 0,
        };
        let keys = match request.op {
            Op::Stats | Op::Login => 0..=super::MAX_KEY_LEN,
            _ if request.command.keys == Keys::None => 0..=0,
            _ => 1..=limits.max_key,
        };
        let takes_value = matches!(request.op, Op::Store(_) | Op::Login);
        self.extras_len() == extras
            && keys.contains(&self.key_len())
            && (takes_value || value_len == 0)
    }

    #[inline]
    fn key_len(self) -> usize {
        u16::from_be_bytes(field(self.0, 2)).into()
    }

    #[inline]
    fn extras_len(self) -> usize {
        self.0[4].into()
    }

    #[inline]
    fn head_len(self) -> usize {
        self.extras_len() + self.key_len()
    }
}

#[inline]
fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|offset| bytes[at + offset])
}
