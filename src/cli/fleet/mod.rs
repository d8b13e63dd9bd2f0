//! `larder fleet`: several servers behind a proxy that shards a tenant's keys.

mod envoy;
mod node;

use std::collections::HashSet;
use std::io;
use std::net::SocketAddr;
use std::path::{self, Path, PathBuf};

use pem::Pem;

use super::draft::{self, Draft};
use super::output::{counted, note, print};
use super::target;
use envoy::Proxy;
use node::{Host, Node};

#[derive(clap::Subcommand)]
pub enum Fleet {
    /// Write a configuration with which Envoy shards one tenant's keys over several servers
    Envoy(Options),
}

#[derive(clap::Args)]
pub struct Options {
    /// The servers' cache ports; PORT is 6380 if it is left out
    #[arg(required = true, value_name = "HOST:PORT")]
    nodes: Vec<Node>,
    /// A server's tls/ca.crt; repeat it for each, or join them in one file
    #[arg(long, required = true, value_name = "FILE")]
    ca: Vec<PathBuf>,
    /// A name in every server's certificate, to check in place of each one's HOST
    #[arg(long, value_name = "NAME")]
    server_name: Option<Host>,
    /// A file with the tenant's token, which clients give Envoy, and Envoy the servers
    #[arg(long, value_name = "FILE")]
    token_file: PathBuf,
    /// Where Envoy listens for clients, over TLS
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:6379")]
    listen: SocketAddr,
    /// The PEM file, on Envoy's host, with the certificate that it shows to clients
    #[arg(long, value_name = "FILE")]
    certificate: PathBuf,
    /// The PEM file with that certificate's key, if it is another
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Serve clients that speak RESP3, in place of those that speak RESP2
    #[arg(long)]
    resp3: bool,
    /// A loopback address for Envoy's admin pages, which have no login
    #[arg(long, value_name = "ADDRESS:PORT")]
    admin: Option<SocketAddr>,
    /// The file to write, for its owner only, since it holds the token; without it, standard output
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Replace that file if it exists
    #[arg(long, requires = "out")]
    force: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Input(#[from] target::Error),
    #[error(transparent)]
    File(#[from] draft::Error),
    #[error("{0} is named twice")]
    Twice(Node),
    #[error("--admin must be on loopback: whoever reaches {0} could stop Envoy")]
    AdminExposed(SocketAddr),
    #[error("Envoy cannot be given the path {}: it must be UTF-8, and not empty", .0.display())]
    Path(PathBuf),
    #[error("cannot write the output: {0}")]
    Output(#[from] io::Error),
}

impl Fleet {
    pub fn run(self) -> Result<(), Error> {
        let Self::Envoy(options) = self;
        let text = format!("{:#}\n", options.proxy()?.configuration());
        let Some(path) = &options.out else { return Ok(print(text.as_bytes())?) };
        let mut draft = Draft::begin(path, options.force)?;
        draft.fill(text.as_bytes())?;
        draft.keep()?;
        let servers = counted(options.nodes.len() as u64, "server");
        note(&format!("Wrote {}, for {servers}. Give it to `envoy -c`.", path.display()));
        Ok(())
    }
}

impl Options {
    fn proxy(&self) -> Result<Proxy<'_>, Error> {
        let mut seen = HashSet::new();
        if let Some(node) = self.nodes.iter().find(|node| !seen.insert(*node)) {
            return Err(Error::Twice((*node).clone()));
        }
        if let Some(admin) = self.admin.filter(|admin| !admin.ip().is_loopback()) {
            return Err(Error::AdminExposed(admin));
        }
        let mut trusted = String::new();
        for path in &self.ca {
            // Not the file's own text, which may hold a key too.
            let roots = target::read_roots(path)?.into_iter();
            trusted.extend(roots.map(|root| pem::encode(&Pem::new("CERTIFICATE", root.der()))));
        }
        Ok(Proxy {
            nodes: &self.nodes,
            trusted,
            server_name: self.server_name.as_ref(),
            token: target::read_token(&self.token_file)?,
            listen: self.listen,
            certificate: absolute(&self.certificate)?,
            key: absolute(self.key.as_ref().unwrap_or(&self.certificate))?,
            resp3: self.resp3,
            admin: self.admin,
        })
    }
}

fn absolute(path: &Path) -> Result<String, Error> {
    let whole = path::absolute(path).ok().and_then(|whole| whole.to_str().map(str::to_owned));
    whole.ok_or_else(|| Error::Path(path.to_owned()))
}
