//! The options of the load generator, and the plan that they make.

use std::num::NonZeroU32;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use clap::value_parser;
use larder_link::folder::{StateFolder, likely_dir};
use larder_link::settings::cpu_list;
use larder_link::units::parse_duration;
use larder_load::{Io, Login, Plan, Sizes, Target, Workload};

use super::Error;
use crate::cli::output::Output;
use crate::cli::target;

const CONNECTIONS: usize = 50;
const LONGEST: Duration = Duration::from_secs(30 * 86_400);

#[derive(clap::Args)]
#[command(mut_arg("json", |json| json.help("Print JSON, with all the counts of each run").global(false)))]
pub struct Options {
    /// rediss://HOST:PORT or memcaches:// with TLS; redis://, memcache://, ping:// or echo:// without
    // Text, since an error of the parser would quote a password that is in it.
    #[arg(required = true)]
    url: Option<String>,
    /// A file with a token a line, or a user and a password; connections take them in turn
    #[arg(long, value_name = "FILE")]
    pub tokens: Option<PathBuf>,
    /// The certificate to trust [default: tls/ca.crt in ./larder-state or /var/lib/larder]
    #[arg(long, value_name = "FILE")]
    pub ca: Option<PathBuf>,
    #[command(flatten)]
    pub load: Load,
    #[command(flatten)]
    pub requests: Requests,
    #[command(flatten)]
    client: Client,
    #[command(flatten)]
    pub output: Output,
    /// Also draw latency against the rates of --rate
    #[arg(long, value_name = "FILE", requires = "rate")]
    pub svg: Option<PathBuf>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "How much load")]
pub struct Load {
    /// How many there are, over all threads [default: 50, or one for each token if that is more]
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u32).range(1..=1_000_000))]
    connections: Option<u32>,
    /// Requests that a connection sends together, before it waits for their replies
    #[arg(long, value_name = "COUNT", default_value_t = 1)]
    #[arg(value_parser = value_parser!(u32).range(1..=4096))]
    depth: u32,
    /// Requests a second, such as 50k; a list makes a run of each [default: as many as are served]
    #[arg(long, value_name = "RATES", value_delimiter = ',', value_parser = rate)]
    pub rate: Vec<NonZeroU32>,
    /// How long each run is measured
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = time)]
    pub duration: Duration,
    /// How long each run goes on before that
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = time)]
    pub warm_up: Duration,
    /// Only log in, and hold the connections open
    #[arg(long, conflicts_with_all = ["rate", "depth", "logins"])]
    pub idle: bool,
    /// In place of a request: connect, log in and close
    #[arg(long, requires = "tokens", conflicts_with_all = ["depth", "Requests"])]
    pub logins: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Which requests")]
pub struct Requests {
    /// How many keys each tenant has, named from key:000000000000 on
    #[arg(long, value_name = "COUNT", default_value = "100k", value_parser = keys)]
    keys: u64,
    /// Choose keys by Zipf's law with this exponent, such as 0.99 [default: all as likely]
    #[arg(long, value_name = "SKEW", value_parser = |text: &str| number(text, 0.0..=10.0))]
    zipf: Option<f64>,
    /// The size of a value, or a mix with weights, such as 100:9,16KiB:1
    #[arg(long, value_name = "SIZES", default_value = "100")]
    size: Sizes,
    /// The percentage of requests that write
    #[arg(long, value_name = "PERCENT", default_value = "10", value_parser = percent)]
    writes: f64,
    /// First store every key, in each tenant
    #[arg(long)]
    pub prefill: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "The client")]
struct Client {
    /// A thread is pinned to each, such as 0 or 2-5,8 [default: the lowest that is allowed]
    // The full path keeps the parser from taking this for an option that repeats.
    #[arg(long, value_name = "LIST", value_parser = cpu_list)]
    cpus: Option<std::vec::Vec<usize>>,
    /// The I/O driver
    #[arg(long, value_name = "auto|uring|mio", default_value = "auto", value_parser = driver)]
    io: Io,
    /// End a request's time when the kernel receives the reply (SO_TIMESTAMPING; uses mio)
    #[arg(long)]
    timestamps: bool,
}

impl Options {
    pub fn plan(&self) -> Result<Plan, Error> {
        let Self { load, requests, client, .. } = self;
        let target: Target = self.url.as_deref().unwrap_or_default().parse()?;
        if requests.prefill && !target.protocol.is_cache() {
            return Err(Error::Options("ping and echo have no keys, so leave out --prefill"));
        } else if self.ca.is_some() && !target.has_tls {
            return Err(Error::Options("--ca needs a URL with TLS: rediss:// or memcaches://"));
        } else if load.duration.is_zero() {
            return Err(Error::Options("--duration must be more than 0"));
        }
        let logins = self.logins()?;
        let cpus = client.cpus.clone().unwrap_or_default();
        let enough = CONNECTIONS.max(logins.len()).max(cpus.len());
        let roots = if target.has_tls { target::read_roots(&self.ca_path()?)? } else { Vec::new() };
        Ok(Plan {
            target,
            roots: roots.iter().map(|root| root.der().to_vec().into()).collect(),
            logins,
            connections: load.connections.map_or(enough, |count| count as usize),
            depth: load.depth,
            workload: Workload {
                keys: requests.keys,
                zipf: requests.zipf,
                sizes: requests.size.clone(),
                write_share: requests.writes / 100.0,
            },
            cpus,
            io: client.io,
            timestamps: client.timestamps,
        })
    }

    fn logins(&self) -> Result<Vec<Login>, Error> {
        let Some(path) = &self.tokens else { return Ok(Vec::new()) };
        // Its name stays out of messages, since people give the token itself by mistake.
        Ok(Login::parse_all(&larder_link::text::read(path)?)?)
    }

    fn ca_path(&self) -> Result<PathBuf, Error> {
        let local =
            || Some(StateFolder::at(likely_dir()).ca_certificate()).filter(|it| it.exists());
        let missing = Error::Options("TLS needs --ca, with a copy of the server's tls/ca.crt");
        self.ca.clone().or_else(local).ok_or(missing)
    }
}

fn number(text: &str, range: RangeInclusive<f64>) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|number| range.contains(number));
    number.ok_or_else(|| format!("write a number from {} to {}", range.start(), range.end()))
}

fn percent(text: &str) -> Result<f64, String> {
    number(text.trim_end_matches('%'), 0.0..=100.0)
}

/// Reads `2500`, `2.5k` or `1M`.
fn count(text: &str, most: f64) -> Result<u64, String> {
    let text = text.trim().to_lowercase().replace('k', "e3").replace('m', "e6");
    number(&text, 1.0..=most).map(|count| count.round() as u64)
}

fn keys(text: &str) -> Result<u64, String> {
    count(text, 1e12)
}

fn rate(text: &str) -> Result<NonZeroU32, String> {
    // That would be the second half of 50,000.
    if text.starts_with('0') && !text.contains('.') {
        return Err("write a rate above 0, such as 50000 or 50k; a comma parts two rates".into());
    }
    count(text, 1e9).map(|rate| NonZeroU32::new(rate as u32).unwrap_or(NonZeroU32::MIN))
}

fn time(text: &str) -> Result<Duration, String> {
    let time = parse_duration(text).map_err(|error| error.to_string())?;
    (time <= LONGEST).then_some(time).ok_or_else(|| "the most is 30 days".into())
}

fn driver(text: &str) -> Result<Io, &'static str> {
    match text.to_lowercase().as_str() {
        "auto" => Ok(Io::Auto),
        "uring" => Ok(Io::Uring),
        "mio" => Ok(Io::Mio),
        _ => Err("write auto, uring or mio"),
    }
}
