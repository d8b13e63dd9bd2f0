//! Keeps the certificates current while the console runs, and serves the console's own.
//!
//! The gateway gets its chain and key as one checked file. So it never sees half a change, and
//! starts with the last good pair even while the operator's files are bad.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{io, thread};

use aws_lc_rs::digest::{Context, SHA256};
use larder_link::folder::StateFolder;
use larder_link::settings::{Listen, Settings};
use larder_link::stored;
use larder_link::text;
use parking_lot::Mutex;
use rustls::ServerConfig;
use rustls::client::verify_server_name;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::server::{ClientHello, ParsedCertificate, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use time::{Duration, OffsetDateTime};
use tokio_rustls::TlsAcceptor;
use zeroize::Zeroizing;

use super::authority::Authority;
use super::certificates::{Error, Issuing, load_authority};
use super::names;
use super::own_pair::OwnPair;

const LOOK_EVERY: std::time::Duration = std::time::Duration::from_secs(1);
/// Unchanged files are judged again this often, since time passes and addresses change.
const JUDGE_EVERY: Duration = Duration::minutes(1);
const WARN_WITHIN: Duration = Duration::days(14);

pub struct Keeper {
    pub authority: Arc<Authority>,
    pub health: Arc<Mutex<CertificateHealth>>,
    folder: StateFolder,
    listen: Listen,
    /// The operator's certificate and key.
    own_files: Option<[PathBuf; 2]>,
    served: Arc<Served>,
    /// A hash of the files as they were last judged, and when that was.
    judged: Option<(Vec<u8>, OffsetDateTime)>,
}

/// How things stand with the certificate that the cache's clients see.
#[derive(Default)]
pub struct CertificateHealth {
    /// When the operator's own ends, in Unix seconds. A built-in one is renewed in time.
    pub expires: Option<u64>,
    /// What was last logged, so that a lasting fault is one line.
    pub complaint: Option<String>,
}

impl Keeper {
    /// Writes what is missing or stale. A bad pair stops it only if there is no earlier one.
    pub fn start(
        settings: &Settings,
        folder: &StateFolder,
        now: OffsetDateTime,
    ) -> Result<Self, Error> {
        let tls = &settings.tls;
        let own_files = tls.certificate.as_ref().map(|certificate| {
            [certificate, tls.key.as_ref().unwrap_or(certificate)].map(PathBuf::clone)
        });
        let keeper = Self {
            authority: Arc::new(load_authority(folder)?),
            folder: folder.clone(),
            listen: settings.listen.clone(),
            own_files,
            served: Arc::default(),
            judged: None,
            health: Arc::default(),
        };
        let complaint = keeper.refresh(now)?;
        keeper.complain(complaint);
        Ok(keeper)
    }

    /// The console's side of TLS. It follows every later change.
    pub fn acceptor(&self) -> Result<TlsAcceptor, Error> {
        let mut config = ServerConfig::builder_with_provider(Arc::new(default_provider()))
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_cert_resolver(self.served.clone());
        config.alpn_protocols = vec![b"http/1.1".to_vec(), b"http/1.0".to_vec()];
        Ok(Arc::new(config).into())
    }

    /// Goes on in a thread of its own, since a file on a network disk may block.
    pub fn keep_watch(mut self) -> io::Result<()> {
        let watch = move || {
            loop {
                thread::sleep(LOOK_EVERY);
                self.look(OffsetDateTime::now_utc());
            }
        };
        thread::Builder::new().name("certificates".into()).spawn(watch).map(drop)
    }

    fn look(&mut self, now: OffsetDateTime) {
        let files = self.hash_files();
        let is_fresh =
            |(hash, at): &(_, OffsetDateTime)| *hash == files && (now - *at).abs() < JUDGE_EVERY;
        if !self.judged.as_ref().is_some_and(is_fresh) {
            self.judged = Some((files, now));
            let complaint = self.refresh(now).unwrap_or_else(|error| Some(error.to_string()));
            self.complain(complaint);
        }
    }

    /// Gives what the operator should hear of, though there is a certificate to serve.
    fn refresh(&self, now: OffsetDateTime) -> Result<Option<String>, Error> {
        let names = names::of_this_host(&self.listen);
        let issuing = Issuing::prepare(&self.authority, &self.folder, names, now)?;
        let console = issuing.server("Larder console", &self.folder.console_pem())?;
        *self.served.built_in.lock() = Some(Arc::new(console));

        let copy = self.folder.gateway_pem();
        let Some([certificate, key]) = &self.own_files else {
            issuing.server("Larder gateway", &copy)?;
            return Ok(None);
        };
        let (pair, complaint) = match OwnPair::read(certificate, key, now) {
            Ok(pair) => {
                if contents(&copy) != pair.pem {
                    stored::write_for_folder(&copy, pair.pem.as_bytes())?;
                    tracing::info!(file = %certificate.display(), "accepted a new certificate");
                }
                let ending = pair.check_dates(now + WARN_WITHIN).err().map(|_| {
                    format!("tls.certificate expires within {} days", WARN_WITHIN.whole_days())
                });
                (pair, ending)
            }
            Err(cause) => match (OwnPair::from_copy(&copy), Error::Own(cause)) {
                (Some(earlier), error) => (earlier, Some(format!("{error}; the old one stays"))),
                (None, error) => return Err(error),
            },
        };
        self.health.lock().expires = pair.end();
        *self.served.own.lock() = Some(Arc::new(pair.identity));
        Ok(complaint)
    }

    fn complain(&self, complaint: Option<String>) {
        let before = std::mem::replace(&mut self.health.lock().complaint, complaint.clone());
        if let Some(new) = complaint.as_ref().filter(|_| complaint != before) {
            tracing::warn!("{new}");
        }
    }

    fn hash_files(&self) -> Vec<u8> {
        let ours = [self.folder.gateway_pem(), self.folder.console_pem()];
        let mut hash = Context::new(&SHA256);
        for path in ours.iter().chain(self.own_files.iter().flatten()) {
            hash.update(contents(path).as_bytes());
        }
        hash.finish().as_ref().to_vec()
    }
}

/// Empty if the file cannot be read. Whoever needs it then finds out why.
fn contents(path: &Path) -> Zeroizing<String> {
    text::read(path).unwrap_or_default().into()
}

/// The certificates that the console shows.
#[derive(Debug, Default)]
struct Served {
    built_in: Mutex<Option<Arc<CertifiedKey>>>,
    own: Mutex<Option<Arc<CertifiedKey>>>,
}

impl ResolvesServerCert for Served {
    /// The operator's goes to a client that asks for one of its names. The built-in one stays for
    /// addresses and `localhost`, where the command line and health checks trust `tls/ca.crt`.
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let own = || {
            let name = hello.server_name().filter(|name| *name != "localhost")?;
            let own = self.own.lock().clone()?;
            let leaf = ParsedCertificate::try_from(own.cert.first()?).ok()?;
            verify_server_name(&leaf, &name.try_into().ok()?).ok()?;
            Some(own)
        };
        own().or_else(|| self.built_in.lock().clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_built_in_certificates_are_renewed_as_the_years_pass() {
        let dir = tempfile::tempdir().unwrap();
        let folder = StateFolder::create(&dir).unwrap();
        let settings = Settings::from_overrides(&["cache.memory=1MiB"]).unwrap();
        let start = OffsetDateTime::now_utc();
        let mut keeper = Keeper::start(&settings, &folder, start).unwrap();
        let in_use = |keeper: &Keeper| {
            let console = keeper.served.built_in.lock().as_ref().unwrap().cert[0].to_vec();
            [contents(&folder.gateway_pem()).as_bytes().to_vec(), console]
        };
        let ca = contents(&folder.ca_certificate());
        for (days, renewed) in [(1, false), (450, false), (460, true), (461, false), (920, true)] {
            let before = in_use(&keeper);
            keeper.look(start + Duration::days(days));
            for (before, after) in before.iter().zip(in_use(&keeper)) {
                assert_eq!(*before != after, renewed, "after {days} days");
            }
        }
        assert_eq!(contents(&folder.ca_certificate()), ca);
    }
}
