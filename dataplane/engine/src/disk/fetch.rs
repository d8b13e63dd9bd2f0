//! Reads of records that a caller asks for ahead of its look-ups, so that those need not block.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

use super::format::{self, CHUNK, Flaw, Front, HEAD, Head, Kind, Place};
use super::log::Source;
use super::reader::Job;
use super::segment::Segment;
use super::ticket::Ticket;
use super::{DiskIo, Far, Shelf, Spot};
use crate::access::WriteError;
use crate::entry::Loan;
use crate::memory::Charge;
use crate::memory::heap::Bytes;
use crate::value::{Blob, BlobBuilder, INLINE_LIMIT, Value};

/// A record of up to this size is read whole although it could be streamed. A larger one waits for
/// memory, as a write does.
const SMALL: u64 = 256 << 10;
/// The most reads that one caller has asked for and does not need yet.
const MOST_AHEAD: usize = 64;

/// How much of a string on disk a look-up needs. One of up to 8 KiB is always read whole.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Need {
    /// Its length and what it carries. The value may be [`Far`].
    Head,
    /// Its bytes, to send them on. A large value may be [`Far`].
    Stream,
    #[default]
    Whole,
}

/// The reads of one connection, or of one thread that may block.
#[derive(Default)]
pub struct Reads {
    /// `None` for such a thread.
    waker: Option<Waker>,
    fetches: Vec<Fetch>,
    /// What such a thread starts once it has left the tenant.
    deferred: Vec<Job>,
}

struct Fetch {
    shelf: u64,
    place: Place,
    is_whole: bool,
    /// The command at hand needs it.
    is_due: bool,
    /// It gives `None` for a record that cannot be read.
    ticket: Arc<Ticket<Option<Arc<Loan>>>>,
}

/// What to read.
#[derive(Clone, Copy)]
pub(crate) struct Order {
    pub(crate) spot: Spot,
    /// Or a guess. A longer key takes a second read.
    pub(crate) key_len: usize,
    pub(crate) need: Need,
}

pub(crate) enum Urgency<'a> {
    /// A later command will probably need it.
    Ahead,
    /// The command at hand needs it. With `may_wait`, it can be tried again later.
    Due {
        may_wait: bool,
        charge: &'a dyn Fn(u64) -> Result<(), WriteError>,
    },
    Now,
}

impl Reads {
    pub fn new(waker: Waker) -> Self {
        Self { waker: Some(waker), ..Self::default() }
    }

    /// Has the waker called when the command at hand may be able to go on. False if it can now.
    pub fn arm(&self) -> bool {
        let mut due = self.fetches.iter().rev().filter(|fetch| fetch.is_due);
        due.any(|fetch| fetch.ticket.poll(self.waker.as_ref()).is_none())
    }

    /// For when no command is left that could need any.
    pub fn clear(&mut self) {
        self.fetches = Vec::new();
    }

    /// Whether they are those of a thread that may block.
    pub(crate) fn blocks(&self) -> bool {
        self.waker.is_none()
    }

    pub(crate) fn waker(&self) -> Option<Waker> {
        self.waker.clone()
    }

    /// Lets go of what the command at hand needed.
    pub(crate) fn release(&mut self) {
        self.fetches.retain(|fetch| !fetch.is_due);
    }

    /// A thread that may block keeps reads only from its fetch to its next stay.
    pub(crate) fn leave(&mut self) {
        if self.blocks() && self.deferred.is_empty() {
            self.fetches.clear();
        }
    }

    /// Blocks until all that is due has been read.
    pub(crate) fn wait(&mut self) {
        let start = if self.deferred.len() == 1 { Job::run } else { Job::submit };
        self.deferred.drain(..).for_each(start);
        let mut due = self.fetches.iter().filter(|fetch| fetch.is_due).peekable();
        if due.peek().is_none() {
            // There was no memory to start a read.
            std::thread::sleep(std::time::Duration::from_micros(50));
        }
        due.for_each(|fetch| drop(fetch.ticket.wait()));
    }

    /// Blocks if it has to. `None` if the record cannot be read.
    pub(crate) fn read(&mut self, shelf: &Shelf, order: Order) -> Option<Arc<Loan>> {
        self.ask(shelf, order, &Urgency::Now).ok()?;
        let ticket = self.find(shelf, order)?.ticket.clone();
        ticket.poll(None).unwrap_or_else(|| {
            shelf.counts.unplanned_reads.fetch_add(1, Relaxed);
            self.deferred.drain(..).for_each(Job::run);
            ticket.wait()
        })
    }

    /// Starts the read unless that is done already. True if it has ended.
    pub(crate) fn ask(
        &mut self,
        shelf: &Shelf,
        order: Order,
        urgency: &Urgency<'_>,
    ) -> Result<bool, WriteError> {
        let is_due = !matches!(urgency, Urgency::Ahead);
        if let Some(fetch) = self.find(shelf, order) {
            fetch.is_due |= is_due;
            return Ok(is_due && fetch.ticket.poll(None).is_some());
        }
        let (place, len) = (order.spot.place, order.len());
        let is_first = || !self.fetches.iter().any(|fetch| fetch.is_due);
        match urgency {
            Urgency::Ahead if len > SMALL || self.fetches.len() >= MOST_AHEAD => return Ok(false),
            Urgency::Ahead if !shelf.may_read_ahead() => return Ok(false),
            // One that has begun goes on, or commands could wait for each other's memory.
            Urgency::Due { may_wait: true, .. } if !shelf.may_read() && is_first() => {
                return Err(WriteError::Busy);
            }
            _ => {}
        }
        let (ticket, mut is_whole) = (Ticket::new(shelf, len), true);
        let source = shelf.log.lock().source(place);
        match source {
            None => ticket.fill(None),
            Some(Source::Memory(loan)) => ticket.fill(Some(Arc::new(loan))),
            Some(Source::File(segment)) => {
                let cost = BlobBuilder::cost(len as usize);
                let charge = match urgency {
                    Urgency::Due { charge, .. } if len > SMALL => {
                        charge(cost).map(|()| Charge::adopt(&shelf.account, cost))?
                    }
                    _ => Charge::force(&shelf.account, cost),
                };
                is_whole = order.is_whole();
                self.start(shelf, segment, order, charge, ticket.clone());
            }
        }
        let has_ended = ticket.poll(None).is_some();
        self.fetches.push(Fetch { shelf: shelf.id, place, is_whole, is_due, ticket });
        Ok(has_ended)
    }

    /// A whole one comes after a part, and serves in its place.
    fn find(&mut self, shelf: &Shelf, order: Order) -> Option<&mut Fetch> {
        let is_same =
            |fetch: &&mut Fetch| fetch.place == order.spot.place && fetch.shelf == shelf.id;
        self.fetches.iter_mut().rfind(is_same).filter(|fetch| fetch.is_whole || !order.is_whole())
    }

    fn start(
        &mut self,
        shelf: &Shelf,
        segment: Arc<Segment>,
        order: Order,
        charge: Charge,
        ticket: Arc<Ticket<Option<Arc<Loan>>>>,
    ) {
        let then = move |shelf: &Arc<Shelf>, segment: &Arc<Segment>, bytes: io::Result<Bytes>| {
            let loan = bytes.and_then(|bytes| order.lend(shelf, segment, bytes, charge));
            let loan = loan.inspect_err(|error| shelf.note_damage(segment, error));
            ticket.fill(loan.ok().map(Arc::new));
        };
        let (offset, len) = (order.spot.place.offset(), order.len());
        let is_mapped = shelf.tier.options.io == DiskIo::Mmap;
        let warm = is_mapped.then(|| segment.read_warm(offset, len)).flatten();
        let job = Job { shelf: shelf.arc(), segment, offset, len, then: Box::new(then) };
        match warm {
            Some(bytes) => job.finish(Ok(bytes)),
            None if self.waker.is_some() => job.submit(),
            None => self.deferred.push(job),
        }
    }
}

impl Order {
    fn is_whole(&self) -> bool {
        self.need == Need::Whole || (self.need == Need::Stream && self.spot.size <= SMALL)
    }

    /// The bytes to read. A spot's size is at most an eighth too high.
    fn len(&self) -> u64 {
        let front = (HEAD + self.key_len) as u64 + 4 * self.spot.size.div_ceil(CHUNK as u64);
        let may_be_inline = self.spot.size <= (front + INLINE_LIMIT as u64) / 8 * 9 + 64;
        if self.is_whole() || may_be_inline { self.spot.size } else { front }
    }

    fn lend(
        &self,
        shelf: &Arc<Shelf>,
        segment: &Arc<Segment>,
        mut bytes: Bytes,
        charge: Charge,
    ) -> io::Result<Loan> {
        let (Spot { place, size, db, .. }, head) = (self.spot, Head::read(bytes.as_slice())?);
        if head.kind != Kind::Item || head.db != db || head.size() > size {
            return Err(Flaw::Damaged.into());
        }
        let is_far = !self.is_whole() && head.value_len > INLINE_LIMIT;
        let end = head.front_len() + if is_far { 0 } else { head.value_len };
        if end as u64 > self.len() {
            bytes = segment.read(place.offset(), end as u64, shelf.tier.sector)?;
        }
        let Front { head, key, sums } = Front::read(place, bytes.as_slice())?;
        let value = bytes.as_slice().get(head.front_len()..end).ok_or(Flaw::Short)?;
        format::check_chunks(sums, 0, value)?;
        let loan = if is_far {
            let far = Far::new(shelf.clone(), segment.clone(), self.spot, &head, key, sums);
            Loan::new(place, db, key, Value::Far(&far), head.meta)
        } else if value.len() <= INLINE_LIMIT {
            Loan::new(place, db, key, Value::Bytes(value), head.meta)
        } else {
            let key = key.to_vec();
            bytes.narrow(head.front_len(), head.value_len);
            Loan::new(place, db, &key, Value::Blob(&Blob::new(bytes, charge)), head.meta)
        };
        Ok(loan.ok_or(io::ErrorKind::OutOfMemory)?)
    }
}
