//! Parses pipelined commands ahead of running them, so that their cache misses overlap.

use std::mem;

use larder_engine::internal::{Access, Db, Key};
use larder_protocol::resp::{ArgTable, Args, Command, Limits, ParseError, Parsed, Parser};

use super::fetch::usual_need;
use super::scripting::FIRST_KEY;
use super::table::{self, Effect, Spec};
use crate::scrap;

/// The most commands in a batch: about as many misses as a core can have in flight.
const MAX_COMMANDS: usize = 32;

/// How far beyond its first command a batch looks. What is parsed and not run is parsed again.
const LOOKAHEAD: usize = 32 << 10;

/// A longer key is hashed when it is needed, and once it is known to be within the limit.
const MAX_PREFETCHED_KEY: usize = 1024;

/// Commands that follow one another from the start of some input.
#[derive(Default)]
pub struct Batch {
    table: ArgTable,
    queue: Vec<Queued>,
}

pub struct Queued {
    command: Command,
    /// Where it starts in the input.
    start: usize,
    /// `None` for a command that is unknown, or has the wrong number of arguments.
    pub spec: Option<&'static Spec>,
    /// Of its first key, in the database that was selected when the batch began.
    hash: Option<u64>,
}

/// A suspended command with too many arguments to parse again for every slice.
pub struct Parked {
    table: ArgTable,
    command: Command,
}

impl Parked {
    pub fn new(table: ArgTable, command: Command) -> Self {
        Self { table, command }
    }
}

impl Drop for Parked {
    fn drop(&mut self) {
        scrap::buffer(self.table.take_buffer());
    }
}

impl Batch {
    /// Ends a batch that was made of a parked command, whose table may be large.
    pub fn release(&mut self) {
        self.queue.clear();
        scrap::buffer(self.table.take_buffer());
    }

    /// Starts a batch with the request at the start of `input`, if that is a whole command.
    #[inline]
    pub fn begin(
        &mut self,
        parser: &mut Parser,
        input: &[u8],
        limits: &Limits,
    ) -> Result<Parsed, ParseError> {
        self.table.clear();
        self.queue.clear();
        let parsed = parser.parse(input, limits, &mut self.table)?;
        if let Parsed::Command(command) = parsed {
            self.push(command, 0, input);
        }
        Ok(parsed)
    }

    /// Adds the commands behind the first. Anything else is left for the next batch to begin with.
    #[inline]
    pub fn extend(&mut self, input: &[u8], limits: &Limits) {
        let mut start = self.queue.last().map_or(0, Queued::end);
        let input = &input[..input.len().min(start + LOOKAHEAD)];
        while start < input.len() && self.queue.len() < MAX_COMMANDS {
            let parsed = Parser::default().parse(&input[start..], limits, &mut self.table);
            let Ok(Parsed::Command(command)) = parsed else {
                break;
            };
            self.push(command, start, input);
            start += command.wire_len();
        }
    }

    /// Hashes each first key, and asks for its slot, and then for the item that the slot names.
    #[inline]
    pub fn prefetch(&mut self, input: &[u8], cache: &Access<'_>, db: Db) {
        if self.queue.len() < 2 {
            return;
        }
        for queued in &mut self.queue {
            let first = queued.first_key(queued.args(&self.table, input));
            if let Some(bytes) = first.filter(|bytes| bytes.len() <= MAX_PREFETCHED_KEY) {
                let key = cache.key(db, bytes);
                cache.prefetch_slot(&key);
                queued.hash = Some(key.hash());
            }
        }
        for (queued, args) in self.commands(input) {
            if let Some(key) = queued.hashed_key(args, db) {
                match queued.spec {
                    Some(spec) if spec.effect == Effect::Store => cache.prefetch_replaced(&key),
                    _ => cache.prefetch_item(&key),
                }
                if let Some(need) = queued.spec.filter(|_| cache.has_disk()).and_then(usual_need) {
                    cache.fetch_ahead(&key, need);
                }
            }
        }
    }

    #[inline]
    pub fn commands<'a>(&'a self, input: &'a [u8]) -> impl Iterator<Item = (&'a Queued, Args<'a>)> {
        self.queue.iter().map(move |queued| (queued, queued.args(&self.table, input)))
    }

    /// Takes out the command at `index`, which gives up the rest of the batch.
    pub fn park(&mut self, index: usize) -> Parked {
        let command = self.queue[index].command;
        self.queue.clear();
        Parked { table: mem::take(&mut self.table), command }
    }

    /// Makes a batch of a parked command, with which `input` starts.
    pub fn unpark(&mut self, mut parked: Parked, input: &[u8]) {
        mem::swap(&mut self.table, &mut parked.table);
        self.queue.clear();
        self.push(parked.command, 0, input);
    }

    #[inline]
    fn push(&mut self, command: Command, start: usize, input: &[u8]) {
        let spec = table::resolve(self.table.args(&command, &input[start..]));
        self.queue.push(Queued { command, start, spec, hash: None });
    }
}

impl Queued {
    /// Where the next command starts in the input.
    #[inline]
    pub fn end(&self) -> usize {
        self.start + self.command.wire_len()
    }

    /// The first key, if it was hashed. `db` is the database that it was hashed for.
    #[inline]
    pub fn hashed_key<'a>(&self, args: Args<'a>, db: Db) -> Option<Key<'a>> {
        let hash = self.hash?;
        Some(Key::with_hash(db, self.first_key(args)?, hash))
    }

    #[inline]
    fn args<'a>(&self, table: &'a ArgTable, input: &'a [u8]) -> Args<'a> {
        table.args(&self.command, &input[self.start..])
    }

    #[inline]
    fn first_key<'a>(&self, args: Args<'a>) -> Option<&'a [u8]> {
        let spec = self.spec?;
        match spec.keys.first {
            // A script will probably use its first key.
            0 if spec.counts_keys => args.get(FIRST_KEY),
            0 => None,
            first => args.get(first.into()),
        }
    }
}
