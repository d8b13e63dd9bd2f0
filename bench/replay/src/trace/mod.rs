//! A trace, read into memory once: 24 bytes a request, and each distinct key.

mod columns;
mod decode;
mod error;
mod layout;
mod lines;

use std::io::Read;
use std::num::{NonZeroU32, NonZeroUsize};
use std::time::Duration;

use indexmap::IndexSet;
use larder_engine::internal::{MAX_KEY, item_size};

pub use columns::{Columns, ColumnsError};
pub use error::TraceError;

use columns::Row;
use error::Fault;
use layout::Layout;
use lines::Lines;

/// The largest value that a server can be set to take.
pub const MAX_VALUE: u32 = 512 << 20;
/// Below this the keys' numbers fit 32 bits too.
const MAX_KEY_BYTES: u64 = u32::MAX as u64;
/// Longer times and TTLs are cut to this, about 35,000 years, so that sums cannot overflow.
const MAX_MILLIS: u64 = 1 << 50;

/// What stands in for what a file does not say.
#[derive(Clone, Debug)]
pub struct TraceOptions {
    /// `None` goes by the file's header.
    pub columns: Option<Columns>,
    pub value_size: u32,
    /// Zero for none.
    pub ttl: Duration,
    /// Requests a second.
    pub rate: NonZeroU32,
    /// The rest of a longer file is not read.
    pub max_requests: NonZeroUsize,
}

impl Default for TraceOptions {
    fn default() -> Self {
        Self {
            columns: None,
            value_size: 1000,
            ttl: Duration::ZERO,
            rate: NonZeroU32::new(1000).expect("it is not zero"),
            max_requests: NonZeroUsize::new(50_000_000).expect("it is not zero"),
        }
    }
}

/// A look-up, and what to store if it misses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request<'a> {
    pub key: &'a [u8],
    pub size: u32,
    /// Zero for none.
    pub ttl_millis: u64,
    /// Since the first request. It never goes back.
    pub at_millis: u64,
}

#[derive(Debug)]
struct Stored {
    key: u32,
    size: u32,
    ttl_millis: u64,
    at_millis: u64,
}

#[derive(Debug)]
pub struct Trace {
    keys: IndexSet<Box<[u8]>>,
    requests: Vec<Stored>,
    key_bytes: u64,
    footprint: u64,
    columns: Columns,
    is_cut: bool,
}

impl Trace {
    /// Reads a key a line or CSV, plain or compressed, in UTF-8 or UTF-16.
    pub fn read(file: impl Read, options: &TraceOptions) -> Result<Self, TraceError> {
        let mut lines = Lines::new(decode::text(file)?);
        let Layout { columns, mut cells, preamble, is_assumed } =
            Layout::of(lines.peek(layout::SAMPLE)?, options.columns.clone())?;
        for _ in 0..preamble {
            lines.next()?;
        }
        let (mut trace, mut start) = (Self::empty(columns), None);
        while let Some(line) = lines.next()? {
            let number = line.number;
            let row = match &mut cells {
                None => Row { key: line.text.trim_ascii(), ..Row::default() },
                Some(cells) => {
                    cells.split(line, || lines.next())?;
                    let any_from = |first| cells.iter().skip(first).any(|cell| !cell.is_empty());
                    if !any_from(0) {
                        continue;
                    }
                    if cells.iter().count() == 1 {
                        return Err(Fault::OneCell.at(number));
                    }
                    if is_assumed && any_from(trace.columns.len()) {
                        return Err(Fault::ExtraCell(trace.columns.to_string()).at(number));
                    }
                    trace.columns.read(cells.iter()).map_err(|fault| fault.at(number))?
                }
            };
            if trace.len() == options.max_requests.get() {
                trace.is_cut = true;
                break;
            }
            let at = match row.time {
                Some(time) => time.saturating_sub(*start.get_or_insert(time)),
                None if trace.columns.has_time() => Duration::ZERO,
                None => Duration::from_secs(trace.len() as u64) / options.rate.get(),
            };
            let request = Request {
                key: row.key,
                size: row.size.unwrap_or(options.value_size),
                ttl_millis: millis(row.ttl.unwrap_or(options.ttl)),
                at_millis: (at.as_secs_f64() * 1000.0).round() as u64,
            };
            trace.push(request).map_err(|fault| fault.at(number))?;
        }
        if trace.is_empty() { Err(TraceError::Empty) } else { Ok(trace) }
    }

    pub fn requests(&self) -> impl Iterator<Item = Request<'_>> {
        self.requests.iter().map(|&Stored { key, size, ttl_millis, at_millis }| Request {
            key: &self.keys[key as usize],
            size,
            ttl_millis,
            at_millis,
        })
    }

    pub fn len(&self) -> usize {
        self.requests.len()
    }

    pub fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    pub fn distinct_keys(&self) -> usize {
        self.keys.len()
    }

    /// About how much memory would hold every key, each at its first size.
    pub fn footprint(&self) -> u64 {
        self.footprint
    }

    /// As they were read.
    pub fn columns(&self) -> &Columns {
        &self.columns
    }

    /// Whether the file has more than [`TraceOptions::max_requests`].
    pub fn is_cut(&self) -> bool {
        self.is_cut
    }

    fn empty(columns: Columns) -> Self {
        let (keys, requests) = Default::default();
        Self { keys, requests, key_bytes: 0, footprint: 0, columns, is_cut: false }
    }

    fn push(&mut self, request: Request<'_>) -> Result<(), Fault> {
        let Request { key, size, ttl_millis, at_millis } = request;
        let number = match self.keys.get_index_of(key) {
            Some(number) => number,
            None if key.is_empty() => return Err(Fault::NoKey),
            None if key.len() > MAX_KEY => return Err(Fault::LongKey),
            None if self.key_bytes + key.len() as u64 > MAX_KEY_BYTES => {
                return Err(Fault::ManyKeys);
            }
            None => {
                self.key_bytes += key.len() as u64;
                self.footprint += item_size(key.len(), size as usize);
                self.keys.insert_full(key.into()).0
            }
        };
        let latest = self.requests.last().map_or(0, |last| last.at_millis);
        let at_millis = at_millis.clamp(latest, MAX_MILLIS);
        self.requests.push(Stored { key: number as u32, size, ttl_millis, at_millis });
        Ok(())
    }
}

/// Rounds up, so that a short TTL does not become none.
fn millis(ttl: Duration) -> u64 {
    ttl.as_nanos().div_ceil(1_000_000).min(MAX_MILLIS.into()) as u64
}
