//! A client that sends and reads bytes as they are, over TLS, TCP or a Unix socket.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::net::UnixStream;
use std::path::Path;

use super::{Client, Larder, PATIENCE, wait_for};

pub trait Stream: Read + Write + Send {}
impl<S: Read + Write + Send> Stream for S {}

pub struct Wire(BufReader<Box<dyn Stream>>);

impl Wire {
    pub fn tls(larder: &Larder, address: SocketAddr) -> Self {
        let client = Client::connect(address, Client::config(&larder.ca_path())).unwrap();
        Self::over(client.into_tls())
    }

    pub fn tcp(address: SocketAddr) -> Self {
        let socket = TcpStream::connect(address).unwrap();
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self::over(socket)
    }

    /// Waits until something listens there.
    pub fn unix(path: &Path) -> Self {
        let socket = wait_for("a listener", || UnixStream::connect(path).ok());
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self::over(socket)
    }

    fn over(stream: impl Stream + 'static) -> Self {
        Self(BufReader::new(Box::new(stream)))
    }

    #[track_caller]
    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
        self.0.get_mut().flush().unwrap();
        self
    }

    /// Without its CRLF.
    #[track_caller]
    pub fn line(&mut self) -> String {
        let mut line = Vec::new();
        self.0.read_until(b'\n', &mut line).unwrap();
        let text = String::from_utf8_lossy(&line);
        text.strip_suffix("\r\n").unwrap_or_else(|| panic!("not a line: {text:?}")).to_owned()
    }

    #[track_caller]
    pub fn bytes(&mut self, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    /// Sends `request`, and expects the lines of `reply`.
    #[track_caller]
    pub fn check(&mut self, request: impl AsRef<[u8]>, reply: &str) {
        self.send(request);
        for expected in reply.lines() {
            assert_eq!(self.line(), expected);
        }
    }

    /// Expects the server to close the connection, with nothing more to read.
    #[track_caller]
    pub fn expect_end(&mut self) {
        let mut rest = Vec::new();
        if let Err(error) = self.0.read_to_end(&mut rest) {
            assert_ne!(error.kind(), ErrorKind::WouldBlock, "the connection stayed open");
        }
        assert_eq!(String::from_utf8_lossy(&rest), "");
    }
}
