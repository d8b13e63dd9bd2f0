//! What a connection's commands leave behind for its later ones.

use larder_engine::internal::{Blob, Db, Exclusive};
use larder_protocol::resp::Version;

use super::pushes::Listener;
use super::table::Spec;
use super::transaction::Transaction;
use crate::clients::Activity;
use crate::tracking::Tracker;

#[derive(Default)]
pub struct State {
    pub version: Version,
    pub db: Db,
    pub reply_mode: ReplyMode,
    /// True from `RESET` until the next login.
    pub logged_out: bool,
    /// A good login does not clear it, or one token would buy endless guesses at others.
    pub failed_logins: u32,
    /// What the gateway said to the login that is suspended.
    pub login_answer: Option<Result<(), String>>,
    /// The value of the command at hand, in place of its empty argument.
    pub landed: Option<Blob>,
    /// The tenant's gate, while a command of this connection has it closed.
    pub gate: Option<Exclusive>,
    pub listener: Option<Box<Listener>>,
    pub tracker: Option<Box<Tracker>>,
    pub transaction: Transaction,
    /// The memory that the command at hand holds for its reply, outside the spool.
    pub gathered: usize,
    /// The number of the latest command's row.
    pub latest: u16,
}

impl State {
    /// RESP2 cannot tell a message from a reply, so a subscriber may do little else. That does not
    /// hold for a script, which has the gate, and reads RESP2 whatever its connection speaks.
    #[inline]
    pub fn only_listens(&self) -> bool {
        self.listener.is_some() && self.version == Version::Resp2 && self.gate.is_none()
    }

    /// `CLIENT CACHING` lasts for one command that is not `CLIENT`, or for one transaction.
    #[cold]
    pub fn end_caching(&mut self, spec: &Spec) {
        if let Some(tracker) = &mut self.tracker {
            tracker.is_exception &= self.transaction.is_open() || spec.name.starts_with("client|");
        }
    }

    #[inline]
    pub fn activity(&self) -> Activity {
        Activity {
            command: self.latest,
            db: self.db.index() as u8,
            protocol: self.version.number(),
            queued: self.transaction.queue.as_ref().map(|queue| queue.len() as u32),
        }
    }
}

/// What `CLIENT REPLY` has asked for. Only `On` lets a reply out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ReplyMode {
    #[default]
    On,
    Off,
    SkipNext,
    SkipThis,
}

impl ReplyMode {
    /// The mode for the command after the one that has just ended.
    pub fn next(self) -> Self {
        match self {
            Self::On | Self::SkipThis => Self::On,
            Self::SkipNext => Self::SkipThis,
            Self::Off => Self::Off,
        }
    }
}
