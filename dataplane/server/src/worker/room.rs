//! Bounds the requests that one tenant has buffered on one worker.
//!
//! Every connection may buffer [`FREE`] bytes. Those that need more draw on [`SHARED`]. If that
//! were all, a few half-received values could fill it and wait for each other for ever. So when it
//! is full, one connection at a time has the right of way and goes on, up to its own bound.

use std::collections::VecDeque;

pub const FREE: usize = 128 << 10;
const SHARED: usize = 32 << 20;
/// The right of way passes on when its holder has been served down to this. It is what one poll
/// can deliver, so a client that sends large values back to back gets below it after each.
const HANDOVER: usize = 4 << 20;

pub struct Room<C> {
    used: usize,
    right_of_way: Option<C>,
    waiting: VecDeque<C>,
}

impl<C: Copy + PartialEq> Room<C> {
    pub fn new() -> Self {
        Self { used: 0, right_of_way: None, waiting: VecDeque::new() }
    }

    /// Notes that a connection's claim has changed. Those that may now go on join `admitted`.
    pub fn resize(&mut self, connection: C, before: usize, after: usize, admitted: &mut Vec<C>) {
        self.used = self.used + after - before;
        if after >= before {
            return;
        }
        self.waiting.retain(|&waiting| waiting != connection);
        if self.used < SHARED {
            self.right_of_way = None;
            admitted.extend(self.waiting.drain(..));
        } else if self.right_of_way == Some(connection) && after < HANDOVER {
            self.right_of_way = self.waiting.pop_front();
            admitted.extend(self.right_of_way);
        }
    }

    /// Whether a connection that has a claim may receive more. If not, it waits to be admitted.
    pub fn admits(&mut self, connection: C) -> bool {
        if self.used < SHARED || *self.right_of_way.get_or_insert(connection) == connection {
            return true;
        }
        if !self.waiting.contains(&connection) {
            self.waiting.push_back(connection);
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_room_lets_connections_finish_one_at_a_time() {
        let (mut room, mut admitted) = (Room::new(), Vec::new());
        for connection in 0..4 {
            room.resize(connection, 0, SHARED / 2, &mut admitted);
        }
        assert_eq!([0, 1, 2, 3].map(|c| room.admits(c)), [true, false, false, false]);

        // The second leaves while it waits, and the first is served.
        room.resize(1, SHARED / 2, 0, &mut admitted);
        room.resize(0, SHARED / 2, FREE, &mut admitted);
        assert_eq!(admitted, [2]);
        assert_eq!([0, 2, 3].map(|c| room.admits(c)), [false, true, false]);

        room.resize(2, SHARED / 2, 0, &mut admitted);
        assert_eq!(admitted, [2, 3, 0]);
        assert!(room.admits(0) && room.admits(3));
    }
}
