//! A driver with a record of what it reported.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use larder_io::{Completion, Config, Driver, RecvBuf, SocketId};
use nix::sys::socket::{setsockopt, sockopt};

pub const PATIENCE: Duration = Duration::from_secs(60);
/// More than the kernel buffers for a connection made by [`Harness::connect`].
pub const LARGE: usize = 8 << 20;

pub struct Harness<D> {
    pub driver: D,
    pub config: Config,
    /// While there is a list here, received buffers go into it instead of back to the driver.
    pub held: Option<Vec<RecvBuf>>,
    pub wakes: usize,
    /// Open sockets only, so that a completion for a closed one fails the test.
    logs: HashMap<SocketId, Log>,
    listener: TcpListener,
}

#[derive(Default)]
pub struct Log {
    pub input: Vec<u8>,
    pub readable: bool,
    pub end: Option<Option<io::Error>>,
    pub sent: Option<(Vec<u8>, io::Result<()>)>,
}

impl<D: Driver> Harness<D> {
    pub fn new(config: Config) -> Self {
        Self {
            driver: D::new(&config).unwrap(),
            config,
            held: None,
            wakes: 0,
            logs: HashMap::new(),
            listener: TcpListener::bind("127.0.0.1:0").unwrap(),
        }
    }

    /// A receiving socket, and its blocking peer.
    pub fn connect(&mut self) -> (SocketId, TcpStream) {
        let peer = TcpStream::connect(self.listener.local_addr().unwrap()).unwrap();
        peer.set_read_timeout(Some(PATIENCE)).unwrap();
        peer.set_write_timeout(Some(PATIENCE)).unwrap();
        let (ours, _) = self.listener.accept().unwrap();
        ours.set_nonblocking(true).unwrap();
        setsockopt(&ours, sockopt::SndBuf, &(128 << 10)).unwrap();
        (self.adopt(ours.into()), peer)
    }

    pub fn adopt(&mut self, ours: OwnedFd) -> SocketId {
        let socket = self.driver.adopt(ours).unwrap();
        assert!(self.logs.insert(socket, Log::default()).is_none());
        self.driver.start_receiving(socket);
        socket
    }

    pub fn close(&mut self, socket: SocketId) {
        self.driver.close(socket);
        self.logs.remove(&socket);
    }

    pub fn log(&mut self, socket: SocketId) -> &mut Log {
        self.logs.get_mut(&socket).expect("a closed socket was reported")
    }

    pub fn turn(&mut self, timeout: Duration) {
        let mut completions = Vec::new();
        self.driver.poll(Some(timeout), &mut completions).unwrap();
        for completion in completions {
            match completion {
                Completion::Received { socket, data } => {
                    assert!(!data.is_empty() && self.log(socket).end.is_none());
                    self.log(socket).input.extend_from_slice(&data);
                    if let Some(held) = &mut self.held {
                        held.push(data);
                    }
                }
                Completion::Readable { socket } => self.log(socket).readable = true,
                Completion::Ended { socket, error } => {
                    assert!(self.log(socket).end.replace(error).is_none())
                }
                Completion::Sent { socket, buffer, result } => {
                    assert!(self.log(socket).sent.replace((buffer, result)).is_none());
                }
                Completion::Woken => self.wakes += 1,
            }
        }
    }

    /// Polls until `done`. The wait is long, so a driver that sleeps with work in hand fails.
    pub fn until(&mut self, done: impl FnMut(&mut Self) -> bool) {
        self.until_polling(PATIENCE, done);
    }

    /// Polls until `done`, for a condition that no completion announces.
    pub fn until_polling(&mut self, timeout: Duration, mut done: impl FnMut(&mut Self) -> bool) {
        let deadline = Instant::now() + PATIENCE;
        while !done(self) {
            self.turn(timeout);
            assert!(Instant::now() < deadline, "the condition never held");
        }
    }

    /// Polls for a short while, and returns how many polls that took.
    pub fn idle(&mut self) -> usize {
        let (end, mut polls) = (Instant::now() + Duration::from_millis(50), 0);
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            self.turn(left);
            polls += 1;
        }
        polls
    }

    /// Waits for the end of a socket's input, which must be clean and equal to `expected`.
    pub fn expect_stream(&mut self, socket: SocketId, expected: &[u8]) {
        self.until(|h| h.log(socket).end.is_some());
        assert!(matches!(self.log(socket).end, Some(None)));
        assert!(self.log(socket).input == expected, "the stream differs");
    }

    pub fn sent(&mut self, socket: SocketId) -> (Vec<u8>, io::Result<()>) {
        self.until(|h| h.log(socket).sent.is_some());
        self.log(socket).sent.take().unwrap()
    }
}

/// Bytes whose period is prime, so that a lost, doubled or swapped buffer shows.
pub fn pattern(len: usize) -> Vec<u8> {
    let period: Vec<u8> =
        (0..65_521u32).map(|n| (n.wrapping_mul(2_654_435_761) >> 24) as u8).collect();
    let mut bytes = period.repeat(len.div_ceil(period.len()));
    bytes.truncate(len);
    bytes
}

/// Writes a pattern from another thread, then closes.
pub fn flood(mut peer: TcpStream, len: usize) -> JoinHandle<io::Result<()>> {
    thread::spawn(move || peer.write_all(&pattern(len)))
}

pub fn read_to_end(mut peer: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    peer.read_to_end(&mut bytes).unwrap();
    bytes
}

/// Closes with a reset instead of a clean end.
pub fn reset(peer: TcpStream) {
    setsockopt(&peer, sockopt::Linger, &nix::libc::linger { l_onoff: 1, l_linger: 0 }).unwrap();
}
