//! The private certificate authority.

use std::collections::BTreeSet;

use aws_lc_rs::digest::{SHA256, digest};
use larder_link::ids::TokenId;
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, KeyUsagePurpose, PKCS_ECDSA_P256_SHA256,
};
use time::{Duration, OffsetDateTime};
use zeroize::Zeroizing;

const AUTHORITY_LIFE: Duration = Duration::days(20 * 365);
/// Apple's systems refuse a server's certificate that is valid for longer, whoever signed it.
const SERVER_LIFE: Duration = Duration::days(820);
/// Allows for a client whose clock is behind.
const BACKDATE: Duration = Duration::days(1);

/// Everything about it follows from its key. So its certificate can be made again, and clients
/// that hold the earlier one notice nothing.
pub struct Authority {
    key: KeyPair,
}

/// A certificate, and the only copy of its key as PEM.
pub struct Issued {
    pub certificate: rcgen::Certificate,
    pub key: Zeroizing<String>,
}

impl Authority {
    pub fn generate() -> Result<Self, rcgen::Error> {
        KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).map(|key| Self { key })
    }

    pub fn from_key_pem(pem: &str) -> Result<Self, rcgen::Error> {
        KeyPair::from_pem(pem).map(|key| Self { key })
    }

    pub fn key_pem(&self) -> Zeroizing<String> {
        self.key.serialize_pem().into()
    }

    /// The certificate for clients to trust, as PEM.
    pub fn certificate(&self, now: OffsetDateTime) -> Result<String, rcgen::Error> {
        Ok(self.params(now).self_signed(&self.key)?.pem())
    }

    /// A certificate for `names` followed by its new key, as PEM.
    pub fn issue_server(
        &self,
        title: &str,
        names: &BTreeSet<String>,
        now: OffsetDateTime,
    ) -> Result<Zeroizing<String>, rcgen::Error> {
        let mut params = titled(title, now, SERVER_LIFE);
        let names = Vec::from_iter(names.iter().cloned());
        params.subject_alt_names = CertificateParams::new(names)?.subject_alt_names;
        let Issued { certificate, key } =
            self.issue(params, ExtendedKeyUsagePurpose::ServerAuth, now)?;
        Ok((certificate.pem() + &key).into())
    }

    /// A certificate for a tenant's clients. Its serial number is its id.
    pub fn issue_client(
        &self,
        tenant: &str,
        id: TokenId,
        now: OffsetDateTime,
        life: Duration,
    ) -> Result<Issued, rcgen::Error> {
        let mut params = titled(tenant, now, life);
        params.serial_number = Some(id.0.into());
        self.issue(params, ExtendedKeyUsagePurpose::ClientAuth, now)
    }

    fn issue(
        &self,
        mut params: CertificateParams,
        purpose: ExtendedKeyUsagePurpose,
        now: OffsetDateTime,
    ) -> Result<Issued, rcgen::Error> {
        params.is_ca = IsCa::ExplicitNoCa;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = vec![purpose];
        params.use_authority_key_identifier_extension = true;

        let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?;
        let certificate = params.signed_by(&key, &Issuer::new(self.params(now), &self.key))?;
        Ok(Issued { certificate, key: key.serialize_pem().into() })
    }

    /// The name must never change: it is how a certificate names its issuer.
    fn params(&self, now: OffsetDateTime) -> CertificateParams {
        // It differs between installations, so that a client can trust several.
        let hash = digest(&SHA256, self.key.public_key_raw());
        let mark = hash.as_ref()[..4].iter().map(|byte| format!("{byte:02x}"));
        let title = format!("Larder CA {}", mark.collect::<String>());
        let mut params = titled(&title, now, AUTHORITY_LIFE);
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        params
    }
}

fn titled(title: &str, now: OffsetDateTime, life: Duration) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, title);
    params.not_before = now - BACKDATE;
    params.not_after = now + life;
    params
}
