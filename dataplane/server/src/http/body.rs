//! A request's body. It stays in the connection's input, which is bounded and charged to the
//! tenant, until all of it has come. It is walked once to be measured, and again to be copied.
//! A long one that is not chunked can go straight to the cache instead.

use larder_engine::internal::{Blob, BlobBuilder, Value};
use larder_protocol::LongValue;
use larder_protocol::http::{Body, Piece, Problem, Status};

use crate::budget::{Budget, Work};
use crate::job::{Halt, Job};
use crate::session::{Server, Stop};
use crate::staging::{COPY_STEP, Step};

/// What it costs to step over a piece.
const PIECE: Work = 30;

const TOO_LARGE: Problem =
    Problem::new(Status::CONTENT_TOO_LARGE, "the body is larger than limits.max_value");

pub struct Upload {
    measuring: Place,
    copying: Place,
    /// Of the value, as far as it has been measured.
    len: usize,
    copy: Gathered,
}

#[derive(Clone, Copy)]
struct Place {
    body: Body,
    /// In the input.
    at: usize,
}

enum Gathered {
    Short(Vec<u8>),
    Filling(BlobBuilder),
    Long(Blob),
}

impl Upload {
    /// The body starts at `start` in the input.
    pub fn new(body: Body, start: usize) -> Self {
        let place = Place { body, at: start };
        Self { measuring: place, copying: place, len: 0, copy: Gathered::Short(Vec::new()) }
    }

    /// Where the request ends, once it is measured.
    pub fn end(&self) -> usize {
        self.measuring.at
    }

    pub fn long_value(&self, input: &[u8]) -> Option<LongValue> {
        let Place { body, at } = self.measuring;
        let len = usize::try_from(body.announced()).ok().filter(|_| !body.is_chunked())?;
        Some(LongValue { start: at, len, stub: input.get(..at)?.to_vec() })
    }

    /// Takes the whole of its [long value](Self::long_value), which the input lacks.
    pub fn land(&mut self, blob: Blob) {
        let over = Self::new(Body::of_len(0), self.measuring.at);
        *self = Self { len: blob.len(), copy: Gathered::Long(blob), ..over };
    }

    /// Goes on to the end of the body. If it does not get there, it gives the reason to stop.
    pub fn measure(
        &mut self,
        input: &[u8],
        server: &Server,
        budget: &mut Budget,
    ) -> Result<Option<Stop>, Problem<'static>> {
        let Place { body, at } = &mut self.measuring;
        loop {
            let announced = usize::try_from(body.announced()).unwrap_or(usize::MAX);
            if self.len.saturating_add(announced) > server.settings.limits.max_value {
                return Err(TOO_LARGE);
            }
            if *at + announced > server.max_command_len() - COPY_STEP {
                return Err(Problem { words: "the body has too many chunks", ..TOO_LARGE });
            }
            if input.len() < *at + announced {
                return Ok(Some(Stop::Input { need: *at + announced }));
            }
            match body.step(&input[*at..])? {
                Piece::End => return Ok(None),
                Piece::Incomplete => return Ok(Some(Stop::Input { need: input.len() + 1 })),
                Piece::Framing(len) => *at += len,
                Piece::Data(len) => (*at, self.len) = (*at + len, self.len + len),
            }
            budget.charge(PIECE);
            if budget.is_spent() {
                return Ok(Some(Stop::Yield));
            }
        }
    }

    /// The measured value, in a form that the engine stores in one short step.
    pub fn value(&mut self, input: &[u8], job: &mut Job) -> Result<Value<'_>, Halt> {
        if self.len > COPY_STEP && matches!(self.copy, Gathered::Short(_)) {
            self.copy = Gathered::Filling(job.cache.new_blob(self.len)?);
        }
        let Place { body, at } = &mut self.copying;
        while !body.is_over() {
            job.pause()?;
            let window = &input[*at..input.len().min(*at + COPY_STEP)];
            let len = match (body.step(window), &mut self.copy) {
                (Ok(Piece::Framing(len)), _) => len,
                (Ok(Piece::Data(len)), Gathered::Short(bytes)) => {
                    bytes.extend_from_slice(&window[..len]);
                    len
                }
                (Ok(Piece::Data(len)), Gathered::Filling(builder)) => {
                    builder.extend(&window[..len]);
                    len
                }
                _ => unreachable!("the body was walked once already"),
            };
            *at += len;
            job.budget.charge(PIECE);
            job.budget.charge_bytes(len);
        }
        self.copy = match std::mem::replace(&mut self.copy, Gathered::Short(Vec::new())) {
            Gathered::Filling(builder) => Gathered::Long(builder.finish()),
            done => done,
        };
        Ok(match &self.copy {
            Gathered::Short(bytes) => Value::Bytes(bytes),
            Gathered::Long(blob) => Value::Blob(blob),
            Gathered::Filling(_) => unreachable!("it was just finished"),
        })
    }
}
