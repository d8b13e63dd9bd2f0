//! Benchmarks of the engine alone. docs/benchmarks.md has their figures.

#![forbid(unsafe_code)]

mod atomicity;
mod costs;
mod disk;
mod exact;
mod fill;
mod lending;
mod measure;
mod misses;
mod pause;
mod peers;
mod table;
mod workloads;

use std::process::ExitCode;

use clap::Parser;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

const MIB: u64 = 1 << 20;

/// Benchmarks of Larder's engine, with no server. Each prints a Markdown table.
#[derive(Parser)]
#[command(name = "bench/embedded")]
enum Benchmark {
    /// Miss ratios of every policy in a 32 MiB tenant, beside exact LRU and S3-FIFO
    Misses(misses::Options),
    /// Misses of tenants that share a pool, beside fixed splits; and the error of their curves
    Lending(misses::Traces),
    /// How much of an overfilled tenant's limit is live values
    Fill,
    /// Reads and writes on one and two threads, beside moka and quick_cache
    Peers(measure::Rounds),
    /// Bytes an item and CPU an operation, for each backend and policy, and with packed keys
    Costs(measure::Rounds),
    /// What the gate that makes transactions atomic costs reads and writes of one key
    Atomicity(measure::Rounds),
    /// One case of `bench/disk`, whose figures it prints as JSON
    Disk(disk::Options),
    /// The longest write while a cache grows to ten million keys
    Pause,
}

fn main() -> ExitCode {
    let outcome = match Benchmark::parse() {
        Benchmark::Misses(options) => misses::run(&options),
        Benchmark::Lending(traces) => lending::run(&traces),
        Benchmark::Fill => fill::run(),
        Benchmark::Peers(rounds) => peers::run(&rounds),
        Benchmark::Costs(rounds) => costs::run(&rounds),
        Benchmark::Atomicity(rounds) => atomicity::run(&rounds),
        Benchmark::Disk(options) => disk::run(&options),
        Benchmark::Pause => pause::run(),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    eprintln!("bench/embedded: {error}");
    ExitCode::FAILURE
}
