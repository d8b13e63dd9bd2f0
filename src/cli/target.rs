//! Which console to talk to, and with what credentials.

use std::env;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use larder_console::Address;
use larder_link::folder::{StateFolder, likely_dir};
use larder_link::stored::StoredError;
use larder_link::text::{self, TextError};
use larder_link::token::{BadToken, Token};
use ureq::http::Uri;
use ureq::tls::{Certificate, PemItem, parse_pem};

pub const DIR_HELP: &str = "The state folder of a server on this host \
    [default: ./larder-state, or /var/lib/larder if only that exists]";
const TOKEN_VARIABLE: &str = "LARDER_TOKEN";

#[derive(clap::Args)]
#[command(next_help_heading = "Which server")]
pub struct TargetOptions {
    #[arg(long, global = true, env = "LARDER_DIR", default_value = likely_dir())]
    #[arg(help = DIR_HELP, hide_default_value = true)]
    dir: PathBuf,
    /// A remote console, such as https://cache1:8443; needs --ca and an API token
    #[arg(long, global = true, value_parser = origin)]
    url: Option<String>,
    /// The certificate to trust: a copy of the server's tls/ca.crt
    #[arg(long, global = true, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// A file with an API token; without it, --url takes the token from LARDER_TOKEN
    #[arg(long, global = true, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

pub struct Target {
    /// `https://host:port`.
    pub origin: String,
    /// The file that `roots` are from.
    pub ca: PathBuf,
    pub roots: Vec<Certificate<'static>>,
    pub token: Token,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "no server has run in {}; start one with `larder up`, \
         or name another with --dir or --url",
        .0.display()
    )]
    NoServer(PathBuf),
    #[error(
        "this user may not read {}; run as root or as the server's user, \
         or give --url, --ca and --token-file",
        .0.display()
    )]
    Denied(PathBuf),
    #[error("cannot tell the console's address from {}; restart the server", .0.display())]
    NoAddress(PathBuf),
    #[error("--url needs --ca, with a copy of the server's tls/ca.crt")]
    NoCa,
    #[error(
        "--url needs an API token, such as the server's admin.token: \
         give --token-file, or set {TOKEN_VARIABLE}"
    )]
    NoToken,
    #[error("cannot read {}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: TextError },
    #[error("{} is not a certificate in PEM form; use the server's tls/ca.crt", .0.display())]
    NotCertificate(PathBuf),
    #[error("{0} does not hold a token: {BadToken}")]
    NotToken(String),
}

impl TargetOptions {
    pub fn local(dir: PathBuf) -> Self {
        Self { dir, url: None, ca: None, token_file: None }
    }

    pub fn resolve(self) -> Result<Target, Error> {
        match self.url {
            // Nothing comes from the state folder: its token is not for another server's eyes.
            Some(origin) => {
                let ca = self.ca.ok_or(Error::NoCa)?;
                let roots = read_roots(&ca)?;
                let token = match self.token_file {
                    Some(path) => read_token(&path)?,
                    None => token_from_environment()?,
                };
                Ok(Target { origin, ca, roots, token })
            }
            None => {
                let folder = StateFolder::at(self.dir);
                let origin = local_address(&folder)?.url;
                let ca = self.ca.unwrap_or_else(|| folder.ca_certificate());
                let roots = read_roots(&ca)?;
                let token = read_token(&self.token_file.unwrap_or_else(|| folder.admin_token()))?;
                Ok(Target { origin, ca, roots, token })
            }
        }
    }
}

pub fn local_address(folder: &StateFolder) -> Result<Address, Error> {
    let root = folder.root().to_owned();
    match Address::load(folder) {
        Ok(address) => address.ok_or(Error::NoServer(root)),
        Err(StoredError::Read { cause, .. }) => Err(match cause.kind() {
            ErrorKind::PermissionDenied => Error::Denied(root),
            _ => Error::NoServer(root),
        }),
        Err(_) => Err(Error::NoAddress(root)),
    }
}

/// Takes a URL as people paste it: with or without the scheme, a last slash or the API's prefix.
fn origin(url: &str) -> Result<String, &'static str> {
    const FORM: &str = "write https://HOST:PORT";
    let uri: Uri = url.trim().parse().map_err(|_| FORM)?;
    if uri.scheme_str().is_some_and(|scheme| scheme != "https") {
        return Err("the console speaks HTTPS only; write https://HOST:PORT");
    }
    let bare = matches!(uri.path().trim_end_matches('/'), "" | "/api/v1") && uri.query().is_none();
    match uri.authority() {
        Some(host) if bare && !host.as_str().contains('@') => Ok(format!("https://{host}")),
        _ => Err(FORM),
    }
}

pub fn read_roots(path: &Path) -> Result<Vec<Certificate<'static>>, Error> {
    let pem = match read(path) {
        Err(Error::Unreadable { cause: TextError::Encoding(_), .. }) => String::new(),
        other => other?,
    };
    let roots = parse_pem(pem.as_bytes()).filter_map(|item| match item {
        Ok(PemItem::Certificate(certificate)) => Some(certificate),
        _ => None,
    });
    let roots = Vec::from_iter(roots);
    if roots.is_empty() {
        return Err(Error::NotCertificate(path.to_owned()));
    }
    Ok(roots)
}

pub fn read_token(path: &Path) -> Result<Token, Error> {
    let token = read(path)?.trim().parse();
    token.map_err(|_| Error::NotToken(path.display().to_string()))
}

fn token_from_environment() -> Result<Token, Error> {
    let text = env::var_os(TOKEN_VARIABLE).filter(|text| !text.is_empty());
    let token = Token::parse(text.ok_or(Error::NoToken)?.as_encoded_bytes().trim_ascii());
    token.map_err(|_| Error::NotToken(TOKEN_VARIABLE.into()))
}

pub fn read(path: &Path) -> Result<String, Error> {
    text::read(path).map_err(|cause| Error::Unreadable { path: path.to_owned(), cause })
}
