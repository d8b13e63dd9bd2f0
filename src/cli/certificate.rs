//! `larder certificate`.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use larder_console::TenantName;
use larder_link::logging::Escaped;
use larder_link::stored::{PRIVATE, PUBLIC};
use serde_json::Value;
use ureq::http::Method;

use super::client::Client;
use super::credentials::{Terms, Upkeep};
use super::output::Output;
use super::{Action, Error};

#[derive(clap::Subcommand)]
pub enum CertificateAction {
    /// Make a client certificate and its key, and write them to NAME.crt and NAME.key
    Create {
        tenant: TenantName,
        /// The files' path without its ending [default: the tenant's name; no files with --json]
        #[arg(long, value_name = "NAME")]
        out: Option<String>,
        #[command(flatten)]
        terms: Terms,
    },
    #[command(flatten)]
    Upkeep(Upkeep),
}

impl Action for CertificateAction {
    fn run(self, api: &Client, output: &Output) -> Result<(), Error> {
        let (tenant, out, terms) = match self {
            Self::Create { tenant, out, terms } => (tenant, out, terms),
            Self::Upkeep(upkeep) => return upkeep.run("certificate", api, output),
        };
        let route = format!("/tenants/{tenant}/certificates");
        let issue = || api.send(Method::POST, &route, Some(terms.into_fields()));
        let Some(name) = out.or_else(|| (!output.is_json()).then(|| tenant.to_string())) else {
            return output.show(&issue()?, String::new);
        };
        // The files come first, so that no key is made that has nowhere to go.
        let certificate = Draft::create(format!("{name}.crt"), PUBLIC)?;
        let key = Draft::create(format!("{name}.key"), PRIVATE)?;
        let made = issue()?;
        certificate.fill(&made["certificate"])?;
        key.fill(&made["key"])?;
        let [id, end] = ["id", "expires_at"].map(|field| made[field].as_str().unwrap_or_default());
        let words = format!("Wrote {name}.crt and {name}.key: certificate {id}, good until {end}.");
        output.show(&made, || format!("{}\n", Escaped(&words)))
    }
}

/// A new file, which is removed again unless it is filled.
struct Draft {
    path: PathBuf,
    file: File,
    is_filled: bool,
}

impl Draft {
    fn create(path: impl Into<PathBuf>, mode: u32) -> Result<Self, Error> {
        let path = path.into();
        match File::options().write(true).create_new(true).mode(mode).open(&path) {
            Ok(file) => Ok(Self { path, file, is_filled: false }),
            Err(cause) => Err(Error::Write { path, cause }),
        }
    }

    fn fill(mut self, pem: &Value) -> Result<(), Error> {
        let written = self.file.write_all(pem.as_str().unwrap_or_default().as_bytes());
        self.is_filled = written.is_ok();
        written.map_err(|cause| Error::Write { path: self.path.clone(), cause })
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.is_filled {
            let _ = fs::remove_file(&self.path);
        }
    }
}
