//! Copies a long value into the engine's memory a slice at a time, before it is stored.

use larder_engine::internal::{Access, Blob, BlobBuilder, Value, WriteError};

use crate::budget::Budget;

/// The most bytes that are copied without a chance to pause.
pub const COPY_STEP: usize = 32 << 10;

/// A step of a command, in any protocol.
pub trait Step {
    type Halt: From<WriteError>;

    fn cache(&self) -> &Access<'_>;
    fn budget(&mut self) -> &mut Budget;
    /// Ends the step if it is time to.
    fn pause(&self) -> Result<(), Self::Halt>;
}

/// A stretch of the value.
#[derive(Clone, Copy)]
pub enum Piece<'a> {
    Bytes(&'a [u8]),
    Zeros(usize),
}

impl Piece<'_> {
    fn len(&self) -> usize {
        match *self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Zeros(len) => len,
        }
    }
}

/// One value on its way. A task keeps it, and gives it the same bytes in each slice.
#[derive(Default)]
pub struct Staging {
    builder: Option<BlobBuilder>,
    blob: Option<Blob>,
}

impl Staging {
    /// One that has its value already, whatever bytes it is given.
    pub fn whole(blob: Blob) -> Self {
        Self { builder: None, blob: Some(blob) }
    }

    /// `bytes` in a form that the engine stores in one short step.
    pub fn value<'a, S: Step>(
        &'a mut self,
        call: &mut S,
        bytes: &'a [u8],
    ) -> Result<Value<'a>, S::Halt> {
        if bytes.len() <= COPY_STEP && self.blob.is_none() {
            call.budget().charge_bytes(bytes.len());
            return Ok(Value::Bytes(bytes));
        }
        self.join(call, &[Piece::Bytes(bytes)])
    }

    /// The pieces, one after another. Together they are longer than [`COPY_STEP`].
    pub fn join<S: Step>(
        &mut self,
        call: &mut S,
        pieces: &[Piece<'_>],
    ) -> Result<Value<'_>, S::Halt> {
        let blob = match self.blob.take() {
            Some(blob) => blob,
            None => self.build(call, pieces)?,
        };
        Ok(Value::Blob(self.blob.insert(blob)))
    }

    fn build<S: Step>(&mut self, call: &mut S, pieces: &[Piece<'_>]) -> Result<Blob, S::Halt> {
        let total = pieces.iter().map(Piece::len).sum();
        let mut builder = match self.builder.take() {
            Some(builder) => builder,
            None => call.cache().new_blob(total)?,
        };
        let mut start = 0;
        for piece in pieces {
            while total - builder.remaining() < start + piece.len() {
                if let Err(halt) = call.pause() {
                    self.builder = Some(builder);
                    return Err(halt);
                }
                let from = total - builder.remaining() - start;
                let len = COPY_STEP.min(piece.len() - from);
                match piece {
                    Piece::Bytes(bytes) => builder.extend(&bytes[from..][..len]),
                    Piece::Zeros(_) => builder.extend_zeros(len),
                }
                call.budget().charge_bytes(len);
            }
            start += piece.len();
        }
        Ok(builder.finish())
    }
}
