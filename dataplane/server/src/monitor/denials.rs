//! The commands and logins that a tenant's connections were refused, for `ACL LOG`.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

const MAX_LEN: usize = 128;

/// A denial is counted with an earlier one like it, if that is no older than this.
const GROUPED: Duration = Duration::from_secs(60);

/// The latest is first.
#[derive(Default)]
pub struct Denials(pub VecDeque<Denial>);

#[derive(Clone)]
pub struct Denial {
    pub reason: &'static str,
    pub context: &'static str,
    pub command: &'static str,
    pub count: i64,
    /// When it last happened, and the connection's line of `CLIENT LIST` then.
    pub at: Instant,
    pub client: String,
}

impl Denials {
    pub fn add(&mut self, mut new: Denial) {
        let is_alike = |old: &Denial| {
            (old.reason, old.context, old.command) == (new.reason, new.context, new.command)
                && new.at.saturating_duration_since(old.at) <= GROUPED
        };
        let earlier = self.0.iter().position(is_alike).and_then(|at| self.0.remove(at));
        new.count += earlier.map_or(0, |earlier| earlier.count);
        self.0.truncate(MAX_LEN - 1);
        self.0.push_front(new);
    }
}
