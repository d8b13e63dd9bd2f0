//! A client's TLS, from the handshake until the dataplane takes it over.

mod identity;
mod records;
mod secrets;
mod verifier;

use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;

use larder_link::handoff::Secret;
use rustls::ServerConfig;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use crate::client::Detached;
use crate::farewell;
pub use identity::Identity;
pub use records::Records;
use secrets::TrafficSecrets;

/// A connection whose handshake is complete.
pub struct Client {
    stream: TlsStream<Records>,
    secrets: Arc<TrafficSecrets>,
}

impl Client {
    pub async fn accept(
        shared: &ServerConfig,
        records: Records,
    ) -> Result<Self, (io::Error, Records)> {
        // A key log belongs to a config, so each connection has a copy. The copies share the
        // certificate and what resumption needs.
        let secrets = Arc::new(TrafficSecrets::default());
        let mut config = shared.clone();
        config.key_log = secrets.clone();
        // `send` queues a whole reply and then waits for it, which is bound enough.
        let stream = TlsAcceptor::from(Arc::new(config))
            .accept_with(records, |tls| tls.set_buffer_limit(None))
            .into_fallible()
            .await?;
        Ok(Self { stream, secrets })
    }

    /// The certificate whose key the client has shown that it has, in this session or the one resumed.
    pub fn certificate(&self) -> Option<&[u8]> {
        Some(self.stream.get_ref().1.peer_certificates()?.first()?)
    }

    /// Appends the data of the next record that has any. `false` means that the client has closed.
    ///
    /// rustls stops reading at such a record and allows none inside a handshake message, so it
    /// then holds no input at all: no data, no partial record and no partial KeyUpdate.
    pub async fn receive(&mut self, input: &mut Vec<u8>) -> io::Result<bool> {
        let data = match self.stream.fill_buf().await {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => &[],
            other => other?,
        };
        input.extend_from_slice(data);
        let len = data.len();
        self.stream.consume(len);
        Ok(len > 0)
    }

    /// Sends `data`. If this is cancelled, the rest goes out ahead of whatever is sent next.
    pub async fn send(&mut self, data: &[u8]) -> io::Result<()> {
        self.stream.get_mut().1.writer().write_all(data)?;
        self.stream.flush().await
    }

    /// Sends all that rustls still holds: session tickets, and the answer to a KeyUpdate.
    pub async fn settle(&mut self) -> io::Result<()> {
        // rustls has changed its key already, but keeps the answer until the next write. An empty
        // write releases it, and adds no record.
        let _nothing = self.stream.get_mut().1.writer().write(&[])?;
        self.stream.flush().await
    }

    /// Takes the keys out of rustls, after [`Self::settle`]. The gateway can write no more.
    pub fn detach(self) -> io::Result<Detached> {
        let (records, mut connection) = self.stream.into_inner();
        // The handshake may have read the record behind it. If the client needed no login, its data
        // is still here. The read ends with `WouldBlock`.
        let mut plaintext = Secret::default();
        let _ = connection.reader().read_to_end(&mut plaintext.0);
        let tls = self.secrets.extract(connection).map_err(io::Error::other)?;
        let (socket, ciphertext) = records.into_parts();
        Ok(Detached { socket: socket.into_std()?.into(), tls: Some(tls), plaintext, ciphertext })
    }

    /// Sends `last_words` and close_notify, or the alert that an error has queued, and closes.
    pub async fn close(self, last_words: &[u8]) {
        let (records, mut connection) = self.stream.into_inner();
        // These write to memory. If they fail, there is no other way left to tell the client.
        let _ = connection.writer().write_all(last_words);
        connection.send_close_notify();
        let mut last_bytes = Vec::new();
        while connection.wants_write() && connection.write_tls(&mut last_bytes).is_ok() {}
        farewell::close(records.into_parts().0, &last_bytes).await;
    }
}
