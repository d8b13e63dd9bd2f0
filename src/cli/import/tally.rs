//! Counts what was copied and, by cause, what was not.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::time::Instant;

use bytesize::ByteSize;
use larder_console::TenantName;
use larder_link::logging::Escaped;
use serde::Serialize;

use crate::cli::output::counted;
use crate::cli::progress::{Progress, Unit};

const EXAMPLES: usize = 3;
const EXAMPLE_BYTES: usize = 100;

/// Why a key was not copied.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    Stream,
    Module,
    TooLarge,
    OutOfMemory,
    Database,
    Changing,
    Unreadable,
    Refused,
    Gone,
    Kept,
}

pub struct Miss {
    pub cause: Cause,
    /// What a server said about it.
    pub words: Option<String>,
}

pub struct Tally {
    report: Report,
    progress: Progress,
    started: Instant,
    seen: u64,
    /// The keys of the databases that have been begun, and of all.
    begun: u64,
    total: u64,
}

#[derive(Default, Serialize)]
pub struct Report {
    /// Whether every database was walked to its end.
    finished: bool,
    copied: u64,
    /// Of the copied values.
    bytes: u64,
    skipped: BTreeMap<Cause, Skipped>,
    /// By the tenant, while the import ran.
    evicted: u64,
    seconds: f64,
}

#[derive(Default, Serialize)]
struct Skipped {
    count: u64,
    examples: Vec<String>,
    /// About the first example.
    detail: Option<String>,
}

impl Tally {
    pub fn new(total: u64) -> Self {
        let progress = Progress::start("Importing", Unit::Keys);
        let (report, started) = (Report::default(), Instant::now());
        Self { report, progress, started, seen: 0, begun: 0, total }
    }

    /// Keys that a pattern leaves out are never seen, so the bar catches up here.
    pub fn begin_database(&mut self, keys: u64) {
        self.seen = self.seen.max(self.begun);
        self.begun += keys;
    }

    /// A success gives the value's bytes.
    pub fn add(&mut self, key: &[u8], outcome: Result<u64, Miss>) {
        match outcome {
            Ok(bytes) => {
                self.report.copied += 1;
                self.report.bytes += bytes;
            }
            Err(Miss { cause, words }) => {
                let first = || Skipped { detail: words, ..Skipped::default() };
                let skipped = self.report.skipped.entry(cause).or_insert_with(first);
                skipped.count += 1;
                if skipped.examples.len() < EXAMPLES {
                    let start = &key[..key.len().min(EXAMPLE_BYTES)];
                    skipped.examples.push(String::from_utf8_lossy(start).into_owned());
                }
            }
        }
        self.seen += 1;
        self.show_progress();
    }

    pub fn show_progress(&self) {
        self.progress.set(self.seen, self.total);
    }

    pub fn finish(self, evicted: u64, finished: bool) -> Report {
        let seconds = self.started.elapsed().as_millis() as f64 / 1000.0;
        Report { finished, evicted, seconds, ..self.report }
    }
}

impl Report {
    /// Whether the tenant may lack keys that the source has.
    pub fn is_short(&self) -> bool {
        let is_loss = |cause: &Cause| !matches!(cause, Cause::Gone | Cause::Kept);
        self.evicted > 0 || self.skipped.keys().any(is_loss)
    }

    pub fn words(&self, tenant: &TenantName) -> String {
        let Self { copied, bytes, evicted, seconds, .. } = *self;
        let keys = counted(copied, "key");
        let mut text =
            format!("Copied {keys} ({}) into {tenant} in {seconds:.1} s.\n", ByteSize(bytes));
        if !self.skipped.is_empty() {
            text += "Not copied:\n";
        }
        for (cause, Skipped { count, examples, detail }) in &self.skipped {
            let examples = examples.join(", ");
            let _ = writeln!(text, "{count:>9}  {}: {}", cause.words(), Escaped(&examples));
            if let Some(detail) = detail {
                let _ = writeln!(text, "{:11}({})", "", Escaped(detail));
            }
        }
        if evicted > 0 {
            let _ = writeln!(
                text,
                "The tenant evicted {evicted} meanwhile, which may include copied keys. \
                 Raise its memory_limit to hold them all."
            );
        }
        text
    }
}

impl Cause {
    fn words(self) -> &'static str {
        match self {
            Self::Stream => "streams, which Larder does not have",
            Self::Module => "of a module's type",
            Self::TooLarge => "too large",
            Self::OutOfMemory => "out of memory",
            Self::Database => "in a database above 15 (see --into-db)",
            Self::Changing => "kept changing while they were read",
            Self::Unreadable => "refused by the source",
            Self::Refused => "refused by Larder",
            Self::Gone => "expired or deleted meanwhile",
            Self::Kept => "in the tenant already",
        }
    }
}

impl From<Cause> for Miss {
    fn from(cause: Cause) -> Self {
        Self { cause, words: None }
    }
}
