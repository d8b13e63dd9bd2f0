//! Writes the messages that wait for a subscribed connection, between its replies.

use larder_engine::internal::Value;
use larder_protocol::resp::{Reply, Version};

use super::runner::Conversation;
use crate::budget::Budget;
use crate::messages::{Delivery, Subscription};
use crate::replies::Replies;
use crate::session::Turn;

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
        let is_mid_command =
            self.mid_reply || self.progress.has_task() || self.state.gate.is_some();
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
        Value::Object(_) => unreachable!("a message is a string"),
    }
    Reply::new(replies.buffer(), version).bulk_end();
    budget.charge_keys(1);
}
