//! How other threads reach a worker.

use std::mem;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU8, AtomicUsize};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Instant;

use larder_io::{SocketId, Waker};
use larder_link::handoff::{Grant, Handoff, Port};
use parking_lot::Mutex;

use crate::refusal::Refusal;
use crate::tenant::Tenant;

/// Connections that may wait for a worker to take them in. Beyond it the gateway waits.
const MAX_ARRIVALS: usize = 1024;

pub struct Mailbox {
    /// A set of [`News`].
    news: AtomicU8,
    /// At most one piece of each kind for each connection.
    mail: Mutex<Vec<(SocketId, Mail)>>,
    arrivals: SyncSender<Arrival>,
    /// The sockets that the worker has, or is about to.
    load: AtomicUsize,
    waker: Waker,
}

/// What a worker should look at.
#[derive(Clone, Copy)]
pub enum News {
    Mail = 1,
    Arrivals = 2,
    /// Time has passed or tenants have changed, so a login may have ceased to hold.
    Review = 4,
    Drain = 8,
    /// The console has changed a limit.
    Limits = 16,
}

/// Something for one connection.
pub enum Mail {
    Kill,
    /// Its session has news.
    Wake,
    /// It has fallen too far behind its messages.
    Backlog,
    /// The gateway's answer to the question put at `asked`. An error is the text to send.
    Login {
        asked: Instant,
        result: Result<(Arc<Tenant>, Grant), String>,
    },
}

/// A connection from the gateway.
pub struct Arrival {
    pub socket: OwnedFd,
    pub guest: Guest,
}

pub enum Guest {
    /// With its tenant, or the reason to turn it away.
    Client(Box<Handoff>, Result<Arc<Tenant>, Refusal>),
    Probe(Port),
}

impl Mailbox {
    pub fn new(waker: Waker) -> (Arc<Self>, Receiver<Arrival>) {
        let (arrivals, receiver) = sync_channel(MAX_ARRIVALS);
        let mailbox = Self {
            news: AtomicU8::new(0),
            mail: Mutex::default(),
            arrivals,
            load: AtomicUsize::new(0),
            waker,
        };
        (Arc::new(mailbox), receiver)
    }

    pub fn announce(&self, news: News) {
        self.news.fetch_or(news as u8, Release);
        self.waker.wake();
    }

    /// Whether the worker has yet to take news of this kind.
    pub fn has_unread(&self, news: News) -> bool {
        self.news.load(Relaxed) & news as u8 != 0
    }

    /// Waits while the queue is full. If the worker has drained already, the socket is closed.
    pub fn deliver(&self, arrival: Arrival) {
        self.load.fetch_add(1, Relaxed);
        if self.arrivals.send(arrival).is_ok() {
            self.announce(News::Arrivals);
        }
    }

    pub fn load(&self) -> usize {
        self.load.load(Relaxed)
    }

    /// Notes that a delivered socket is closed.
    pub fn unload(&self) {
        self.load.fetch_sub(1, Relaxed);
    }

    /// Takes the news, as a test for each kind. Without any, this writes nothing.
    #[inline]
    pub fn take_news(&self) -> Option<impl Fn(News) -> bool + use<>> {
        (self.news.load(Acquire) != 0).then(|| {
            let set = self.news.swap(0, AcqRel);
            move |news| set & news as u8 != 0
        })
    }

    pub fn take_mail(&self) -> Vec<(SocketId, Mail)> {
        mem::take(&mut self.mail.lock())
    }
}

/// Reaches one connection from any thread. Mail for one that has closed is dropped.
#[derive(Clone)]
pub struct Address {
    pub mailbox: Arc<Mailbox>,
    pub socket: SocketId,
}

impl Address {
    pub fn post(&self, mail: Mail) {
        self.mailbox.mail.lock().push((self.socket, mail));
        self.mailbox.announce(News::Mail);
    }
}
