//! Readiness from epoll or kqueue.

use std::io;
use std::net::TcpStream;
use std::os::fd::AsRawFd;
use std::rc::Rc;
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use super::{Edge, Reactor, WAKER};
use crate::{Config, Waker};

pub struct Mio {
    poll: Poll,
    events: Events,
}

impl Reactor for Mio {
    const NAME: &'static str = "mio";

    fn new(config: &Config) -> io::Result<(Self, Waker)> {
        let poll = Poll::new()?;
        let signal = mio::Waker::new(poll.registry(), Token(WAKER))?;
        // This fails only once there is no driver left to wake.
        let waker = Waker::new(move || drop(signal.wake()));
        Ok((Self { poll, events: Events::with_capacity(config.queue_depth as usize) }, waker))
    }

    fn register(&mut self, stream: &Rc<TcpStream>, token: usize) -> io::Result<()> {
        let interest = Interest::READABLE | Interest::WRITABLE;
        self.poll.registry().register(&mut SourceFd(&stream.as_raw_fd()), Token(token), interest)
    }

    fn deregister(&mut self, stream: &TcpStream, _: usize) {
        // A failure costs no more than spurious events.
        let _ = self.poll.registry().deregister(&mut SourceFd(&stream.as_raw_fd()));
    }

    #[inline]
    fn wait(&mut self, timeout: Option<Duration>, mut note: impl FnMut(Edge)) -> io::Result<()> {
        match self.poll.poll(&mut self.events, timeout) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(()),
            outcome => outcome?,
        }
        for event in &self.events {
            note(Edge {
                token: event.token().0,
                readable: event.is_readable(),
                hung_up: event.is_read_closed() || event.is_error(),
                writable: event.is_writable() || event.is_write_closed() || event.is_error(),
            });
        }
        Ok(())
    }
}
