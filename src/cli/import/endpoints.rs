//! Where the keys come from and go to, and how each side is logged in to.

use std::env;
use std::io::{self, IsTerminal};
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use redis::{ClientTlsConfig, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, TlsCertificates};
use ureq::http::Uri;

use super::Error;
use super::link::Link;
use crate::cli::client::Client;
use crate::cli::output::note;
use crate::cli::{Error as CommandError, password, target};

const URL_VARIABLE: &str = "LARDER_IMPORT_FROM";
/// The one that redis-cli reads.
const PASSWORD_VARIABLE: &str = "REDISCLI_AUTH";
const SOURCE_PATIENCE: Duration = Duration::from_secs(60);
/// A tenant's rate may hold a reply back for long.
const DESTINATION_PATIENCE: Duration = Duration::from_secs(600);

#[derive(clap::Args)]
#[command(next_help_heading = "The Redis to copy")]
pub struct SourceOptions {
    /// redis://HOST:PORT, rediss:// for TLS, or unix:///PATH; with /N, only that database
    #[arg(long, value_name = "URL", env = URL_VARIABLE, hide_env_values = true)]
    from: String,
    /// A file with its password, or - for standard input [default: REDISCLI_AUTH, or it is asked for]
    #[arg(long, value_name = "FILE")]
    from_password_file: Option<PathBuf>,
    /// The certificate to trust for it [default: the system's]
    #[arg(long, value_name = "FILE")]
    from_ca: Option<PathBuf>,
    /// A client certificate to show it
    #[arg(long, value_name = "FILE")]
    from_cert: Option<PathBuf>,
    /// That certificate's key [default: in the certificate's file]
    #[arg(long, value_name = "FILE", requires = "from_cert")]
    from_key: Option<PathBuf>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Larder's cache port")]
pub struct DestinationOptions {
    /// Its address [default: the console's host, and the port of listen.resp]
    #[arg(long, value_name = "HOST:PORT", value_parser = host_and_port)]
    to: Option<(String, u16)>,
    /// The certificate to trust for it [default: as for the console]
    #[arg(long, value_name = "FILE")]
    to_ca: Option<PathBuf>,
}

impl SourceOptions {
    /// Also gives the database that the URL names, if it names one.
    pub fn connect(&self) -> Result<(Link, Option<u32>), CommandError> {
        let url = redis::parse_redis_url(self.from.trim()).ok_or(Error::Url)?;
        let info = url.clone().into_connection_info().map_err(|_| Error::Url)?;
        let names_one = match info.addr() {
            ConnectionAddr::Unix(_) => url.query_pairs().any(|(name, _)| name == "db"),
            _ => !url.path().trim_matches('/').is_empty(),
        };
        let login = info.redis_settings().clone();
        let database = u32::try_from(login.db()).map_err(|_| Error::Url)?;
        if login.password().is_some() && env::var(URL_VARIABLE).as_ref() != Ok(&self.from) {
            note(
                "Other users of this host can see a password in --from; see --from-password-file.",
            );
        }
        let given = match (&self.from_password_file, login.password()) {
            (Some(file), _) => Some(password::read(Some(file.clone()).filter(|f| f != "-"))?),
            (None, Some(password)) => Some(password.to_owned()),
            (None, None) => env::var(PASSWORD_VARIABLE).ok().filter(|text| !text.is_empty()),
        };
        let tls = self.certificates()?;
        if tls.is_some() && !matches!(info.addr(), ConnectionAddr::TcpTls { .. }) {
            return Err(Error::NotTls.into());
        }

        let open = |password: Option<String>| {
            let login = login.clone().set_db(0).set_protocol(redis::ProtocolVersion::RESP2);
            let login = password.into_iter().fold(login, |login, text| login.set_password(text));
            let info = info.clone().set_redis_settings(login);
            let peer = format!("the Redis at {}", info.addr());
            Link::open(info, tls.clone(), peer, "give its CA with --from-ca", SOURCE_PATIENCE)
        };
        let link = match open(given) {
            Err(Error::NoPassword(peer)) if io::stdin().is_terminal() => {
                open(Some(rpassword::prompt_password(format!("Password of {peer}: "))?))
            }
            outcome => outcome,
        };
        Ok((link?, names_one.then_some(database)))
    }

    fn certificates(&self) -> Result<Option<TlsCertificates>, target::Error> {
        let root_cert = self.from_ca.as_deref().map(pem).transpose()?;
        let client_tls = match &self.from_cert {
            Some(file) => Some(ClientTlsConfig {
                client_cert: pem(file)?,
                client_key: pem(self.from_key.as_ref().unwrap_or(file))?,
            }),
            None => None,
        };
        let any = root_cert.is_some() || client_tls.is_some();
        Ok(any.then_some(TlsCertificates { client_tls, root_cert }))
    }
}

impl DestinationOptions {
    pub fn connect(&self, api: &Client, token: &str) -> Result<Link, CommandError> {
        let (host, port) = match &self.to {
            Some(address) => address.clone(),
            None => cache_address(api)?,
        };
        let address = ConnectionAddr::TcpTls { host, port, insecure: false, tls_params: None };
        let peer = format!("Larder's cache at {address}");
        let info: ConnectionInfo = address.into_connection_info().map_err(|_| Error::Url)?;
        let login = info.redis_settings().clone().set_password(token);
        let root_cert = Some(pem(self.to_ca.as_deref().unwrap_or(&api.target.ca))?);
        let tls = Some(TlsCertificates { client_tls: None, root_cert });
        let hint = "give a name that it has with --to, and its CA with --to-ca";
        match Link::open(info.set_redis_settings(login), tls, peer, hint, DESTINATION_PATIENCE) {
            Err(Error::WrongPassword(peer)) => {
                let reason = "it refuses the tenant's login; the tenant must be enabled, and \
                              have room for a connection";
                Err(Error::Connect { peer, reason: reason.into() }.into())
            }
            outcome => Ok(outcome?),
        }
    }
}

/// The cache is on the console's host, unless it listens on one address that others can reach.
fn cache_address(api: &Client) -> Result<(String, u16), CommandError> {
    let listeners = api.get("/connection")?;
    let listening = listeners["resp"].as_str().and_then(|text| text.parse().ok());
    let listening: SocketAddr = listening.ok_or_else(|| api.nonsense())?;
    let console = api.target.origin.parse::<Uri>().ok().and_then(|uri| uri.host().map(bare_host));
    let console = console.ok_or_else(|| api.nonsense())?;
    let ip = listening.ip().to_canonical();
    let is_local =
        console == "localhost" || console.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
    let by_console = ip.is_unspecified() || (ip.is_loopback() && !is_local);
    Ok((if by_console { console } else { ip.to_string() }, listening.port()))
}

fn host_and_port(text: &str) -> Result<(String, u16), &'static str> {
    let uri = text.trim().parse::<Uri>().ok();
    uri.and_then(|uri| Some((bare_host(uri.host()?), uri.port_u16()?))).ok_or("write HOST:PORT")
}

fn bare_host(host: &str) -> String {
    host.trim_matches(['[', ']']).to_owned()
}

fn pem(path: &Path) -> Result<Vec<u8>, target::Error> {
    target::read(path).map(String::into_bytes)
}
