//! The authority's files, and the certificates that it issues to the two servers.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use larder_link::folder::StateFolder;
use larder_link::stored::{self, PRIVATE, PUBLIC, StoredError};
use larder_link::text;
use rustls::RootCertStore;
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::sign::CertifiedKey;
use time::{Duration, OffsetDateTime};
use zeroize::Zeroizing;

use super::authority::Authority;
use super::own_pair;

/// A certificate with less than this left is replaced, so the gateway can go a year without the console.
const RENEW_WITHIN: Duration = Duration::days(365);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "cannot use the CA's key {}: {cause}; restore it, or delete it and tls/ca.crt \
         to get a new CA, which every client must then be given",
        path.display()
    )]
    AuthorityKey { path: PathBuf, cause: String },
    #[error("cannot use tls.certificate and tls.key: {0}")]
    Own(own_pair::Error),
    #[error("cannot make a certificate: {0}")]
    Issue(#[from] rcgen::Error),
    #[error("cannot use a certificate: {0}")]
    Tls(#[from] rustls::Error),
    #[error("cannot read a certificate: {0}")]
    Pem(#[from] rustls::pki_types::pem::Error),
    #[error(transparent)]
    Stored(#[from] StoredError),
}

/// The key is written before the certificate. A certificate alone therefore means that a key was
/// lost, and replacing it unasked would lock every client out.
pub fn load_authority(folder: &StateFolder) -> Result<Authority, Error> {
    let path = folder.ca_key();
    if !path.exists() && !folder.ca_certificate().exists() {
        let authority = Authority::generate()?;
        stored::write(&path, authority.key_pem().as_bytes(), PRIVATE)?;
        return Ok(authority);
    }
    let loaded = match text::read(&path).map(Zeroizing::new) {
        Ok(pem) => Authority::from_key_pem(&pem).map_err(|error| error.to_string()),
        Err(error) => Err(error.to_string()),
    };
    loaded.map_err(|cause| Error::AuthorityKey { path, cause })
}

pub struct Issuing<'a> {
    authority: &'a Authority,
    /// The authority's certificate, as PEM.
    ca: String,
    names: BTreeSet<String>,
    now: OffsetDateTime,
}

impl<'a> Issuing<'a> {
    /// Publishes the authority's certificate, unless the one that is there would do.
    pub fn prepare(
        authority: &'a Authority,
        folder: &StateFolder,
        names: BTreeSet<String>,
        now: OffsetDateTime,
    ) -> Result<Self, Error> {
        let published = folder.ca_certificate();
        let mut ca = fs::read_to_string(&published).unwrap_or_default();
        let probe = authority.issue_server("probe", &names, now)?;
        if check(&probe, &ca, now).is_err() || !is_current(&ca, now) {
            ca = authority.certificate(now)?;
            stored::write(&published, ca.as_bytes(), PUBLIC)?;
        }
        Ok(Self { authority, ca, names, now })
    }

    /// Keeps the file at `path` if it is sound, for the same names and far from its end.
    pub fn server(&self, title: &str, path: &Path) -> Result<CertifiedKey, Error> {
        // PEM allows text outside its blocks.
        let names = Vec::from_iter(self.names.iter().map(String::as_str)).join(" ");
        let heading = format!("# Format 1. Issued by Larder for: {names}\n");
        let pem = Zeroizing::new(fs::read_to_string(path).unwrap_or_default());
        if pem.starts_with(&heading)
            && check(&pem, &self.ca, self.now + RENEW_WITHIN).is_ok()
            && let Ok(identity) = check(&pem, &self.ca, self.now)
        {
            return Ok(identity);
        }
        let issued = self.authority.issue_server(title, &self.names, self.now)?;
        let pem = Zeroizing::new(heading + &issued);
        stored::write_for_folder(path, pem.as_bytes())?;
        tracing::info!(names, "issued a certificate for the {title}");
        check(&pem, &self.ca, self.now)
    }
}

/// Loads a certificate and its key, if a client that trusts `ca` would accept them at `time`.
fn check(pem: &str, ca: &str, time: OffsetDateTime) -> Result<CertifiedKey, Error> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(ca.as_bytes())?)?;
    let certificate = CertificateDer::from_pem_slice(pem.as_bytes())?;
    verify(&certificate, &roots, time)?;
    let key = PrivateKeyDer::from_pem_slice(pem.as_bytes())?;
    Ok(CertifiedKey::from_der(vec![certificate], key, &default_provider())?)
}

/// rustls ignores the dates of a certificate that it trusts, but OpenSSL does not. One that was
/// made while the clock was wrong is of no use to most clients.
fn is_current(ca: &str, now: OffsetDateTime) -> bool {
    CertificateDer::from_pem_slice(ca.as_bytes()).is_ok_and(|ca| {
        [now, now + RENEW_WITHIN].iter().all(|time| own_pair::check_dates(&ca, *time).is_ok())
    })
}

/// Judges a server's certificate as a client would at `time`, whatever the names in it.
pub fn verify(
    certificate: &CertificateDer<'_>,
    roots: &RootCertStore,
    time: OffsetDateTime,
) -> Result<(), rustls::Error> {
    verify_server_cert_signed_by_trust_anchor(
        &ParsedCertificate::try_from(certificate)?,
        roots,
        &[],
        UnixTime::since_unix_epoch((time - OffsetDateTime::UNIX_EPOCH).unsigned_abs()),
        default_provider().signature_verification_algorithms.all,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Fixture {
        folder: StateFolder,
        _dir: tempfile::TempDir,
    }

    impl Fixture {
        fn new() -> Self {
            let _dir = tempfile::tempdir().unwrap();
            let folder = StateFolder::create(&_dir).unwrap();
            Self { folder, _dir }
        }

        /// Starts `days` from now, and gives the CA's certificate and the gateway's file.
        fn start(&self, names: &[&str], days: i64) -> Result<(String, String), Error> {
            let names = names.iter().map(|name| name.to_string()).collect();
            let now = OffsetDateTime::now_utc() + Duration::days(days);
            let authority = load_authority(&self.folder)?;
            let issuing = Issuing::prepare(&authority, &self.folder, names, now)?;
            issuing.server("gateway", &self.folder.gateway_pem())?;
            let read = |path| fs::read_to_string(path).unwrap();
            let folder = &self.folder;
            Ok((read(folder.ca_certificate()), read(folder.gateway_pem())))
        }
    }

    #[test]
    fn a_certificate_is_kept_until_it_nears_its_end_or_the_names_change() {
        let fixture = Fixture::new();
        let (ca, mut last) = fixture.start(&["a"], 0).unwrap();
        for (names, days, reissued) in [
            (&["a"][..], 400, false),
            (&["a"], 500, true),
            (&["a", "::1"], 500, true),
            (&["a"], 500, true),
            (&["a"], 501, false),
            // The clock was ahead, and has been put right.
            (&["a"], 0, true),
        ] {
            let (same_ca, pem) = fixture.start(names, days).unwrap();
            assert_eq!(same_ca, ca);
            assert_eq!(pem != last, reissued, "{names:?} after {days} days");
            last = pem;
        }
    }

    #[test]
    fn damaged_files_are_made_again_and_the_clients_ca_stays_good() {
        let fixture = Fixture::new();
        let (clients_ca, pem) = fixture.start(&["a"], 0).unwrap();
        fs::write(fixture.folder.ca_certificate(), "").unwrap();
        fs::write(fixture.folder.gateway_pem(), &pem[..pem.len() - 60]).unwrap();
        let (published, pem) = fixture.start(&["a"], 0).unwrap();
        for ca in [clients_ca, published] {
            check(&pem, &ca, OffsetDateTime::now_utc()).unwrap();
        }
    }

    #[test]
    fn a_ca_that_was_made_while_the_clock_was_wrong_gets_new_dates_and_keeps_its_key() {
        for days in [-56 * 365, 30] {
            let (fixture, now) = (Fixture::new(), OffsetDateTime::now_utc());
            let (first, _) = fixture.start(&["a"], days).unwrap();
            let (second, pem) = fixture.start(&["a"], 0).unwrap();
            assert!(!is_current(&first, now) && is_current(&second, now), "{days} days");
            check(&pem, &first, now).unwrap();
        }
    }

    #[test]
    fn a_key_that_was_restored_through_a_windows_editor_is_the_same_ca() {
        let fixture = Fixture::new();
        let before = fixture.start(&["a"], 0).unwrap();
        let key = fs::read_to_string(fixture.folder.ca_key()).unwrap();
        let saved = format!("\u{feff}{}", key.replace('\n', "\r\n"));
        let utf16 = Vec::from_iter(saved.encode_utf16().flat_map(u16::to_le_bytes));
        fs::write(fixture.folder.ca_key(), utf16).unwrap();
        assert_eq!(fixture.start(&["a"], 0).unwrap(), before);
    }

    #[test]
    fn a_lost_key_is_replaced_only_when_asked() {
        let fixture = Fixture::new();
        let (old_ca, _) = fixture.start(&["a"], 0).unwrap();
        fs::remove_file(fixture.folder.ca_key()).unwrap();
        let refusal = fixture.start(&["a"], 0).unwrap_err();
        assert!(refusal.to_string().contains("restore it"), "{refusal}");

        fs::remove_file(fixture.folder.ca_certificate()).unwrap();
        let (new_ca, pem) = fixture.start(&["a"], 0).unwrap();
        assert!(check(&pem, &new_ca, OffsetDateTime::now_utc()).is_ok());
        assert!(check(&pem, &old_ca, OffsetDateTime::now_utc()).is_err());
    }
}
