//! `larder doctor`: what a server with these settings would meet on this host. It changes nothing.

mod host;
mod storage;

use std::fmt::Display;
use std::path::Path;

use larder_link::folder::{FolderError, Role, StateFolder, likely_dir};
use larder_link::logging::Escaped;
use larder_link::settings::{Settings, Source};
use larder_link::systemd::Inherited;
use larder_link::text;
use serde::Serialize;
use serde_json::json;

use super::Error;
use super::output::{Output, counted};
use super::target::DIR_HELP;
use crate::options::ServerOptions;
use crate::ports;
use host::Host;

#[derive(clap::Args)]
#[command(mut_arg("dir", |dir| dir.help(DIR_HELP).default_value(likely_dir()).hide_default_value(true)))]
pub struct Doctor {
    #[command(flatten)]
    server: ServerOptions,
    #[command(flatten)]
    output: Output,
}

#[derive(Debug, Serialize)]
struct Finding {
    level: Level,
    found: String,
    /// Only what is in order has none.
    mend: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Level {
    Ok,
    /// The server would run, but not as well as it could.
    Warning,
    /// The server would not start, or not keep running.
    Failure,
}

impl Doctor {
    pub fn run(mut self) -> Result<(), Error> {
        self.server.assume_system_config();
        let findings = self.examine();
        let listed = findings.iter().map(|(check, Finding { level, found, mend })| {
            json!({ "check": check, "level": level, "found": found, "mend": mend })
        });
        self.output.show(&listed.collect(), || words(&findings))?;
        match findings.iter().any(|(_, finding)| finding.level == Level::Failure) {
            true => Err(Error::Incomplete("a server would not run well here; see the failures")),
            false => Ok(()),
        }
    }

    fn examine(&self) -> Vec<(&'static str, Finding)> {
        let settings = match self.server.settings() {
            Ok(settings) => settings,
            Err(error) => {
                let mend = "correct that, and run this again for the other checks";
                return vec![("settings", Finding::failure(error, mend))];
            }
        };
        let folder = StateFolder::at(&self.server.dir);
        let is_running = is_running(&folder);
        let host = Host { root: Path::new("/"), settings: &settings, is_running };
        let findings = [
            ("settings", Some(chosen(&settings))),
            ("certificate", certificate(&settings)),
            ("ports", Some(listeners(&settings, is_running))),
            ("io_uring", Some(host.io_uring())),
            ("kernel TLS", host.kernel_tls()),
            ("cpus", host.cpus()),
            ("open files", host.open_files()),
            ("backlog", host.backlog()),
            ("memory", host.memory()),
            ("huge pages", Some(host.huge_pages())),
            ("state folder", Some(storage::state(&settings, &folder))),
            ("disk", Some(storage::tier(&settings, &folder))),
        ];
        findings.into_iter().filter_map(|(check, finding)| Some((check, finding?))).collect()
    }
}

impl Finding {
    fn ok(found: impl Display) -> Self {
        Self { level: Level::Ok, found: found.to_string(), mend: None }
    }

    fn warning(found: impl Display, mend: impl Display) -> Self {
        Self { level: Level::Warning, found: found.to_string(), mend: Some(mend.to_string()) }
    }

    fn failure(found: impl Display, mend: impl Display) -> Self {
        Self { level: Level::Failure, ..Self::warning(found, mend) }
    }
}

/// The lock is tried only where a gateway has run, since trying it would make its file.
fn is_running(folder: &StateFolder) -> bool {
    folder.gateway_state().exists()
        && matches!(folder.lock(Role::Gateway), Err(FolderError::InUse { .. }))
}

fn chosen(settings: &Settings) -> Finding {
    match settings.entries().filter(|(.., source)| **source != Source::Default).count() {
        0 => Finding::ok("all are at their defaults"),
        count => Finding::ok(format!("{} given, and valid", counted(count as u64, "setting"))),
    }
}

fn certificate(settings: &Settings) -> Option<Finding> {
    let chain = settings.tls.certificate.as_ref()?;
    let key = settings.tls.key.as_ref().unwrap_or(chain);
    for (name, path, label) in [("certificate", chain, "CERTIFICATE"), ("key", key, "PRIVATE KEY")]
    {
        let fault = match text::read(path) {
            Ok(pem) if pem.contains(&format!("{label}-----")) => continue,
            Ok(_) => format!("{} holds no {name} in PEM form", path.display()),
            Err(cause) => format!("cannot read {}: {cause}", path.display()),
        };
        let mend = format!("set tls.{name} to a PEM file that this user can read");
        return Some(Finding::failure(fault, mend));
    }
    Some(Finding::ok("the certificate's and the key's files can be read"))
}

fn listeners(settings: &Settings, is_running: bool) -> Finding {
    if is_running {
        return Finding::ok("not tried, since this folder's server is running");
    }
    match ports::check(settings, &[Role::Gateway, Role::Console], &Inherited::default()) {
        Ok(()) => Finding::ok("all are free"),
        Err(error) => {
            let words = error.to_string();
            let (found, mend) = words.rsplit_once("; ").unwrap_or((&words, "choose another"));
            Finding::failure(found, mend)
        }
    }
}

fn words(findings: &[(&str, Finding)]) -> String {
    let line = |(check, Finding { level, found, mend }): &(&str, Finding)| {
        let level = match level {
            Level::Ok => "ok",
            Level::Warning => "WARNING",
            Level::Failure => "FAILURE",
        };
        let mend = mend.iter().map(|mend| format!("{:23}To mend: {}\n", "", Escaped(mend)));
        format!("{level:9}{check:14}{}\n{}", Escaped(found), String::from_iter(mend))
    };
    findings.iter().map(line).collect()
}
