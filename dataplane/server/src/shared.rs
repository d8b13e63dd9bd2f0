//! What all the threads of the dataplane share.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crate::directory::Directory;
use crate::logins::Logins;
use crate::mailbox::{Mailbox, News};
use crate::refusal::Refusal;
use crate::session::Server;
use crate::telemetry::Telemetry;
use crate::worker::room::Commons;

pub struct Shared {
    pub server: Server,
    pub directory: Directory,
    pub logins: Logins,
    pub commons: Arc<Commons>,
    /// The memory of the values that are being received straight into the cache.
    pub landing: AtomicUsize,
    pub telemetry: Telemetry,
    /// One for each worker.
    mailboxes: Vec<Arc<Mailbox>>,
    /// The connections that the limit on open files leaves room for.
    room: usize,
    draining: AtomicBool,
}

impl Shared {
    pub fn new(
        server: Server,
        directory: Directory,
        mailboxes: Vec<Arc<Mailbox>>,
        room: usize,
    ) -> Self {
        Self {
            commons: Arc::new(Commons::new(server.settings.cache.memory)),
            server,
            directory,
            logins: Logins::default(),
            landing: AtomicUsize::new(0),
            telemetry: Telemetry::new(mailboxes.len()),
            mailboxes,
            room,
            draining: AtomicBool::new(false),
        }
    }

    pub fn announce(&self, news: News) {
        for mailbox in &self.mailboxes {
            mailbox.announce(news);
        }
    }

    /// Does what the passing of time calls for.
    pub fn tick(&self) {
        self.announce(News::Review);
        self.telemetry.collect_keys();
        self.server.delayed_flushes.run_due(&self.directory);
    }

    /// Whether every worker has begun a round since the last tick.
    pub fn workers_are_turning(&self) -> bool {
        !self.mailboxes.iter().any(|mailbox| mailbox.has_unread(News::Review))
    }

    /// The connections of each worker.
    pub fn loads(&self) -> impl Iterator<Item = usize> {
        self.mailboxes.iter().map(|mailbox| mailbox.load())
    }

    pub fn least_loaded(&self) -> &Mailbox {
        let least = self.mailboxes.iter().min_by_key(|mailbox| mailbox.load());
        least.expect("there is at least one worker")
    }

    /// `limits.max_connections`, within the limit on open files.
    pub fn max_connections(&self) -> usize {
        self.server.live.limits().max_connections.map_or(self.room, |most| most.min(self.room))
    }

    /// Whether one more connection can be taken, beside the `promised` ones still on their way.
    pub fn check_room(&self, promised: usize) -> Result<(), Refusal> {
        let open: usize = self.loads().sum();
        if self.is_draining() {
            Err(Refusal::Draining)
        } else if open + promised >= self.max_connections() {
            Err(Refusal::Full)
        } else {
            Ok(())
        }
    }

    pub fn is_draining(&self) -> bool {
        self.draining.load(Relaxed)
    }

    pub fn drain(&self) {
        self.draining.store(true, Relaxed);
        self.announce(News::Drain);
    }
}
