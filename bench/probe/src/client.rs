//! A blocking RESP client over TLS, which counts replies and keeps none.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::num::NonZeroU16;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;

use rustls::client::Resumption;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use socket2::{Domain, Socket, Type};

#[derive(clap::Args)]
pub struct Target {
    /// A TLS port on loopback
    #[arg(long)]
    port: u16,
    /// The certificate to trust
    #[arg(long)]
    ca_file: PathBuf,
    #[arg(long)]
    password: String,
    /// Connect from this many addresses of 127.1.0.0/16 in turn
    #[arg(long)]
    sources: Option<NonZeroU16>,
}

pub struct Dialer {
    target: Target,
    config: Arc<ClientConfig>,
    dialed: AtomicU16,
}

pub struct Client {
    stream: BufReader<StreamOwned<ClientConnection, TcpStream>>,
    line: Vec<u8>,
}

pub struct Reply {
    pub is_error: bool,
    pub len: u64,
}

impl Target {
    pub fn dialer(self) -> io::Result<Dialer> {
        let mut roots = RootCertStore::empty();
        let authority = CertificateDer::from_pem_file(&self.ca_file).map_err(io::Error::other)?;
        roots.add(authority).map_err(io::Error::other)?;
        let mut config = ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .map_err(io::Error::other)?
            .with_root_certificates(roots)
            .with_no_client_auth();
        // Each handshake is to cost the server its full price.
        config.resumption = Resumption::disabled();
        Ok(Dialer { target: self, config: Arc::new(config), dialed: AtomicU16::new(0) })
    }
}

impl Dialer {
    /// Gives the answer to the login too.
    pub fn dial(&self) -> io::Result<(Client, Reply)> {
        let Target { port, password, sources, .. } = &self.target;
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
        if let Some(sources) = *sources {
            let [high, low] = (self.dialed.fetch_add(1, Relaxed) % sources).to_be_bytes();
            socket.bind(&SocketAddr::from(([127, 1, high, low], 0)).into())?;
        }
        socket.connect(&SocketAddr::from((Ipv4Addr::LOCALHOST, *port)).into())?;
        let socket = TcpStream::from(socket);
        socket.set_nodelay(true)?;
        let tls =
            ClientConnection::new(Arc::clone(&self.config), ServerName::from(Ipv4Addr::LOCALHOST));
        let stream = StreamOwned::new(tls.map_err(io::Error::other)?, socket);
        let mut client =
            Client { stream: BufReader::with_capacity(64 << 10, stream), line: Vec::new() };
        client.send(format!("AUTH {password}\r\n").as_bytes())?;
        let reply = client.receive()?;
        Ok((client, reply))
    }

    pub fn log_in(&self) -> io::Result<Client> {
        let (client, reply) = self.dial()?;
        if reply.is_error { Err(client.unexpected()) } else { Ok(client) }
    }
}

impl Client {
    pub fn send(&mut self, requests: &[u8]) -> io::Result<()> {
        self.stream.get_mut().write_all(requests)?;
        self.stream.get_mut().flush()
    }

    pub fn receive(&mut self) -> io::Result<Reply> {
        let mut reply = Reply { is_error: false, len: 0 };
        let mut due = 1;
        while due > 0 {
            due -= 1;
            self.line.clear();
            reply.len += self.stream.read_until(b'\n', &mut self.line)? as u64;
            let count = || str::from_utf8(&self.line[1..]).ok()?.trim_end().parse::<u64>().ok();
            match self.line.first() {
                None => return Err(ErrorKind::UnexpectedEof.into()),
                Some(b'-') => reply.is_error = true,
                Some(b'*') => due += count().unwrap_or(0),
                Some(b'$') => {
                    let len = count().map_or(0, |len| len + 2);
                    reply.len += io::copy(&mut (&mut self.stream).take(len), &mut io::sink())?;
                }
                Some(_) => {}
            }
        }
        Ok(reply)
    }

    /// Quotes the last line that came.
    pub fn unexpected(&self) -> io::Error {
        io::Error::other(format!("the server answered {}", self.line.escape_ascii()))
    }
}
