//! Internal to Larder: the clients of `bench/isolation`. Each prints its figures as JSON.

#![forbid(unsafe_code)]

mod client;
mod load;
mod quiet;

use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::{Parser, Subcommand};

#[derive(Parser)]
struct CommandLine {
    #[command(flatten)]
    target: client::Target,
    /// Seconds before the measuring starts
    #[arg(long)]
    warm_up: f64,
    /// Seconds of measuring
    #[arg(long)]
    seconds: f64,
    #[command(subcommand)]
    role: Role,
}

#[derive(Subcommand)]
enum Role {
    /// Time one GET every millisecond
    Quiet {
        /// The schedstat file of the thread that serves it
        #[arg(long)]
        schedstat: PathBuf,
    },
    /// Send the same requests again and again
    Load(load::Load),
}

fn main() -> io::Result<()> {
    let CommandLine { target, warm_up, seconds, role } = CommandLine::parse();
    let start = Instant::now() + Duration::from_secs_f64(warm_up);
    let period = start..start + Duration::from_secs_f64(seconds);
    let dialer = target.dialer()?;
    let figures = match role {
        Role::Quiet { schedstat } => quiet::run(&dialer, &schedstat, period)?,
        Role::Load(load) => load.run(dialer, period)?,
    };
    println!("{figures}");
    Ok(())
}
