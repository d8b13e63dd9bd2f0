//! Writes the settings file. Later wins: the machine's size, the console, the user data.

use std::collections::BTreeMap;
use std::fs;
use std::net::TcpListener;
use std::path::Path;

use larder_link::folder::StateFolder;
use larder_link::settings::{Endpoint, HugePages, Saved, Settings, memory};
use larder_link::stored::{self, PUBLIC};
use larder_link::units::{GIB, MIB};
use serde_json::Value;

use super::sizing;
use super::user_data::UserData;
use crate::error::{Doing, Error, Result};
use crate::host::{self, CONSOLE_PORT, MEMCACHE_PORT, RESP_PORT, tolerate};
use crate::paths;

type Pairs = BTreeMap<String, String>;

/// The image's socket units have these ports.
const LISTENERS: [(&str, u16); 3] = [
    ("listen.resp", RESP_PORT),
    ("listen.memcache", MEMCACHE_PORT),
    ("listen.console", CONSOLE_PORT),
];
const PATHS: [&str; 3] = ["tls.certificate", "tls.key", "disk.path"];
const FIRST_UNPRIVILEGED_PORT: u16 = 1024;

pub fn write(data: &UserData, tier: Option<u64>, has_certificate: bool) -> Result<()> {
    let saved = Saved::load(&StateFolder::at(paths::STATE)).unwrap_or_default();
    let memory = memory::total().ok_or("/proc is missing").doing("measure the memory")?;
    let sized = sizing::settings(memory, tier).into_iter();
    let pairs = sized
        .filter(|(key, _)| !saved.values.contains_key(*key))
        .chain(LISTENERS.map(|(key, port)| (key, format!("[::]:{port}"))))
        .chain(has_certificate.then(|| ("tls.certificate", paths::CERTIFICATE.into())));
    let own = Pairs::from_iter(pairs.map(|(key, value)| (key.into(), value)));

    let chosen = data.settings().and_then(|chosen| {
        let all = merge(&own, chosen)?;
        if all != own {
            store(&all)?;
            examine()?;
        }
        Ok(all)
    });
    let all = tolerate("user data: [settings] is ignored", chosen).unwrap_or(own);
    store(&all)?;
    tolerate("huge pages", parse(&all).and_then(|all| set_huge_pages_aside(&all, &saved)));
    Ok(())
}

fn merge(own: &Pairs, chosen: Vec<(String, String)>) -> Result<Pairs> {
    let mut all = own.clone();
    for (key, value) in chosen {
        if PATHS.contains(&&*key) || LISTENERS.iter().any(|(fixed, _)| key == *fixed) {
            return Err(Error::Unfit(format!("{key} is the appliance's to set")));
        }
        all.insert(key, value);
    }
    // They stay bound until all have been tried, so two on one port are found out.
    let mut bound = Vec::new();
    for entrance in parse(&all)?.listen.entrances().filter(|entrance| !entrance.is_tls) {
        bound.push(match entrance.endpoint {
            Endpoint::Tcp(at) if at.port() >= FIRST_UNPRIVILEGED_PORT => {
                TcpListener::bind(at).doing(format_args!("listen on {at}"))?
            }
            _ => return Err(Error::unfit("a plain listener needs a TCP port of 1024 or above")),
        });
    }
    Ok(all)
}

fn parse(pairs: &Pairs) -> Result<Settings> {
    let pairs = Vec::from_iter(pairs.iter().map(|(key, value)| format!("{key}={value}")));
    let settings = Settings::from_overrides(&pairs);
    settings.map_err(|error| Error::unfit(error.to_string().trim_start_matches("--set: ")))
}

fn store(pairs: &Pairs) -> Result<()> {
    let text = toml::to_string(pairs).doing("write the settings")?;
    Ok(stored::write(Path::new(paths::SETTINGS), text.as_bytes(), PUBLIC)?)
}

/// Asks `larder doctor` whether a server would start with the settings file.
fn examine() -> Result<()> {
    let options = ["--json", "--dir", paths::STATE, "--config", paths::SETTINGS];
    let output = host::attempt(&[&[paths::LARDER, "doctor"], &options[..]].concat())?;
    let findings: Vec<Value> = serde_json::from_slice(&output.stdout).doing("check them")?;
    // systemd holds the ports already.
    let failure = findings.iter().find(|it| it["level"] == "failure" && it["check"] != "ports");
    failure.map_or(Ok(()), |it| Err(Error::unfit(it["found"].as_str().unwrap_or_default())))
}

fn set_huge_pages_aside(settings: &Settings, saved: &Saved) -> Result<()> {
    let cache = settings.with_saved(saved).map_err(Error::unfit)?.cache;
    let page = match cache.huge_pages {
        HugePages::Off | HugePages::Transparent => return Ok(()),
        HugePages::Explicit2MiB => 2 * MIB,
        HugePages::Explicit1GiB => GIB,
    };
    let file = format!("/sys/kernel/mm/hugepages/hugepages-{}kB/nr_hugepages", page >> 10);
    let wanted = cache.memory.div_ceil(page).to_string();
    fs::write(&file, &wanted).doing("set them aside")?;
    if host::read(&file)?.trim() == wanted {
        return Ok(());
    }
    // Too few would lie unused.
    fs::write(&file, "0").doing("give them back")?;
    Err(Error::Unfit(format!("the kernel cannot find {wanted} of them")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn merged(key: &str, value: &str) -> Result<Pairs> {
        let own = Pairs::from([("cache.memory".into(), "1GiB".into())]);
        merge(&own, vec![(key.into(), value.into())])
    }

    #[test]
    fn the_user_data_wins_over_the_machines_size() {
        assert_eq!(merged("cache.memory", "2GiB").unwrap()["cache.memory"], "2GiB");
    }

    #[test]
    fn what_would_stop_the_services_is_refused() {
        let taken = TcpListener::bind("127.0.0.1:0").unwrap();
        for (key, value, words) in [
            ("cache.memroy", "1", "unknown setting \"cache.memroy\"; the nearest"),
            ("cache.memory", "lots", "cache.memory cannot be"),
            ("listen.console", "127.0.0.1:1", "listen.console is the appliance's"),
            ("disk.path", "/usr", "disk.path is the appliance's"),
            ("listen.plain_resp", "/run/a.sock", "a plain listener needs"),
            ("listen.plain_resp", "127.0.0.1:80", "a plain listener needs"),
            ("listen.plain_resp", &taken.local_addr().unwrap().to_string(), "cannot listen on"),
        ] {
            let error = merged(key, value).unwrap_err().to_string();
            assert!(error.starts_with(words), "{error}");
        }
    }
}
