//! `larder bench replay`.

use std::fs::{self, File};
use std::io::{self, IsTerminal};
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytesize::ByteSize;
use larder_link::settings::memory;
use larder_link::units::{parse_duration, parse_size};
use larder_replay::{
    Backend, Columns, Curve, LEAST_MEMORY, MAX_VALUE, NoSuchPair, Pair, Policy, Report, Trace,
    TraceError, TraceOptions, default_sizes, pairs, replay,
};

use super::output::{Output, align, note};

#[derive(clap::Args)]
#[command(mut_arg("json", |json| json.help("Print JSON, with all the counts of each run")))]
pub struct Replay {
    /// A key a line, or CSV; plain, gzip, xz or zstd; - is standard input
    trace: PathBuf,
    /// Memory limits to try, such as 32MiB,1GiB [default: powers of two, up to what holds every key]
    #[arg(long, alias = "sizes", value_name = "SIZES", value_delimiter = ',', value_parser = limit)]
    memory: Vec<u64>,
    /// Policies to try, such as s3fifo,lfu [default: all that evict]
    #[arg(long, alias = "policies", value_name = "NAMES", value_delimiter = ',')]
    policy: Vec<Policy>,
    /// Backends to try, of segment, slab and heap [default: for each policy, the first that has it]
    #[arg(long, alias = "backends", value_name = "NAMES", value_delimiter = ',')]
    backend: Vec<Backend>,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    output: Output,
    /// Also draw miss ratio against memory
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reading the trace")]
struct Reading {
    /// The columns in order, of key, size, ttl, time and - [default: the header's, or key,size,ttl]
    #[arg(long, value_name = "NAMES", allow_hyphen_values = true)]
    columns: Option<Columns>,
    /// The size of a value, where the trace gives none
    #[arg(long, value_name = "SIZE", value_parser = value_size)]
    #[arg(default_value_t = TraceOptions::default().value_size)]
    value_size: u32,
    /// The TTL, such as 90s or 1h, where the trace gives none [default: no expiry]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    ttl: Option<Duration>,
    /// Requests a second, where the trace gives no times
    #[arg(long, value_name = "COUNT", default_value_t = TraceOptions::default().rate)]
    rate: NonZeroU32,
    /// Read no further than this; each request takes 24 bytes of memory
    #[arg(long, value_name = "COUNT", default_value_t = TraceOptions::default().max_requests)]
    max_requests: NonZeroUsize,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Pair(#[from] NoSuchPair),
    #[error("cannot read {}: {cause}", path.display())]
    Read { path: PathBuf, cause: TraceError },
    #[error("a replay takes the memory that it tries, and this machine has only {0}")]
    Memory(ByteSize),
    #[error("cannot replay {pair} in {memory}: {cause}")]
    Run { pair: Pair, memory: ByteSize, cause: io::Error },
    #[error("--svg names the trace itself; choose another file")]
    ChartOverTrace,
    #[error("cannot write {}: {cause}", path.display())]
    Write { path: PathBuf, cause: io::Error },
    #[error(transparent)]
    Output(#[from] super::Error),
}

impl Replay {
    pub fn run(self) -> Result<(), Error> {
        let pairs = pairs(&self.backend, &self.policy)?;
        let trace_path = fs::canonicalize(&self.trace).ok();
        if self.svg.iter().flat_map(fs::canonicalize).any(|svg| Some(svg) == trace_path) {
            return Err(Error::ChartOverTrace);
        }
        let trace = self.reading.read(&self.trace);
        let trace = trace.map_err(|cause| Error::Read { path: self.trace.clone(), cause })?;
        let sizes = self.sizes(&trace)?;
        let name = self.trace.file_name().unwrap_or_default().to_string_lossy();
        let mut report = Report { name: &name, trace: &trace, curves: Vec::new() };
        self.output.remark(&report.summary());
        for (done, &pair) in pairs.iter().enumerate() {
            if io::stderr().is_terminal() {
                note(&format!("replaying {pair} ({} of {})", done + 1, pairs.len()));
            }
            let outcomes = sizes.iter().map(|&size| {
                let outcome = replay(trace.requests(), pair, size);
                outcome.map_err(|cause| Error::Run { pair, memory: ByteSize(size), cause })
            });
            report.curves.push(Curve { pair, outcomes: outcomes.collect::<Result<_, _>>()? });
        }
        self.output.show(&report.json(), || align(report.rows()))?;
        if report.curves.iter().flat_map(|curve| &curve.outcomes).any(|run| run.refused > 0) {
            self.output.remark("Some values did not fit and were not stored; --json counts them.");
        }
        let Some(path) = self.svg else { return Ok(()) };
        fs::write(&path, report.svg()).map_err(|cause| Error::Write { path, cause })
    }

    fn sizes(&self, trace: &Trace) -> Result<Vec<u64>, Error> {
        let mut sizes = self.memory.clone();
        if sizes.is_empty() {
            sizes = default_sizes(trace.footprint());
        }
        sizes.sort_unstable();
        sizes.dedup();
        let needed = sizes.last().map_or(0, |&largest| largest.min(trace.footprint()));
        match memory::total() {
            Some(total) if total < needed => Err(Error::Memory(ByteSize(total))),
            _ => Ok(sizes),
        }
    }
}

impl Reading {
    fn read(&self, path: &Path) -> Result<Trace, TraceError> {
        let &Self { value_size, rate, max_requests, .. } = self;
        let (columns, ttl) = (self.columns.clone(), self.ttl.unwrap_or_default());
        let options = TraceOptions { columns, value_size, ttl, rate, max_requests };
        match path.to_str() {
            Some("-") => Trace::read(io::stdin().lock(), &options),
            _ => Trace::read(File::open(path)?, &options),
        }
    }
}

fn limit(text: &str) -> Result<u64, String> {
    let size = parse_size(text).map_err(|error| error.to_string())?;
    (size >= LEAST_MEMORY).then_some(size).ok_or_else(|| "the least is 1MiB".into())
}

fn value_size(text: &str) -> Result<u32, String> {
    let size = u32::try_from(parse_size(text).map_err(|error| error.to_string())?);
    size.ok().filter(|&size| size <= MAX_VALUE).ok_or_else(|| "the most is 512MiB".into())
}
