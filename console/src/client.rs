//! How Larder's own commands connect to a console.

use rustls::crypto::aws_lc_rs::default_provider;
use ureq::Agent;
use ureq::config::ConfigBuilder;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::typestate::AgentScope;

/// Trusts only `roots`, and goes only where it is sent.
pub fn client_config(roots: &[Certificate<'static>]) -> ConfigBuilder<AgentScope> {
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(default_provider().into())
        .root_certs(RootCerts::new_with_certs(roots));
    // A proxy that is set for the Internet's sake cannot reach a console.
    Agent::config_builder().tls_config(tls.build()).proxy(None).max_redirects(0)
}
