//! The operator's own chain and key, from `tls.certificate` and `tls.key`.

use std::path::Path;

use ::pem::{EncodeConfig, LineEnding, Pem, encode_config};
use larder_link::text::{self, TextError};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use rustls::{CertificateError, RootCertStore};
use time::OffsetDateTime;
use zeroize::Zeroizing;

use super::certificates::verify;

/// Tells a copy of the operator's pair from a certificate that Larder issued.
const HEADING: &str = "# Format 1. A copy of tls.certificate and tls.key.\n";

/// A chain whose first certificate belongs to the key.
pub struct OwnPair {
    pub identity: CertifiedKey,
    /// Both in one file, for the gateway.
    pub pem: Zeroizing<String>,
}

/// Why the files cannot be served, and what to do about it.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read {path}: {cause}")]
    Read { path: String, cause: TextError },
    #[error("{0} is not PEM; convert DER or PKCS#12 with openssl x509, pkey or pkcs12")]
    NotPem(String),
    #[error("a PEM block is damaged or cut short")]
    Damaged,
    #[error("tls.certificate holds no CERTIFICATE block")]
    NoCertificate,
    #[error("there is no PRIVATE KEY block; set tls.key to the key's file")]
    NoKey,
    #[error("the key has a passphrase; remove it with openssl pkey -in KEY -out NEW")]
    Encrypted,
    #[error("the key is not RSA of 2048 to 8192 bits, ECDSA on P-256, P-384 or P-521, or Ed25519")]
    KeyKind,
    #[error("the key does not belong to the certificate")]
    Mismatch,
    #[error("the certificate cannot be read; it must be X.509 version 3, with a subjectAltName")]
    Malformed,
    #[error("the certificate has expired")]
    Expired,
    #[error("the certificate is not valid yet; check this machine's clock")]
    NotYetValid,
}

/// Whether a PEM file with a chain and its key could be served now.
pub fn check_certificate(file: &Path) -> Result<(), impl std::error::Error + use<>> {
    OwnPair::read(file, file, OffsetDateTime::now_utc()).map(drop)
}

impl OwnPair {
    pub fn read(certificate: &Path, key: &Path, now: OffsetDateTime) -> Result<Self, Error> {
        let pair = Self::parse(&read_pem(certificate)?, &read_pem(key)?)?;
        pair.check_dates(now)?;
        Ok(pair)
    }

    /// The pair that was last accepted, if the file holds one.
    pub fn from_copy(path: &Path) -> Option<Self> {
        let copy = read_pem(path).ok().filter(|copy| copy.starts_with(HEADING))?;
        Self::parse(&copy, &copy).ok()
    }

    pub fn check_dates(&self, time: OffsetDateTime) -> Result<(), Error> {
        check_dates(&self.identity.cert[0], time)
    }

    /// When the certificate ends, in Unix seconds. The verifier tells only of one that has ended.
    pub fn end(&self) -> Option<u64> {
        let last_day = time::Date::MAX.midnight().assume_utc();
        match verify(&self.identity.cert[0], &RootCertStore::empty(), last_day).err()? {
            rustls::Error::InvalidCertificate(CertificateError::ExpiredContext {
                not_after,
                ..
            }) => Some(not_after.as_secs()),
            _ => None,
        }
    }

    fn parse(certificates: &str, key: &str) -> Result<Self, Error> {
        let chain = CertificateDer::pem_slice_iter(certificates.as_bytes());
        let mut chain = chain.collect::<Result<Vec<_>, _>>().map_err(|_| Error::Damaged)?;
        if key.contains("ENCRYPTED PRIVATE KEY") || key.contains("Proc-Type: 4,ENCRYPTED") {
            return Err(Error::Encrypted);
        }
        let key = match PrivateKeyDer::from_pem_slice(key.as_bytes()) {
            _ if chain.is_empty() => return Err(Error::NoCertificate),
            Ok(key) => Zeroizing::new(key),
            Err(pem::Error::NoItemsFound) => return Err(Error::NoKey),
            Err(_) => return Err(Error::Damaged),
        };
        let signer = default_provider().key_provider.load_private_key(key.clone_key());
        let signer = signer.map_err(|_| Error::KeyKind)?;

        // Some authorities send the chain root first.
        let pairing = |certificate: &CertificateDer<'static>| {
            CertifiedKey::new(vec![certificate.clone()], signer.clone()).keys_match()
        };
        match chain.iter().position(|certificate| pairing(certificate).is_ok()) {
            Some(leaf) if leaf + 1 == chain.len() => chain.reverse(),
            Some(leaf) => chain[..=leaf].rotate_right(1),
            None => {
                return Err(match pairing(&chain[0]) {
                    Err(rustls::Error::InconsistentKeys(_)) => Error::Mismatch,
                    _ => Error::Malformed,
                });
            }
        }

        let label = match *key {
            PrivateKeyDer::Pkcs1(_) => "RSA PRIVATE KEY",
            PrivateKeyDer::Sec1(_) => "EC PRIVATE KEY",
            _ => "PRIVATE KEY",
        };
        let blocks = chain.iter().map(|certificate| ("CERTIFICATE", certificate.as_ref()));
        let blocks = blocks.chain([(label, key.secret_der())]);
        let mut pem = Zeroizing::new(HEADING.to_owned());
        let config = EncodeConfig::new().set_line_ending(LineEnding::LF);
        pem.extend(blocks.map(|(label, der)| encode_config(&Pem::new(label, der), config)));
        Ok(Self { identity: CertifiedKey::new(chain, signer), pem })
    }
}

/// Whom the chain leads to is for clients to judge. Dates are checked before that is.
pub fn check_dates(certificate: &CertificateDer<'_>, time: OffsetDateTime) -> Result<(), Error> {
    use CertificateError::{Expired, ExpiredContext, NotValidYet, NotValidYetContext};
    match verify(certificate, &RootCertStore::empty(), time) {
        Err(rustls::Error::InvalidCertificate(fault)) => match fault {
            Expired | ExpiredContext { .. } => Err(Error::Expired),
            NotValidYet | NotValidYetContext { .. } => Err(Error::NotYetValid),
            _ => Ok(()),
        },
        _ => Ok(()),
    }
}

/// Takes the indentation off a block that was pasted from YAML or an e-mail, and parts two that
/// `cat` has joined on one line.
fn read_pem(path: &Path) -> Result<Zeroizing<String>, Error> {
    let shown = || path.display().to_string();
    let text = match text::read(path).map(Zeroizing::new) {
        Ok(text) if text.contains("-----BEGIN") => text,
        Ok(_) | Err(TextError::Encoding(_)) => return Err(Error::NotPem(shown())),
        Err(cause) => return Err(Error::Read { path: shown(), cause }),
    };
    let parted = Zeroizing::new(text.replace("-----BEGIN", "\n-----BEGIN"));
    let lines = parted.lines().map(|line| line.trim().trim_matches('\u{feff}'));
    Ok(String::from_iter(lines.flat_map(|line| [line, "\n"])).into())
}
