//! One desired state, arranged for looking credentials up.

use std::collections::HashMap;

use larder_link::handoff::Grant;
use larder_link::ids::{TokenId, UnixMillis};
use larder_link::state::{Credential, GatewayState, GatewayTenant};
use larder_link::token::{Token, sha256};

use crate::refusal::Denial;

/// Which tenant of the state, and which of its credentials of that kind.
type Place = (usize, usize);

pub struct Index {
    pub state: GatewayState,
    names: HashMap<Vec<u8>, usize>,
    tokens: HashMap<TokenId, Place>,
    certificates: HashMap<[u8; 32], Place>,
}

impl Index {
    pub fn new(state: GatewayState) -> Self {
        let (mut names, mut tokens, mut certificates) =
            <(HashMap<_, _>, HashMap<_, _>, HashMap<_, _>)>::default();
        for (owner, tenant) in state.tenants.iter().enumerate() {
            names.insert(tenant.name.clone().into_bytes(), owner);
            for (place, token) in tenant.tokens.iter().enumerate() {
                tokens.insert(token.id, (owner, place));
            }
            for (place, certificate) in tenant.certificates.iter().enumerate() {
                certificates.insert(certificate.hash, (owner, place));
            }
        }
        Self { state, names, tokens, certificates }
    }

    pub fn has_certificates(&self) -> bool {
        !self.certificates.is_empty()
    }

    pub fn tenant(&self, name: &[u8]) -> Option<&GatewayTenant> {
        Some(&self.state.tenants[*self.names.get(name)?])
    }

    pub fn check_token(&self, user: Option<&[u8]>, token: &Token) -> Result<Grant, Denial> {
        let id = token.id();
        let &(owner, place) = self.tokens.get(&id).ok_or(Denial::UnknownToken(id))?;
        let tenant = &self.state.tenants[owner];
        let record = &tenant.tokens[place];
        if !token.matches(&record.hash) {
            return Err(Denial::WrongSecret(id));
        }
        let grant = self.grant(tenant, record)?;
        if user.is_some_and(|user| user != b"default" && user != tenant.name.as_bytes()) {
            return Err(Denial::WrongUser(id));
        }
        Ok(grant)
    }

    /// The handshake has shown that the client has this certificate's key.
    pub fn check_certificate(&self, der: &[u8]) -> Result<Grant, Denial> {
        let &(owner, place) =
            self.certificates.get(&sha256(der)).ok_or(Denial::UnknownCertificate)?;
        let tenant = &self.state.tenants[owner];
        self.grant(tenant, &tenant.certificates[place])
    }

    /// What a credential that the client has proved comes to. The current span learns the tenant.
    pub fn grant<Hash>(
        &self,
        tenant: &GatewayTenant,
        record: &Credential<Hash>,
    ) -> Result<Grant, Denial> {
        tracing::Span::current().record("tenant", tenant.name.as_str());
        if record.expires.is_some_and(|expires| expires <= UnixMillis::now()) {
            return Err(Denial::Expired(record.id));
        }
        if !tenant.enabled {
            return Err(Denial::Disabled(record.id));
        }
        Ok(Grant {
            tenant: tenant.id,
            token: Some(record.id),
            scope: record.scope,
            expires: record.expires,
            revision: self.state.revision,
        })
    }
}
