//! Readiness from a Tokio runtime that runs only while the driver waits.
//!
//! A socket has no task. Its waker puts its token on a list, and the one future that the runtime
//! blocks on ends when that list has something.

use std::net::TcpStream;
use std::rc::Rc;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{self, Context, Poll, Wake};
use std::time::Duration;
use std::{future, io, mem};

use tokio::io::unix::AsyncFd;
use tokio::runtime::{Builder, Runtime};

use super::{Edge, Reactor, WAKER};
use crate::{Config, Waker};

pub struct Tokio {
    /// By token.
    watches: Vec<Option<Watch>>,
    board: Arc<Board>,
    /// Empty between waits.
    rung: Vec<usize>,
    runtime: Runtime,
}

struct Watch {
    descriptor: AsyncFd<Rc<TcpStream>>,
    bell: task::Waker,
}

#[derive(Default)]
struct Board(Mutex<Rung>);

#[derive(Default)]
struct Rung {
    /// Each at most twice: a waker is used up by its call, and a socket has one for each direction.
    tokens: Vec<usize>,
    waiter: Option<task::Waker>,
}

struct Bell(Arc<Board>, usize);

impl Reactor for Tokio {
    const NAME: &'static str = "tokio";

    fn new(config: &Config) -> io::Result<(Self, Waker)> {
        let runtime = Builder::new_current_thread()
            .enable_io()
            .enable_time()
            .max_io_events_per_tick(config.queue_depth as usize)
            .build()?;
        let board = Arc::new(Board::default());
        let wakes = Arc::clone(&board);
        let waker = Waker::new(move || wakes.ring(WAKER));
        Ok((Self { watches: Vec::new(), board, rung: Vec::new(), runtime }, waker))
    }

    fn register(&mut self, stream: &Rc<TcpStream>, token: usize) -> io::Result<()> {
        let _entered = self.runtime.enter();
        // SAFETY: it gets a share in the stream, which keeps its one descriptor open.
        let descriptor = unsafe { AsyncFd::register(Rc::clone(stream)) }?;
        let bell = Arc::new(Bell(Arc::clone(&self.board), token)).into();
        if self.watches.len() <= token {
            self.watches.resize_with(token + 1, || None);
        }
        self.watches[token] = Some(Watch { descriptor, bell });
        // The first look leaves the waker with Tokio.
        self.board.ring(token);
        Ok(())
    }

    fn deregister(&mut self, _: &TcpStream, token: usize) {
        self.watches[token] = None;
    }

    fn wait(&mut self, timeout: Option<Duration>, mut note: impl FnMut(Edge)) -> io::Result<()> {
        let is_due = timeout == Some(Duration::ZERO) || !self.board.lock().tokens.is_empty();
        let any_rung = future::poll_fn(|context| self.board.poll(context));
        self.runtime.block_on(async {
            match timeout {
                _ if is_due => glance().await,
                Some(timeout) => drop(tokio::time::timeout(timeout, any_rung).await),
                None => any_rung.await,
            }
        });
        let mut rung = self.board.lock();
        mem::swap(&mut rung.tokens, &mut self.rung);
        rung.waiter = None;
        drop(rung);
        for token in self.rung.drain(..) {
            match self.watches.get(token) {
                Some(Some(watch)) => note(watch.look(token)?),
                _ if token == WAKER => note(Edge { token, ..Edge::default() }),
                _ => {}
            }
        }
        Ok(())
    }
}

/// Has the runtime ask the kernel once, without waiting. Tokio's `yield_now` would allocate.
fn glance() -> impl Future<Output = ()> {
    let mut has_asked = false;
    future::poll_fn(move |context| {
        if mem::replace(&mut has_asked, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
}

impl Watch {
    /// Takes the readiness that Tokio has gathered, and leaves the bell for the next. A direction
    /// that has closed stays ready for ever.
    fn look(&self, token: usize) -> io::Result<Edge> {
        let (mut edge, context) =
            (Edge { token, ..Edge::default() }, &mut Context::from_waker(&self.bell));
        while !edge.hung_up
            && let Poll::Ready(mut guard) = self.descriptor.poll_read_ready(context)?
        {
            (edge.readable, edge.hung_up) = (true, guard.ready().is_read_closed());
            guard.clear_ready();
        }
        while let Poll::Ready(mut guard) = self.descriptor.poll_write_ready(context)? {
            edge.writable = true;
            if guard.ready().is_write_closed() {
                break;
            }
            guard.clear_ready();
        }
        Ok(edge)
    }
}

impl Board {
    fn lock(&self) -> MutexGuard<'_, Rung> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn ring(&self, token: usize) {
        let mut rung = self.lock();
        rung.tokens.push(token);
        if let Some(waiter) = rung.waiter.take() {
            waiter.wake();
        }
    }

    fn poll(&self, context: &Context<'_>) -> Poll<()> {
        let mut rung = self.lock();
        if !rung.tokens.is_empty() {
            return Poll::Ready(());
        }
        rung.waiter = Some(context.waker().clone());
        Poll::Pending
    }
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.0.ring(self.1);
    }
}
