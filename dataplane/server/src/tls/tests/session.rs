//! A handshake in memory, after which the record layer takes the server's place.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::sync::{Arc, Mutex};

use larder_link::handoff::{Secret, Suite, TlsState, TrafficKeys};
use rustls::crypto::aws_lc_rs::{cipher_suite::*, default_provider};
use rustls::{
    ClientConfig, ClientConnection, Connection, ConnectionTrafficSecrets, KeyLog, RootCertStore,
    ServerConfig, ServerConnection, SupportedCipherSuite,
};

use super::{RecordLayer, drain};

pub struct Session {
    pub client: Connection,
    pub layer: RecordLayer,
    pub state: TlsState,
}

/// One session for each suite.
pub fn sessions() -> impl Iterator<Item = Session> {
    [
        (Suite::Tls13Aes128Gcm, TLS13_AES_128_GCM_SHA256),
        (Suite::Tls13Aes256Gcm, TLS13_AES_256_GCM_SHA384),
        (Suite::Tls13Chacha20Poly1305, TLS13_CHACHA20_POLY1305_SHA256),
        (Suite::Tls12Aes128Gcm, TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256),
        (Suite::Tls12Aes256Gcm, TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384),
        (Suite::Tls12Chacha20Poly1305, TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256),
    ]
    .into_iter()
    .map(|(suite, theirs)| Session::new(suite, theirs))
}

pub fn sessions_of(tls13: bool) -> impl Iterator<Item = Session> {
    sessions().filter(move |session| session.state.suite.is_tls13() == tls13)
}

impl Session {
    fn new(suite: Suite, theirs: SupportedCipherSuite) -> Self {
        let log = Arc::new(Log::default());
        let (mut client, mut server) = endpoints(theirs, log.clone());
        while client.is_handshaking() || server.is_handshaking() {
            feed(&mut server, &output(&mut client)).unwrap();
            feed(&mut client, &output(&mut server)).unwrap();
        }
        let secrets = server.dangerous_extract_secrets().unwrap();
        let state = TlsState {
            suite,
            receive: log.keys("CLIENT_TRAFFIC_SECRET_0", secrets.rx),
            send: log.keys("SERVER_TRAFFIC_SECRET_0", secrets.tx),
        };
        client.set_buffer_limit(None);
        Self { client, layer: RecordLayer::new(&state).unwrap(), state }
    }

    /// The records in which the client sends `data`, behind any others that it has queued.
    pub fn request(&mut self, data: &[u8]) -> Vec<u8> {
        self.client.writer().write_all(data).unwrap();
        output(&mut self.client)
    }

    /// What the client makes of `records`.
    pub fn deliver(&mut self, records: &[u8]) -> Result<Vec<u8>, rustls::Error> {
        feed(&mut self.client, records)
    }

    /// Sends `data` there and back, and returns the length of the records that came back.
    pub fn echo(&mut self, data: &[u8]) -> usize {
        let mut request = self.request(data);
        assert!(drain(&mut self.layer, &mut request).unwrap() == data);
        let mut reply = Vec::new();
        self.layer.seal(data, &mut reply).unwrap();
        assert!(self.deliver(&reply).unwrap() == data);
        reply.len()
    }

    /// Closes the layer, and says whether the client saw a clean end.
    pub fn close(&mut self) -> Result<bool, rustls::Error> {
        let mut last = Vec::new();
        self.layer.close(&mut last);
        self.deliver(&last)?;
        Ok(self.client.process_new_packets()?.peer_has_closed())
    }
}

fn endpoints(suite: SupportedCipherSuite, log: Arc<Log>) -> (Connection, Connection) {
    let identity = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    let certificate = identity.cert.der().clone();
    let mut roots = RootCertStore::empty();
    roots.add(certificate.clone()).unwrap();
    let mut provider = default_provider();
    provider.cipher_suites = vec![suite];
    let client = ClientConfig::builder_with_provider(provider.into())
        .with_protocol_versions(&[suite.version()])
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let mut server = ServerConfig::builder_with_provider(default_provider().into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![certificate], identity.signing_key.into())
        .unwrap();
    server.enable_secret_extraction = true;
    server.key_log = log;
    let name = "localhost".try_into().unwrap();
    (
        ClientConnection::new(client.into(), name).unwrap().into(),
        ServerConnection::new(server.into()).unwrap().into(),
    )
}

pub fn output(from: &mut Connection) -> Vec<u8> {
    let mut records = Vec::new();
    while from.wants_write() {
        from.write_tls(&mut records).unwrap();
    }
    records
}

pub fn feed(to: &mut Connection, mut records: &[u8]) -> Result<Vec<u8>, rustls::Error> {
    let mut data = Vec::new();
    while !records.is_empty() {
        to.read_tls(&mut records).unwrap();
        to.process_new_packets()?;
        if let Err(error) = to.reader().read_to_end(&mut data) {
            assert_eq!(error.kind(), io::ErrorKind::WouldBlock);
        }
    }
    Ok(data)
}

#[derive(Debug, Default)]
struct Log(Mutex<HashMap<String, Secret>>);

impl Log {
    fn keys(&self, label: &str, extracted: (u64, ConnectionTrafficSecrets)) -> TrafficKeys {
        use ConnectionTrafficSecrets::{Aes128Gcm, Aes256Gcm, Chacha20Poly1305};
        let (Aes128Gcm { key, iv } | Aes256Gcm { key, iv } | Chacha20Poly1305 { key, iv }) =
            extracted.1
        else {
            panic!("an unknown AEAD");
        };
        TrafficKeys {
            sequence: extracted.0,
            key: key.as_ref().into(),
            iv: iv.as_ref().into(),
            traffic_secret: self.0.lock().unwrap().remove(label).unwrap_or_default(),
        }
    }
}

impl KeyLog for Log {
    fn log(&self, label: &str, _: &[u8], secret: &[u8]) {
        self.0.lock().unwrap().insert(label.into(), secret.into());
    }
}
