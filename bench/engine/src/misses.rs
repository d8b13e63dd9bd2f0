//! Miss ratios in a real tenant, beside exact policies that pay nothing for their bookkeeping.

use std::fs::File;
use std::num::NonZeroU64;
use std::path::PathBuf;

use indexmap::IndexSet;
use larder_replay::{Backend, Pair, Policy, Request, Trace, TraceOptions, pairs, replay};

use crate::workloads::{KEY_BYTES, key, patterns};
use crate::{MIB, Outcome, exact, table};

const LIMIT: u64 = 32 * MIB;
const FIT_OF_PATTERNS: u64 = 32_768;

#[derive(clap::Args)]
pub struct Traces {
    /// Traces, each with how many of its objects are to fit [default: generated patterns]
    #[arg(value_name = "FILE=OBJECTS", value_parser = file_and_fit)]
    traces: Vec<(PathBuf, u64)>,
}

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    traces: Traces,
    /// Interleave so many copies of each trace, with objects that much smaller
    #[arg(long, default_value = "1")]
    copies: NonZeroU64,
    /// Only these policies
    #[arg(long, value_delimiter = ',')]
    policy: Vec<Policy>,
}

pub struct Case {
    pub name: String,
    pub requests: Vec<u64>,
    pub fit: u64,
}

pub fn run(options: &Options) -> Outcome {
    let cases = options.traces.read()?;
    let exactly = |policy: fn(&[u64], usize) -> f64| {
        Vec::from_iter(cases.iter().map(|case| policy(&case.requests, case.fit as usize)))
    };
    let (s3fifo, lru) = (exactly(exact::s3fifo), exactly(exact::lru));
    let print = |name: &str, ratios: &[f64]| {
        let mean = geometric_mean(ratios);
        let cells = ratios.iter().chain([&mean]).map(|ratio| format!("{ratio:.4}"));
        let excess = format!("{:+.1}%", (mean / geometric_mean(&s3fifo) - 1.0) * 100.0);
        table::row(name, cells.chain([excess]));
    };
    let names = cases.iter().map(|case| case.name.as_str());
    table::heading("policy", names.chain(["geometric mean", "against exact S3-FIFO"]));
    print("exact S3-FIFO", &s3fifo);
    print("exact LRU", &lru);
    for pair in pairs(Backend::ALL, &options.policy)? {
        let ratios = cases.iter().map(|case| case.replay(pair, options.copies.get()));
        print(&pair.to_string(), &ratios.collect::<Outcome<Vec<_>>>()?);
    }
    Ok(())
}

impl Traces {
    pub fn read(&self) -> Outcome<Vec<Case>> {
        let mut cases = self.traces.iter().map(Case::read).collect::<Outcome<Vec<_>>>()?;
        if cases.is_empty() {
            let fit = FIT_OF_PATTERNS;
            let case = |(name, requests): (&str, _)| Case { name: name.into(), requests, fit };
            cases.extend(patterns(fit).into_iter().map(case));
        }
        Ok(cases)
    }
}

impl Case {
    fn read((path, fit): &(PathBuf, u64)) -> Outcome<Self> {
        let read = || Trace::read(File::open(path)?, &TraceOptions::default());
        let trace = read().map_err(|error| format!("{}: {error}", path.display()))?;
        let mut keys = IndexSet::new();
        let requests = trace.requests().map(|it| keys.insert_full(it.key).0 as u64).collect();
        let name = path.file_prefix().unwrap_or_default().to_string_lossy().into();
        Ok(Self { name, requests, fit: *fit })
    }

    /// Keys and values alone would fill the tenant with `fit` objects of each copy.
    fn replay(&self, pair: Pair, copies: u64) -> Outcome<f64> {
        let size = (LIMIT / self.fit / copies).checked_sub(KEY_BYTES as u64);
        let size = size.ok_or("so many keys do not fit in 32 MiB")? as u32;
        let numbers = self.requests.iter().flat_map(|it| it * copies..(it + 1) * copies);
        let keys = Vec::from_iter(numbers.map(key));
        let requests = keys.iter().map(|key| Request { key, size, ttl_millis: 0, at_millis: 0 });
        Ok(replay(requests, pair, LIMIT)?.miss_ratio())
    }
}

fn geometric_mean(ratios: &[f64]) -> f64 {
    (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp()
}

fn file_and_fit(text: &str) -> Result<(PathBuf, u64), &'static str> {
    let parts =
        text.rsplit_once('=').and_then(|(path, fit)| Some((path.into(), fit.parse().ok()?)));
    parts.filter(|&(_, fit)| fit >= 10).ok_or("write FILE=OBJECTS, with at least 10 objects")
}
