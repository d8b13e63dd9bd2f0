//! Bounds the requests that one tenant has buffered on one worker.
//!
//! Every connection may buffer [`FREE`] bytes. Those that need more draw on [`SHARED`]. If that
//! were all, a few half-received values could fill it and wait for each other for ever. So when it
//! is full, one connection at a time has the right of way and goes on, up to its own bound.
//!
//! All rooms draw on one [`Commons`], so that many tenants together are bounded too. Most of it is
//! kept for those who have a right of way.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

pub const FREE: usize = 128 << 10;
const SHARED: usize = 32 << 20;
/// The right of way passes on when its holder has been served down to this. It is what one poll
/// can deliver, so a client that sends large values back to back gets below it after each.
const HANDOVER: usize = 4 << 20;

/// The requests that the whole process has buffered, beyond what is free.
pub struct Commons {
    size: usize,
    used: AtomicUsize,
}

impl Commons {
    pub fn new(cache_memory: u64) -> Self {
        Self { size: SHARED + (cache_memory / 32) as usize, used: AtomicUsize::new(0) }
    }
}

pub struct Room<C> {
    commons: Arc<Commons>,
    used: usize,
    right_of_way: Option<C>,
    waiting: VecDeque<C>,
}

impl<C: Copy + PartialEq> Room<C> {
    pub fn new(commons: Arc<Commons>) -> Self {
        Self { commons, used: 0, right_of_way: None, waiting: VecDeque::new() }
    }

    /// Notes that a connection's claim has changed. Those that may now go on join `admitted`.
    pub fn resize(&mut self, connection: C, before: usize, after: usize, admitted: &mut Vec<C>) {
        self.used = self.used + after - before;
        self.commons.used.fetch_add(after.wrapping_sub(before), Relaxed);
        if after >= before {
            return;
        }
        self.waiting.retain(|&waiting| waiting != connection);
        if self.has_space() {
            self.right_of_way = None;
            admitted.extend(self.waiting.drain(..));
        } else if self.right_of_way == Some(connection) && after < HANDOVER {
            self.right_of_way = self.waiting.pop_front();
            admitted.extend(self.right_of_way);
        }
    }

    /// Whether a connection that has a claim may receive more. If not, it waits to be admitted.
    pub fn admits(&mut self, connection: C) -> bool {
        if self.has_space() || *self.right_of_way.get_or_insert(connection) == connection {
            return true;
        }
        if !self.waiting.contains(&connection) {
            self.waiting.push_back(connection);
        }
        false
    }

    /// Whether requests may be taken in that cannot be served yet. No room gets the last of the
    /// commons, so a client that never reads leaves some for other tenants.
    pub fn may_read_ahead(&self) -> bool {
        self.used < 8 * self.commons.size.saturating_sub(self.commons.used.load(Relaxed))
    }

    fn has_space(&self) -> bool {
        self.used < SHARED && self.commons.used.load(Relaxed) < self.commons.size / 4
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_room_lets_connections_finish_one_at_a_time() {
        let (mut room, mut admitted) = (Room::new(Arc::new(Commons::new(1 << 40))), Vec::new());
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

    #[test]
    fn tenants_that_never_read_share_the_commons_and_each_leaves_some() {
        let (commons, mut admitted) = (Arc::new(Commons::new(0)), Vec::new());
        let taken = [(); 200].map(|()| {
            let mut room = Room::new(Arc::clone(&commons));
            while room.may_read_ahead() && room.admits(0) {
                room.resize(0, room.used, room.used + 1024, &mut admitted);
            }
            room.used
        });
        assert!(taken[0] > SHARED / 2 && taken[1] > 2 << 20, "{taken:?}");
        assert!(taken.iter().sum::<usize>() <= SHARED);
        assert!(Room::new(commons).admits(0), "a command under way cannot be finished");
    }
}
