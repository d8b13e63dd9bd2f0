//! Walks a database, and copies its small keys many at a time.

use std::mem;
use std::time::Instant;

use larder_link::units::{KIB, MIB};

use super::Error;
use super::destination::{Destination, Write};
use super::kind::{self, Kind};
use super::link::on_key;
use super::source::{Database, Shape, Source, checked, expiry};
use super::tally::{Cause, Miss, Tally};
use crate::cli::interrupt;

const DATABASES: u32 = 16;
const MAX_KEY: u64 = 64 * KIB;
/// A collection with more members, or more bytes, is copied in pieces of about this size.
pub const PIECE_MEMBERS: u64 = 1000;
pub const PIECE_BYTES: u64 = MIB;
/// What is asked of the source at once, and what is held before it is written.
const BATCH_BYTES: u64 = 4 * MIB;
/// Their replies fit in the server's buffer, so it never waits for this side to read.
const BATCH_KEYS: usize = 500;

pub struct Copier<'a> {
    pub source: Source,
    pub destination: Destination,
    pub tally: &'a mut Tally,
}

impl Copier<'_> {
    pub fn copy_database(&mut self, database: &Database, into: u32) -> Result<(), Error> {
        self.source.select(database.number)?;
        if into < DATABASES {
            self.destination.select(into)?;
        }
        self.tally.begin_database(database.keys);
        let mut cursor = 0;
        loop {
            let (next, keys) = self.source.scan(cursor)?;
            if into < DATABASES {
                self.copy_keys(&keys)?;
            } else {
                keys.iter().for_each(|key| self.tally.add(key, Err(Cause::Database.into())));
            }
            cursor = next;
            if cursor == 0 {
                return Ok(());
            } else if interrupt::is_asked() {
                return Err(Error::Interrupted);
            }
        }
    }

    fn copy_keys(&mut self, keys: &[Vec<u8>]) -> Result<(), Error> {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        for (key, shape) in keys.iter().zip(self.source.shapes(keys)?) {
            match shape.and_then(|shape| self.within_limits(key, shape)) {
                Err(miss) => self.tally.add(key, Err(miss)),
                Ok(shape) if is_large(shape) => {
                    let outcome = self.copy_large(key, shape)?;
                    self.tally.add(key, outcome);
                }
                Ok(shape) => {
                    batch.push((key.as_slice(), shape.kind));
                    bytes += shape.bytes + key.len() as u64;
                }
            }
            if bytes >= BATCH_BYTES || batch.len() == BATCH_KEYS {
                self.copy_batch(&mem::take(&mut batch))?;
                bytes = 0;
            }
        }
        self.copy_batch(&batch)
    }

    fn within_limits(&self, key: &[u8], shape: Shape) -> Result<Shape, Miss> {
        let limit = self.destination.max_value;
        let words = if key.len() as u64 > MAX_KEY {
            format!("the key has {} bytes, and the limit is {MAX_KEY}", key.len())
        } else if shape.kind == Kind::String && shape.length > limit {
            format!("it has {} bytes, and limits.max_value is {limit}", shape.length)
        } else {
            return Ok(shape);
        };
        Err(Miss { cause: Cause::TooLarge, words: Some(words) })
    }

    /// Replies are written on as they come, so an estimate that was too low costs no memory here.
    fn copy_batch(&mut self, batch: &[(&[u8], Kind)]) -> Result<(), Error> {
        if interrupt::is_asked() {
            return Err(Error::Interrupted);
        }
        let reads =
            batch.iter().flat_map(|(key, kind)| [kind.read_whole(key), on_key("PTTL", key)]);
        let asked = Instant::now();
        self.source.link.send(&Vec::from_iter(reads))?;

        let (mut keys, mut writes, mut held) = (Vec::new(), Vec::new(), 0);
        for &(key, kind) in batch {
            let words = checked(self.source.link.receive()?).map(kind::words);
            match (words, expiry(self.source.link.receive()?, asked)) {
                (Err(miss), _) | (_, Err(miss)) => self.tally.add(key, Err(miss)),
                (Ok(words), _) if words.is_empty() => self.tally.add(key, Err(Cause::Gone.into())),
                (Ok(words), Ok(ends)) => {
                    let bytes = kind::size_of(&words);
                    writes.push(self.destination.whole(kind, key, &words, ends));
                    keys.push((key, bytes));
                    held += bytes;
                }
            }
            if held >= BATCH_BYTES {
                self.store(&mem::take(&mut keys), &mem::take(&mut writes))?;
                held = 0;
            }
        }
        self.store(&keys, &writes)
    }

    fn store(&mut self, keys: &[(&[u8], u64)], writes: &[Write]) -> Result<(), Error> {
        for (&(key, bytes), outcome) in keys.iter().zip(self.destination.store(writes)?) {
            self.tally.add(key, outcome.map(|()| bytes));
        }
        Ok(())
    }
}

/// A string is never read in pieces, since a write between two would tear it.
fn is_large(shape: Shape) -> bool {
    shape.kind != Kind::String && (shape.length > PIECE_MEMBERS || shape.bytes > PIECE_BYTES)
}
