//! `larder bench`: the load generator, and the way to `larder bench replay`.

mod options;

use std::path::{Path, PathBuf};
use std::{fs, io};

use humantime::format_duration;
use larder_link::text::TextError;
use larder_load::{BadLogins, Crew, Job, Report, Run, Tally, Timing};

use super::output::{align, counted, note};
use super::progress::{Progress, Unit};
use super::replay::{self, Replay};
use super::{interrupt, target};
use crate::role::raise_descriptor_limit;
use options::Options;

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
#[command(arg_required_else_help = true)]
pub struct Bench {
    #[command(subcommand)]
    other: Option<Other>,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Subcommand)]
enum Other {
    /// Run a trace of requests through the engine, and compare policies and sizes by their misses
    Replay(Replay),
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Replay(#[from] replay::Error),
    #[error(transparent)]
    Load(#[from] larder_load::Error),
    #[error(transparent)]
    Ca(#[from] target::Error),
    #[error("cannot read the file that --tokens names: {0}")]
    TokenFile(#[from] TextError),
    #[error("cannot use the file that --tokens names: {0}")]
    Tokens(#[from] BadLogins),
    #[error("{0}")]
    Options(&'static str),
    #[error("cannot write {}: {cause}", path.display())]
    Write { path: PathBuf, cause: io::Error },
    #[error("every reply was an error, such as: {0}")]
    OnlyErrors(String),
    #[error("stopped before the end")]
    Stopped,
    #[error(transparent)]
    Output(#[from] super::Error),
}

impl Error {
    /// Whether the command line is wrong, in a way that its parser could not see.
    pub fn is_usage(&self) -> bool {
        use larder_load::Error::{Plan, Url};
        matches!(self, Self::Options(_) | Self::Load(Url | Plan(_)))
    }
}

impl Bench {
    pub fn run(self) -> Result<(), Error> {
        match self.other {
            Some(Other::Replay(replay)) => Ok(replay.run()?),
            None => generate(&self.options),
        }
    }
}

fn generate(options: &Options) -> Result<(), Error> {
    let plan = options.plan()?;
    check_chart(options)?;
    interrupt::catch().map_err(super::Error::Io)?;
    // A limit that stays too low is reported by the connection that meets it.
    let _ = raise_descriptor_limit();
    let mut crew = Crew::start(plan)?;
    if !options.load.logins {
        let _progress = Progress::start("Connecting", Unit::Keys);
        crew.run(Job::Connect, |_| !interrupt::is_asked())?;
    }
    if options.requests.prefill && !interrupt::is_asked() {
        prefill(&mut crew)?;
    }
    let mut runs = Vec::new();
    // The runs before a failure are still worth showing.
    let outcome = sweep(options, &mut crew, &mut runs);
    if !runs.is_empty() {
        show(options, &Report { plan: crew.plan(), runs })?;
    }
    outcome
}

fn check_chart(options: &Options) -> Result<(), Error> {
    let Some(path) = &options.svg else { return Ok(()) };
    let mut inputs = options.tokens.iter().chain(&options.ca).flat_map(fs::canonicalize);
    if fs::canonicalize(path).is_ok_and(|chart| inputs.any(|input| input == chart)) {
        return Err(Error::Options("--svg names the file of --tokens or --ca; choose another"));
    } else if path.is_dir() {
        return Err(Error::Options("--svg names a folder; give it the name of a file"));
    }
    let folder = path.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."));
    fs::metadata(folder).map(drop).map_err(|cause| Error::Write { path: path.clone(), cause })
}

fn prefill(crew: &mut Crew) -> Result<Tally, Error> {
    let total = crew.plan().workload.keys.saturating_mul(crew.plan().tenants() as u64);
    let progress = Progress::start("Storing", Unit::Keys);
    Ok(crew.run(Job::Prefill, |done| {
        progress.set(done.requests, total);
        !interrupt::is_asked()
    })?)
}

fn sweep(options: &Options, crew: &mut Crew, runs: &mut Vec<Run>) -> Result<(), Error> {
    let load = &options.load;
    let job = match (load.idle, load.logins) {
        (true, _) => Job::Idle,
        (_, true) => Job::Logins,
        _ => Job::Requests,
    };
    let mut rates = Vec::from_iter(load.rate.iter().copied().map(Some));
    rates.sort_unstable();
    rates.dedup();
    for rate in if rates.is_empty() { vec![None] } else { rates } {
        if !load.idle && !load.warm_up.is_zero() && !interrupt::is_asked() {
            watched(crew, "Warming up", job(Timing { duration: load.warm_up, rate }))?;
        }
        if interrupt::is_asked() {
            break;
        }
        let at = rate.map(|rate| format!(" at {rate} a second")).unwrap_or_default();
        note(&format!("Measuring for {}{at}.", format_duration(load.duration)));
        let tally = watched(crew, "Measuring", job(Timing { duration: load.duration, rate }))?;
        let refusal = tally.first_error.clone().filter(|_| tally.errors == tally.requests);
        runs.push(Run { rate, tally });
        if let Some(words) = refusal {
            return Err(Error::OnlyErrors(words));
        }
    }
    if interrupt::is_asked() { Err(Error::Stopped) } else { Ok(()) }
}

fn watched(crew: &mut Crew, doing: &'static str, job: Job) -> Result<Tally, Error> {
    let (progress, mut last) =
        (Progress::start(doing, Unit::Keys), larder_load::Progress::default());
    Ok(crew.run(job, |now| {
        let requests = now.requests.saturating_sub(last.requests);
        let rate = requests as f64 / (now.elapsed - last.elapsed).as_secs_f64();
        progress.tell(format!("{rate:.0} a second, {}", counted(now.errors, "error")));
        last = now;
        !interrupt::is_asked()
    })?)
}

fn show(options: &Options, report: &Report) -> Result<(), Error> {
    let output = &options.output;
    output.show(&report.json(), || match options.load.idle {
        true => format!("Held {}.\n", counted(report.plan.connections as u64, "idle connection")),
        false => align(report.rows()),
    })?;
    if let Some(words) = report.runs.iter().find_map(|run| run.tally.first_error.as_ref()) {
        output.remark(&format!("The first error: {words}"));
    }
    let Some(path) = &options.svg else { return Ok(()) };
    fs::write(path, report.svg()).map_err(|cause| Error::Write { path: path.clone(), cause })
}
