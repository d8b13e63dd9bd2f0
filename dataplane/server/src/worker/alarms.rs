//! Deadlines of connections. Most have none, so nothing ever sweeps them all.

use std::collections::BTreeMap;
use std::time::Instant;

use larder_io::SocketId;

/// At most one for each socket. An alarm is never put off: it rings early, and its connection
/// sets another. So a busy connection does not touch the map.
#[derive(Default)]
pub struct Alarms {
    by_time: BTreeMap<(Instant, usize), SocketId>,
    by_slot: Vec<Option<Instant>>,
}

impl Alarms {
    /// Makes sure of a ring no later than `at`.
    pub fn set(&mut self, socket: SocketId, at: Instant) {
        let slot = socket.index();
        if self.by_slot.len() <= slot {
            self.by_slot.resize(slot + 1, None);
        }
        if self.by_slot[slot].is_none_or(|set| at < set) {
            self.clear(socket);
            self.by_slot[slot] = Some(at);
            self.by_time.insert((at, slot), socket);
        }
    }

    pub fn clear(&mut self, socket: SocketId) {
        let slot = socket.index();
        if let Some(at) = self.by_slot.get_mut(slot).and_then(Option::take) {
            self.by_time.remove(&(at, slot));
        }
    }

    #[inline]
    pub fn earliest(&self) -> Option<Instant> {
        self.by_time.first_key_value().map(|(&(at, _), _)| at)
    }

    #[inline]
    pub fn take_due(&mut self, now: Instant) -> Option<SocketId> {
        let due = self.by_time.first_entry().filter(|due| due.key().0 <= now)?;
        self.by_slot[due.key().1] = None;
        Some(due.remove())
    }
}
