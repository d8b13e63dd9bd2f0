//! Copies a large collection in pieces, so that neither server stalls on it.

use std::time::Instant;

use redis::{Value, cmd};

use super::Error;
use super::copy::{Copier, PIECE_BYTES, PIECE_MEMBERS};
use super::kind::{self, Kind};
use super::link::on_key;
use super::source::{Shape, checked, count, expiry};
use super::tally::{Cause, Miss};
use crate::cli::interrupt;

/// How often a collection is read, in the hope that nobody writes to it meanwhile.
const ATTEMPTS: u32 = 3;

/// What ends the copy of one key: a miss, or an error that ends the import.
enum Stop {
    Miss(Miss),
    Fatal(Error),
}

impl Copier<'_> {
    /// Gives the bytes that were copied.
    pub fn copy_large(&mut self, key: &[u8], shape: Shape) -> Result<Result<u64, Miss>, Error> {
        if self.destination.keeps(key)? {
            return Ok(Err(Cause::Kept.into()));
        }
        let mut attempt = 1;
        loop {
            // A scan gives every member that was there throughout. A list's positions shift.
            let takes_changes = attempt == ATTEMPTS && shape.kind != Kind::List;
            match self.attempt(key, shape, takes_changes) {
                Ok(bytes) => return Ok(Ok(bytes)),
                Err(Stop::Fatal(error)) => {
                    // If this fails too, the draft expires.
                    let _ = self.destination.discard_draft();
                    return Err(error);
                }
                Err(Stop::Miss(miss)) => {
                    self.destination.discard_draft()?;
                    if miss.cause != Cause::Changing || attempt == ATTEMPTS {
                        return Ok(Err(miss));
                    }
                }
            }
            attempt += 1;
        }
    }

    fn attempt(&mut self, key: &[u8], shape: Shape, takes_changes: bool) -> Result<u64, Stop> {
        let kind = shape.kind;
        // Where the user may not watch, only a change of length is noticed.
        self.source.link.exchange(&[cmd("UNWATCH"), on_key("WATCH", key)])?;
        let length = count(checked(self.source.link.call(&kind.length(key))?)?);
        let (members, bytes) = self.fill_draft(key, shape, length)?;

        let asked = Instant::now();
        let ends = expiry(self.source.link.call(&on_key("PTTL", key))?, asked)?;
        let watched = self.source.link.exchange(&[cmd("MULTI"), cmd("EXEC")])?;
        let is_changed = watched.last() == Some(&Value::Nil) || members != length;
        if members == 0 || (is_changed && !takes_changes) {
            return Err(Miss::from(Cause::Changing).into());
        }
        self.destination.publish_draft(key, ends)??;
        Ok(bytes)
    }

    /// Gives the members and the bytes of the draft.
    fn fill_draft(&mut self, key: &[u8], shape: Shape, length: u64) -> Result<(u64, u64), Stop> {
        let kind = shape.kind;
        let mut step = step_for(shape.length, shape.bytes);
        let (mut position, mut members, mut bytes) = (0, 0, 0);
        loop {
            if interrupt::is_asked() {
                return Err(Error::Interrupted.into());
            }
            let reply = checked(self.source.link.call(&kind.read_piece(key, position, step))?)?;
            let (next, words) = match kind {
                // One that grows as fast as it is read must come to an end too.
                Kind::List if position + step >= length => (0, kind::words(reply)),
                Kind::List => (position + step, kind::words(reply)),
                _ => kind::page(reply).map_err(|reply| self.source.link.refused("SCAN", &reply))?,
            };
            if !words.is_empty() {
                let (held, size) = (members, kind::size_of(&words));
                members = self.destination.extend_draft(kind, &words, held)??;
                bytes += size;
                step = step_for(members - held, size).min(step * 2);
            }
            self.tally.show_progress();
            position = next;
            if position == 0 {
                return Ok((members, bytes));
            }
        }
    }
}

/// How many members make a piece, if `members` took `bytes`.
fn step_for(members: u64, bytes: u64) -> u64 {
    (members.saturating_mul(PIECE_BYTES) / bytes.max(1)).clamp(1, PIECE_MEMBERS)
}

impl From<Miss> for Stop {
    fn from(miss: Miss) -> Self {
        Self::Miss(miss)
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}
