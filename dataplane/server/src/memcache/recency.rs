//! When memcache's clients last used a tenant's latest keys, for the flags `h` and `l` of `mg`.
//!
//! An item has no room for that. So a small table keeps it, in sets of four that drop their oldest.
//!
//! ```text
//! | seconds after the table was made, plus one: 31 | fetched: 1 | top of the key's hash: 32 |
//! ```

use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use larder_protocol::memcache::Past;

const SETS: usize = 2048;
const WAYS: usize = 4;
const TAG: u64 = u32::MAX as u64;
const FETCHED: u64 = 1 << 32;
const TIME_SHIFT: u32 = 33;

/// It takes no memory until it is used. A race loses at most one use.
#[derive(Default)]
pub struct Recency(OnceLock<Table>);

struct Table {
    /// In Unix milliseconds.
    made: u64,
    sets: Box<[[AtomicU64; WAYS]]>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    Store,
    Fetch,
    /// Leaves no trace.
    Peek,
}

impl Recency {
    /// Gives what was known before. A key that is not here has been idle for at least as long as
    /// the oldest of its set.
    #[inline]
    pub fn note(&self, hash: u64, now: u64, how: Use) -> Past {
        let new = || Table { made: now, sets: (0..SETS).map(|_| Default::default()).collect() };
        let Table { made, sets } = self.0.get_or_init(new);
        let (set, tag) = (&sets[hash as usize % SETS], hash >> 32);
        let words = set.each_ref().map(|word| word.load(Relaxed));
        let own = words.iter().position(|word| *word != 0 && word & TAG == tag);
        let way = own.or_else(|| (0..WAYS).min_by_key(|way| words[*way])).unwrap_or(0);

        let time = now.saturating_sub(*made) / 1000 + 1;
        let word = time << TIME_SHIFT | if how == Use::Fetch { FETCHED } else { 0 } | tag;
        if how != Use::Peek && word != words[way] {
            set[way].store(word, Relaxed);
        }
        Past {
            was_fetched: own.is_some() && words[way] & FETCHED != 0,
            idle: time.saturating_sub((words[way] >> TIME_SHIFT).max(1)),
        }
    }
}

#[test]
fn a_key_that_was_crowded_out_is_at_least_as_idle_as_the_oldest_that_stayed() {
    let recency = Recency::default();
    let note = |key: u64, second: u64, how| {
        let past = recency.note(key << 32, 1000 * second, how);
        (past.was_fetched, past.idle)
    };
    note(0, 100, Use::Store);
    assert_eq!(note(0, 103, Use::Peek), (false, 3));
    assert_eq!(note(0, 105, Use::Fetch), (false, 5));
    assert_eq!(note(0, 106, Use::Fetch), (true, 1));
    for key in 1..=4 {
        note(key, 110 + key, Use::Fetch);
    }
    assert_eq!(note(1, 120, Use::Peek), (true, 9));
    assert_eq!(note(0, 120, Use::Peek), (false, 9));
}
