//! A blocking RESP client over TLS that can also send what no real client would.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::sync::Arc;

use rustls::crypto::aws_lc_rs;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use super::{Frame, PATIENCE, Reply, encode};

pub type TlsStream = StreamOwned<ClientConnection, TcpStream>;

pub struct Client {
    stream: BufReader<TlsStream>,
}

impl Client {
    /// The usual TLS settings, trusting one CA.
    pub fn config(ca: &Path) -> Arc<ClientConfig> {
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(ca).unwrap()).unwrap();
        Self::trusting(roots)
    }

    pub fn trusting(roots: RootCertStore) -> Arc<ClientConfig> {
        Arc::new(
            ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into())
                .with_safe_default_protocol_versions()
                .unwrap()
                .with_root_certificates(roots)
                .with_no_client_auth(),
        )
    }

    /// Connects and completes the handshake.
    pub fn connect(address: SocketAddr, config: Arc<ClientConfig>) -> io::Result<Self> {
        Self::over(TcpStream::connect(address)?, config, "localhost")
    }

    /// Completes the handshake on a socket that is connected, expecting a server of this name.
    pub fn over(mut socket: TcpStream, config: Arc<ClientConfig>, name: &str) -> io::Result<Self> {
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_write_timeout(Some(PATIENCE))?;
        let mut tls = ClientConnection::new(config, name.to_owned().try_into().unwrap()).unwrap();
        while tls.is_handshaking() {
            tls.complete_io(&mut socket)?;
        }
        Ok(Self { stream: BufReader::new(StreamOwned::new(tls, socket)) })
    }

    /// Sends one command and reads one reply.
    #[track_caller]
    pub fn call(&mut self, command: &[impl AsRef<[u8]>]) -> Reply {
        self.try_call(command).unwrap()
    }

    pub fn try_call(&mut self, command: &[impl AsRef<[u8]>]) -> io::Result<Reply> {
        self.try_send_raw(&encode(command))?;
        self.try_receive()
    }

    /// Sends all the commands, and then reads a reply to each.
    #[track_caller]
    pub fn pipeline<A: AsRef<[u8]>>(
        &mut self,
        commands: impl IntoIterator<Item = impl AsRef<[A]>>,
    ) -> Vec<Reply> {
        let encoded: Vec<_> = commands.into_iter().map(|args| encode(args.as_ref())).collect();
        self.send_raw(&encoded.concat());
        encoded.iter().map(|_| self.receive()).collect()
    }

    /// Sends any bytes inside TLS.
    #[track_caller]
    pub fn send_raw(&mut self, bytes: &[u8]) {
        self.try_send_raw(bytes).unwrap();
    }

    pub fn try_send_raw(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.tls().write_all(bytes)?;
        self.tls().flush()
    }

    #[track_caller]
    pub fn receive(&mut self) -> Reply {
        self.try_receive().unwrap()
    }

    #[track_caller]
    pub fn receive_frame(&mut self) -> Frame {
        Frame::read(&mut self.stream).unwrap()
    }

    pub fn try_receive(&mut self) -> io::Result<Reply> {
        Reply::read(&mut self.stream)
    }

    /// Waits for the server to close the connection, politely or not, and gives the bytes before that.
    #[track_caller]
    pub fn receive_until_closed(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        if let Err(error) = self.stream.read_to_end(&mut bytes) {
            let timed_out = matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut);
            assert!(!timed_out, "the connection stayed open");
        }
        bytes
    }

    /// For a connection that has read nothing yet.
    pub fn into_tls(self) -> TlsStream {
        self.stream.into_inner()
    }

    /// The TLS session (`conn`) and the socket under it (`sock`).
    pub fn tls(&mut self) -> &mut TlsStream {
        self.stream.get_mut()
    }
}
