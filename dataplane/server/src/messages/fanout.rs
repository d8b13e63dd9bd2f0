//! Hands one message to all who listen, in short steps.

use std::sync::Arc;

use larder_link::ids::ConnectionId;
use larder_protocol::glob::{self, Match};

use super::{Broker, Kind, Message, Name};
use crate::budget::{Budget, Work};

/// The subscribers that one step of a [`Fanout`] reaches, and about what each costs.
const PAGE: usize = 32;
const OFFER: Work = 500;

/// The work of one step of matching a pattern.
const MATCH_STEP: usize = 16 << 10;

/// A message's way to the listeners of its channel, and then to those of each pattern that matches.
pub struct Fanout {
    message: Arc<Message>,
    /// Whose listeners are being served, and the last of them so far.
    topic: Option<(Kind, Name)>,
    after: Option<ConnectionId>,
    /// The last pattern that was tried.
    pattern: Option<Name>,
    /// How far that has come, while it is undecided.
    matching: Option<Match>,
    pub reached: u64,
}

impl Fanout {
    pub(super) fn new(message: Message) -> Self {
        let topic = Some((Kind::Channel, Name::from(&*message.channel)));
        Self {
            message: Arc::new(message),
            topic,
            after: None,
            pattern: None,
            matching: None,
            reached: 0,
        }
    }

    /// Takes one short step. False once there is none left.
    pub fn advance(&mut self, broker: &Broker, max_backlog: usize, budget: &mut Budget) -> bool {
        let Some((kind, name)) = &self.topic else {
            return self.try_next_pattern(broker, budget);
        };
        let page = broker.listeners(*kind, name, self.after, PAGE);
        for subscriber in &page {
            self.reached += u64::from(subscriber.offer(*kind, name, &self.message, max_backlog));
            budget.charge(OFFER);
        }
        self.after = page.get(PAGE - 1).map(|last| last.client.id);
        if self.after.is_none() {
            self.topic = None;
        }
        true
    }

    fn try_next_pattern(&mut self, broker: &Broker, budget: &mut Budget) -> bool {
        if self.matching.is_none() {
            self.pattern = broker.next_pattern(self.pattern.as_deref());
        }
        let (Some(pattern), channel) = (&self.pattern, &self.message.channel) else {
            return false;
        };
        budget.charge_keys(1);
        budget.charge(glob::worst_case_steps(pattern.len(), channel.len()).min(MATCH_STEP) as Work);
        let mut progress = self.matching.take().unwrap_or_default();
        match progress.advance(pattern, channel, MATCH_STEP) {
            Some(true) => self.topic = Some((Kind::Pattern, Arc::clone(pattern))),
            Some(false) => {}
            None => self.matching = Some(progress),
        }
        true
    }
}
