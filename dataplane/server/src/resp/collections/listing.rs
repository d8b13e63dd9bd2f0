//! A reply that is made of records, and can be written a little at a time.

use std::ops::Range;
use std::vec;

use larder_collections::{Collection, End, Reader, Record, Sample};
use larder_protocol::resp::{DoubleText, Version};

use super::pace::{LOOKUP, Pace, VISIT};
use crate::budget::Work;
use crate::resp::call::COPY_STEP;
use crate::resp::replies::MAX_GATHERED;
use crate::resp::{Call, Error, Outcome};

/// What a record is taken to add to a reply beside its strings.
const FRAMING: usize = 16;

/// About what it costs to print a score.
const SCORE: Work = 200;

/// Which records, and in what order.
#[derive(Clone)]
pub enum Picks {
    /// Ranks, from this end of their range.
    Span(Range<usize>, End),
    Distinct(Sample),
    Repeating(Sample),
    Ranks(vec::IntoIter<usize>),
    /// Places that [`Collection::scan`] gave.
    Scanned(vec::IntoIter<usize>),
    /// The records that the arguments at these positions name. Some may be missing.
    Named(Range<usize>),
}

#[derive(Clone, Copy)]
pub enum Header {
    /// One record alone, or null.
    None,
    Array,
    /// An array, which is null if the key is missing.
    ArrayOrNull,
    Set,
    Map,
    /// A cursor and an array.
    Scan(u64),
}

/// What is said of each record.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// Under RESP3, makes the two parts that follow an array of their own.
    Pair,
    Name,
    Value,
    Score,
    /// A string in RESP3 too.
    ScoreText,
    Presence,
    Rank,
}

pub struct Listing {
    /// Until it is written.
    header: Option<Header>,
    pub(super) picks: Picks,
    parts: &'static [Part],
    check: Check,
    /// The pick that is being written, how many of its parts are, and how many bytes of the next.
    current: Option<usize>,
    written: usize,
    sent: usize,
}

enum Check {
    Due,
    Measuring(Box<Picks>, usize),
    Passed,
}

impl Listing {
    #[inline]
    pub fn new(header: Header, picks: Picks, parts: &'static [Part]) -> Self {
        let header = Some(header);
        Self { header, picks, parts, check: Check::Due, current: None, written: 0, sent: 0 }
    }

    /// Goes on from where it paused. The collection must not have changed.
    pub fn write(&mut self, call: &mut Call, collection: &Collection, pace: Pace) -> Outcome {
        self.check(call, collection, pace)?;
        if let Some(header) = self.header.take() {
            self.write_header(call, header, collection);
        }
        let mut reader = collection.records().reader();
        while let Some(pick) = self.current.or_else(|| self.picks.next()) {
            self.current = Some(pick);
            pace.pause(call)?;
            let record = self.picks.record(call, collection, &mut reader, pick);
            while let Some(part) = self.parts.get(self.written) {
                match (part, record) {
                    (Part::Presence, _) => call.reply().integer(record.is_some().into()),
                    (Part::Rank, _) => call.integer(pick)?,
                    (_, None) => call.reply().null(),
                    (Part::Pair, _) if call.state.version == Version::Resp2 => {}
                    (Part::Pair, _) => call.reply().array(2),
                    (Part::Name, Some(record)) => self.write_string(call, &record.name, pace)?,
                    (Part::Value, Some(record)) => self.write_string(call, &record.value, pace)?,
                    (Part::Score | Part::ScoreText, Some(record)) => {
                        write_score(call, *part, record.score());
                    }
                }
                self.written += 1;
            }
            (self.current, self.written) = (None, 0);
        }
        Ok(())
    }

    /// Refuses a reply that is too long. One is sent as fast as its client reads, and so needs no
    /// bound, unless it piles up in a transaction or script, or is as long as the client likes.
    pub fn check(&mut self, call: &mut Call, collection: &Collection, pace: Pace) -> Outcome {
        if let Check::Due = self.check {
            let count = self.picks.len();
            let copies = match self.picks {
                Picks::Repeating(_) => count,
                _ if !call.is_nested() => 0,
                Picks::Ranks(_) => 0,
                Picks::Named(_) => count,
                _ => 1,
            };
            self.check = match collection.memory().saturating_mul(copies as u64) {
                most if most <= MAX_GATHERED as u64 => Check::Passed,
                _ => Check::Measuring(Box::new(self.picks.clone()), count.saturating_mul(FRAMING)),
            };
        }
        if let Check::Measuring(picks, len) = &mut self.check {
            let mut reader = collection.records().reader();
            loop {
                if *len > MAX_GATHERED {
                    return Err(Error::ReplyTooLong(MAX_GATHERED).into());
                }
                pace.pause(call)?;
                let Some(pick) = picks.next() else { break };
                let record = picks.record(call, collection, &mut reader, pick).unwrap_or_default();
                for (part, text) in [(Part::Name, record.name), (Part::Value, record.value)] {
                    *len += if self.parts.contains(&part) { text.len() } else { 0 };
                }
            }
            self.check = Check::Passed;
        }
        Ok(())
    }

    fn write_header(&self, call: &mut Call, header: Header, collection: &Collection) {
        let (count, mut reply) = (self.picks.len(), call.reply());
        let width = match (self.parts, reply.version()) {
            ([Part::Pair, ..], Version::Resp3) => 1,
            ([Part::Pair, parts @ ..] | parts, _) => parts.len(),
        };
        match header {
            Header::None if count == 0 => reply.null(),
            Header::None => {}
            Header::ArrayOrNull if collection.records().is_empty() => reply.null_array(),
            Header::Array | Header::ArrayOrNull => reply.array(count * width),
            Header::Set => reply.set(count),
            Header::Map => reply.map(count),
            Header::Scan(cursor) => {
                reply.array(2);
                reply.bulk(itoa::Buffer::new().format(cursor));
                reply.array(count * width);
            }
        }
    }

    #[inline]
    fn write_string(&mut self, call: &mut Call, string: &[u8], pace: Pace) -> Outcome {
        if string.len() <= COPY_STEP {
            call.budget.charge_bytes(string.len());
            return call.bulk(string);
        }
        if self.sent == 0 {
            call.reply().bulk_header(string.len());
        }
        for slice in string[self.sent..].chunks(COPY_STEP) {
            call.replies.buffer().extend_from_slice(slice);
            call.budget.charge_bytes(slice.len());
            self.sent += slice.len();
            if self.sent < string.len() {
                pace.pause(call)?;
            }
        }
        call.reply().bulk_end();
        self.sent = 0;
        Ok(())
    }
}

fn write_score(call: &mut Call, part: Part, score: f64) {
    call.budget.charge(SCORE);
    match part {
        Part::Score => call.reply().double(score),
        _ => call.reply().bulk(DoubleText::new(score).as_bytes()),
    }
}

impl Picks {
    /// All of `len` records.
    pub fn all(len: usize) -> Self {
        Self::Span(0..len, End::Front)
    }

    /// Up to `count` of `len` records, from one end.
    #[inline]
    pub fn from_end(end: End, count: usize, len: usize) -> Self {
        let count = count.min(len);
        Self::Span(if end == End::Front { 0..count } else { len - count..len }, end)
    }

    #[inline]
    fn len(&self) -> usize {
        match self {
            Self::Span(range, _) | Self::Named(range) => range.len(),
            Self::Distinct(sample) | Self::Repeating(sample) => sample.len(),
            Self::Ranks(picks) | Self::Scanned(picks) => picks.len(),
        }
    }

    #[inline]
    fn next(&mut self) -> Option<usize> {
        match self {
            Self::Span(range, End::Back) => range.next_back(),
            Self::Span(range, End::Front) | Self::Named(range) => range.next(),
            Self::Distinct(sample) | Self::Repeating(sample) => sample.next(),
            Self::Ranks(picks) | Self::Scanned(picks) => picks.next(),
        }
    }

    #[inline]
    fn record<'c>(
        &self,
        call: &mut Call,
        collection: &'c Collection,
        reader: &mut Reader<'c>,
        pick: usize,
    ) -> Option<Record<'c>> {
        call.budget.charge(if let Self::Span(..) = self { VISIT } else { LOOKUP });
        match self {
            Self::Named(_) => {
                let name = call.args.at(pick);
                call.budget.charge_bytes(name.len());
                collection.find(name)
            }
            Self::Scanned(_) => Some(collection.scanned(pick)),
            _ => Some(reader.get(pick)),
        }
    }
}
