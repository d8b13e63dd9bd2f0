//! An operator's certificate authority. Its dates are so wide that no jump of the clock passes them.

use std::fs;
use std::path::PathBuf;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;

pub struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    /// The server's certificate and key.
    pub file: PathBuf,
    pub latest: CertificateDer<'static>,
}

impl Authority {
    pub fn new(file: PathBuf) -> Self {
        let mut terms = CertificateParams::default();
        terms.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        terms.distinguished_name.push(DnType::CommonName, "campaign");
        let issuer = CertifiedIssuer::self_signed(terms, KeyPair::generate().unwrap()).unwrap();
        let mut authority = Self { latest: issuer.der().clone(), issuer, file };
        authority.renew();
        authority
    }

    pub fn roots(&self) -> RootCertStore {
        let mut roots = RootCertStore::empty();
        roots.add(self.issuer.der().clone()).unwrap();
        roots
    }

    pub fn renew(&mut self) {
        let (terms, key) = (CertificateParams::new(["localhost".into()]), KeyPair::generate());
        let (terms, key) = (terms.unwrap(), key.unwrap());
        let certificate = terms.signed_by(&key, &self.issuer).unwrap();
        fs::write(&self.file, certificate.pem() + &key.serialize_pem()).unwrap();
        self.latest = certificate.der().clone();
    }
}
