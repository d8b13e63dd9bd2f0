//! The gateway's certificate and key, and the TLS settings that go with them.

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs::{Ticketer, default_provider};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::ServerSessionMemoryCache;
use zeroize::Zeroizing;

use super::verifier::Verifier;

const LOOK_EVERY: Duration = Duration::from_millis(50);
const RELOAD_EVERY: Duration = Duration::from_millis(500);
/// Sessions kept for TLS 1.2 clients that resume by id. Tickets need no memory here.
const SESSIONS: usize = 1024;

pub struct Identity {
    file: PathBuf,
    loaded: Mutex<Loaded>,
    verifier: Arc<Verifier>,
}

#[derive(Default)]
struct Loaded {
    /// The last good config, and the file that it was made from.
    good: Option<(Arc<ServerConfig>, Zeroizing<Vec<u8>>)>,
    /// Why the file could not be used at the last look.
    fault: Option<String>,
}

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error(transparent)]
    Read(#[from] io::Error),
    #[error("it must hold a certificate chain and a private key as PEM: {0}")]
    Pem(#[from] pem::Error),
    #[error(transparent)]
    Rustls(#[from] rustls::Error),
}

impl Identity {
    pub fn new(file: PathBuf) -> Self {
        Self { file, loaded: Mutex::default(), verifier: Arc::default() }
    }

    /// Whether the handshakes from now on ask the client for a certificate.
    pub fn ask_for_certificates(&self, asks: bool) {
        self.verifier.asks.store(asks, Relaxed);
    }

    /// Waits for a usable certificate. On a first start, the console has yet to make it.
    pub async fn wait(&self) {
        self.reload();
        if !self.file.exists() {
            tracing::info!("waiting for the console to make the first certificate");
        }
        while self.config().is_err() {
            tokio::time::sleep(LOOK_EVERY).await;
            self.reload();
        }
    }

    /// Takes up each new file that the console writes. It never returns.
    pub async fn follow(&self) {
        loop {
            tokio::time::sleep(RELOAD_EVERY).await;
            self.reload();
        }
    }

    /// The config for a new connection, or why there is none.
    pub fn config(&self) -> Result<Arc<ServerConfig>, String> {
        let loaded = self.loaded.lock();
        match (&loaded.good, &loaded.fault) {
            (Some((config, _)), _) => Ok(Arc::clone(config)),
            (None, Some(fault)) => Err(fault.clone()),
            (None, None) => Err("the gateway has no certificate yet".into()),
        }
    }

    /// Reads the file again. If it is bad, the certificate in use stays.
    pub fn reload(&self) {
        let fault = match self.load() {
            Ok(()) => None,
            Err(Error::Read(error)) if error.kind() == ErrorKind::NotFound => None,
            Err(error) => Some(format!("cannot use {}: {error}", self.file.display())),
        };
        let mut loaded = self.loaded.lock();
        if let Some(fault) = fault.as_ref().filter(|_| fault != loaded.fault) {
            tracing::error!("{fault}");
        }
        loaded.fault = fault;
    }

    fn load(&self) -> Result<(), Error> {
        let pem = Zeroizing::new(std::fs::read(&self.file)?);
        let good = &mut self.loaded.lock().good;
        // A new config forgets every session, so an unchanged file must not make one.
        if good.as_ref().is_none_or(|(_, before)| *before != pem) {
            *good = Some((Arc::new(configure(&pem, Arc::clone(&self.verifier))?), pem));
        }
        Ok(())
    }
}

/// rustls's defaults are TLS 1.3 and 1.2 with the three AEADs of the dataplane, and no early data.
fn configure(pem: &[u8], verifier: Arc<Verifier>) -> Result<ServerConfig, Error> {
    let chain = CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>()?;
    let mut config = ServerConfig::builder_with_provider(Arc::new(default_provider()))
        .with_safe_default_protocol_versions()?
        .with_client_cert_verifier(verifier)
        .with_single_cert(chain, PrivateKeyDer::from_pem_slice(pem)?)?;
    config.enable_secret_extraction = true;
    config.ticketer = Ticketer::new()?;
    config.session_storage = ServerSessionMemoryCache::new(SESSIONS);
    Ok(config)
}
