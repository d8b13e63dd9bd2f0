//! Writes the messages and invalidations that wait for a connection, between its replies.

use larder_engine::internal::Value;
use larder_protocol::resp::{Reply, Version};

use super::runner::Conversation;
use crate::budget::Budget;
use crate::messages::{Delivery, Subscription};
use crate::replies::Replies;
use crate::session::Turn;
use crate::tracking::Event;

/// Where RESP2 gets its invalidations.
const INVALIDATIONS: &[u8] = b"__redis__:invalidate";

/// The state of a connection that has at least one subscription.
pub struct Listener {
    pub subscription: Subscription,
    /// The messages that go out before the next command. Later ones wait behind that command, or
    /// a busy channel would keep it from ever running.
    owed: Option<usize>,
}

impl Listener {
    pub fn new(subscription: Subscription) -> Self {
        Self { subscription, owed: None }
    }
}

impl Conversation {
    /// Starts a turn with the messages that are due. False if the turn was too short for them.
    #[cold]
    pub fn push_messages(&mut self, turn: &mut Turn) -> bool {
        // A login to another tenant ends the subscriptions.
        self.state.listener.take_if(|listener| !listener.subscription.is_with(&turn.tenant.broker));
        let is_mid_command = self.is_mid_command();
        let Some(listener) = self.state.listener.as_mut().filter(|_| !is_mid_command) else {
            return true;
        };
        let owed = listener.owed.get_or_insert_with(|| listener.subscription.waiting());
        let mut replies = Replies { output: turn.output, spool: &mut self.spool };
        while !replies.is_backed_up() && !turn.budget.is_spent() {
            let Some(delivery) = (*owed > 0).then(|| listener.subscription.take()).flatten() else {
                listener.owed = None;
                return true;
            };
            *owed -= 1;
            write(&delivery, &mut replies, self.state.version, turn.budget);
            replies.spool.drain(replies.output);
        }
        false
    }

    /// The same for invalidations. One that comes meanwhile waits behind the next command.
    #[cold]
    pub fn push_notices(&mut self, turn: &mut Turn) -> bool {
        if self.is_mid_command() {
            return true;
        }
        let (state, notices) = (&self.state, &turn.client.notices);
        let listener = state.listener.as_ref();
        let is_subscribed = listener.is_some_and(|it| it.subscription.has_channel(INVALIDATIONS));
        let owed = self.owed_notices.get_or_insert(notices.len());
        let mut replies = Replies { output: turn.output, spool: &mut self.spool };
        while !replies.is_backed_up() && !turn.budget.is_spent() {
            let Some(notice) = (*owed > 0).then(|| notices.take()).flatten() else {
                self.owed_notices = None;
                return true;
            };
            *owed -= 1;
            let can_hear = state.version == Version::Resp3 && !notice.needs_subscription;
            if notice.tenant == turn.tenant.id && (can_hear || is_subscribed) {
                write_event(&notice.event, Reply::new(replies.buffer(), state.version));
            }
            turn.budget.charge_keys(1);
        }
        false
    }

    fn is_mid_command(&self) -> bool {
        self.mid_reply || self.progress.has_task() || self.state.gate.is_some()
    }
}

fn write_event(event: &Event, mut reply: Reply<'_>) {
    match (event, reply.version()) {
        (Event::Broken(_), Version::Resp2) => return,
        (Event::Broken(id), Version::Resp3) => {
            reply.push(2);
            reply.bulk("tracking-redir-broken");
            return reply.integer(id.0.cast_signed());
        }
        (_, Version::Resp2) => {
            reply.push(3);
            reply.bulk("message");
            reply.bulk(INVALIDATIONS);
        }
        (_, Version::Resp3) => {
            reply.push(2);
            reply.bulk("invalidate");
        }
    }
    if let Event::Changed(key) = event {
        reply.array(1);
        reply.bulk(key);
    } else {
        reply.null();
    }
}

pub fn write(delivery: &Delivery, replies: &mut Replies, version: Version, budget: &mut Budget) {
    let message = &delivery.message;
    let mut reply = Reply::new(replies.buffer(), version);
    match &delivery.pattern {
        None => {
            reply.push(3);
            reply.bulk("message");
        }
        Some(pattern) => {
            reply.push(4);
            reply.bulk("pmessage");
            reply.bulk(pattern);
        }
    }
    reply.bulk(&message.channel);
    reply.bulk_header(message.payload_len());
    match message.payload() {
        Value::Bytes(bytes) => {
            reply.buffer().extend_from_slice(bytes);
            budget.charge_bytes(bytes.len());
        }
        Value::Blob(blob) => replies.blob(blob, 0..blob.len()),
        Value::Object(_) | Value::Far(_) => unreachable!("a message is a string in memory"),
    }
    Reply::new(replies.buffer(), version).bulk_end();
    budget.charge_keys(1);
}
