//! Parsers from the text of a setting to its value. An error says what to write instead.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use ipnet::IpNet;
use tracing::level_filters::LevelFilter;

use crate::units::{self, GIB, MIB};

/// The size of the kernel's default CPU set.
const MAX_CPUS: usize = 1024;
/// Far enough off for any use, and near enough that adding it to a clock cannot overflow.
const MAX_DURATION: Duration = Duration::from_secs(365 * 24 * 60 * 60);

type Parsed<T> = Result<T, String>;

/// Where a plain listener listens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

/// The value of `dataplane.io`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IoDriver {
    Auto,
    Uring,
    Mio,
    Tokio,
}

/// The value of `dataplane.receive`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReceiveMode {
    Multishot,
    Single,
    Registered,
}

/// The value of `dataplane.zero_copy`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ZeroCopy {
    Off,
    Auto,
    Always,
}

/// The value of `cache.huge_pages`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HugePages {
    Off,
    Transparent,
    Explicit2MiB,
    Explicit1GiB,
}

/// The value of `disk.io`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DiskIo {
    Direct,
    Mmap,
}

/// The value of `log.format`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogFormat {
    Text,
    Json,
}

pub fn or_off<T>(parser: impl Fn(&str) -> Parsed<T>) -> impl Fn(&str) -> Parsed<Option<T>> {
    or_word(&["off", "none", "false"], parser)
}

pub fn or_auto<T>(parser: impl Fn(&str) -> Parsed<T>) -> impl Fn(&str) -> Parsed<Option<T>> {
    or_word(&["auto"], parser)
}

fn or_word<T>(
    words: &'static [&'static str],
    parser: impl Fn(&str) -> Parsed<T>,
) -> impl Fn(&str) -> Parsed<Option<T>> {
    move |text| {
        if words.iter().any(|word| word.eq_ignore_ascii_case(text)) {
            return Ok(None);
        }
        parser(text).map(Some).map_err(|reason| format!("{reason}, or {}", words[0]))
    }
}

pub fn address(text: &str) -> Parsed<SocketAddr> {
    let numeric = text.to_lowercase().replacen("localhost:", "127.0.0.1:", 1);
    match numeric.parse::<SocketAddr>() {
        Ok(address) if address.port() != 0 => Ok(address),
        _ => Err("write an IP address and a port from 1 to 65535, \
                  such as 127.0.0.1:7000 or [::]:7000"
            .into()),
    }
}

pub fn endpoint(text: &str) -> Parsed<Endpoint> {
    match text.strip_prefix("unix:") {
        Some(socket) => path(socket).map(Endpoint::Unix),
        None if text.contains('/') => path(text).map(Endpoint::Unix),
        None => address(text)
            .map(Endpoint::Tcp)
            .map_err(|reason| format!("{reason}, or a socket's path such as ./cache.sock")),
    }
}

/// Addresses and networks, with commas or spaces between them.
pub fn networks(text: &str) -> Parsed<Vec<IpNet>> {
    let network = |text: &str| {
        let host = || text.parse().ok().map(|ip: IpAddr| ip.to_canonical().into());
        text.parse().ok().or_else(host)
    };
    let parts = text.split([',', ' ']).filter(|part| !part.is_empty());
    let networks: Option<_> = parts.map(network).collect();
    Ok(networks.ok_or("write IP addresses or networks, such as 10.0.0.5, 10.1.0.0/16")?)
}

pub fn path(text: &str) -> Parsed<PathBuf> {
    if text.is_empty() || text.contains('\0') {
        return Err("write a path".into());
    }
    Ok(text.into())
}

pub fn tenant_name(text: &str) -> Parsed<String> {
    if text.is_empty() || text.contains(|c: char| c.is_whitespace() || c.is_control()) {
        return Err("write the name of a tenant".into());
    }
    Ok(text.into())
}

pub fn size<T: TryFrom<u64>>(min: u64, max: u64) -> impl Fn(&str) -> Parsed<T> {
    move |text| {
        let bytes = units::parse_size(text).map_err(|error| error.to_string())?;
        within(bytes, min, max)
            .ok_or_else(|| format!("write a size from {} to {}", ByteSize(min), ByteSize(max)))
    }
}

pub fn count<T: TryFrom<u64>>(min: u64, max: u64) -> impl Fn(&str) -> Parsed<T> {
    move |text| {
        let number = text.replace('_', "").parse().ok();
        number
            .and_then(|number| within(number, min, max))
            .ok_or_else(|| format!("write a whole number from {min} to {max}"))
    }
}

fn within<T: TryFrom<u64>>(number: u64, min: u64, max: u64) -> Option<T> {
    T::try_from(number).ok().filter(|_| (min..=max).contains(&number))
}

pub fn memory(text: &str) -> Parsed<u64> {
    let bounded = size(MIB, 64 * 1024 * GIB);
    let Some(percent) = text.strip_suffix('%') else {
        return bounded(text).map_err(|reason| format!("{reason}, or a percentage such as 80%"));
    };
    let percent = (percent.trim().parse::<f64>().ok())
        .filter(|percent| *percent > 0.0 && *percent <= 100.0)
        .ok_or("write a percentage above 0 and up to 100")?;
    let total = super::memory::total()
        .ok_or("the machine's memory is unknown, so write a size such as 2GiB")?;
    bounded(&((total as f64 * percent / 100.0) as u64).to_string())
}

pub fn duration(text: &str) -> Parsed<Duration> {
    match units::parse_duration(text).map_err(|error| error.to_string())? {
        duration if duration > MAX_DURATION => Err("write a time of at most 365 days".into()),
        duration => Ok(duration),
    }
}

/// A duration that cannot be zero.
pub fn period(text: &str) -> Parsed<Duration> {
    match duration(text)? {
        period if period < Duration::from_millis(1) => Err("write a time of at least 1ms".into()),
        period => Ok(period),
    }
}

/// Linux counts it in seconds, up to 32,767.
pub fn keepalive(text: &str) -> Parsed<Duration> {
    match duration(text)? {
        time if (1..=9 * 60 * 60).contains(&time.as_secs()) => Ok(time),
        _ => Err("write a time from 1s to 9h".into()),
    }
}

pub fn workers(text: &str) -> Parsed<usize> {
    let cpus = std::thread::available_parallelism().map_or(1, usize::from);
    let chosen = or_auto(count(1, MAX_CPUS as u64))(text)?;
    Ok(chosen.unwrap_or((cpus - 1).max(1)))
}

/// Gives the CPUs in rising order, each once.
pub fn cpu_list(text: &str) -> Parsed<Vec<usize>> {
    let cpu = |text: &str| text.trim().parse::<usize>().ok().filter(|cpu| *cpu < MAX_CPUS);
    let mut cpus = BTreeSet::new();
    for part in text.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        match (cpu(first), cpu(last)) {
            (Some(first), Some(last)) if first <= last => cpus.extend(first..=last),
            _ => return Err(format!("write CPUs below {MAX_CPUS}, such as 0 or 2-5,8")),
        }
    }
    Ok(cpus.into_iter().collect())
}

pub fn boolean(text: &str) -> Parsed<bool> {
    match text.to_lowercase().as_str() {
        "true" | "on" | "yes" | "1" => Ok(true),
        "false" | "off" | "no" | "0" => Ok(false),
        _ => Err("write true or false".into()),
    }
}

pub fn io_driver(text: &str) -> Parsed<IoDriver> {
    use IoDriver::{Auto, Mio, Tokio, Uring};
    one_of(text, &[("auto", Auto), ("uring", Uring), ("mio", Mio), ("tokio", Tokio)])
}

pub fn receive_mode(text: &str) -> Parsed<ReceiveMode> {
    use ReceiveMode::{Multishot, Registered, Single};
    one_of(text, &[("multishot", Multishot), ("single", Single), ("registered", Registered)])
}

pub fn zero_copy(text: &str) -> Parsed<ZeroCopy> {
    one_of(text, &[("off", ZeroCopy::Off), ("auto", ZeroCopy::Auto), ("always", ZeroCopy::Always)])
}

/// Page sizes go by many spellings, and here `2MB` can only mean 2 MiB.
pub fn huge_pages(text: &str) -> Parsed<HugePages> {
    match text.to_lowercase().replace(' ', "").as_str() {
        "off" | "none" | "false" => Ok(HugePages::Off),
        "transparent" => Ok(HugePages::Transparent),
        "2mib" | "2mb" | "2m" => Ok(HugePages::Explicit2MiB),
        "1gib" | "1gb" | "1g" => Ok(HugePages::Explicit1GiB),
        _ => Err("write one of off, transparent, 2MiB, 1GiB".into()),
    }
}

pub fn disk_io(text: &str) -> Parsed<DiskIo> {
    one_of(text, &[("direct", DiskIo::Direct), ("mmap", DiskIo::Mmap)])
}

pub fn log_format(text: &str) -> Parsed<LogFormat> {
    one_of(text, &[("text", LogFormat::Text), ("json", LogFormat::Json)])
}

pub fn log_level(text: &str) -> Parsed<LevelFilter> {
    let levels = [
        ("error", LevelFilter::ERROR),
        ("warn", LevelFilter::WARN),
        ("info", LevelFilter::INFO),
        ("debug", LevelFilter::DEBUG),
        ("trace", LevelFilter::TRACE),
        ("off", LevelFilter::OFF),
    ];
    one_of(text, &levels)
}

fn one_of<T: Copy>(text: &str, options: &[(&str, T)]) -> Parsed<T> {
    let found = options.iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
    found.map(|(_, value)| *value).ok_or_else(|| {
        let words: Vec<_> = options.iter().map(|(word, _)| *word).collect();
        format!("write one of {}", words.join(", "))
    })
}
