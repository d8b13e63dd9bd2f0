//! The Bloom filter that is asked before a tenant's disk index. Nobody waits to read or to set it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed, Ordering::SeqCst};

use arc_swap::ArcSwap;

use super::slots::Print;
use crate::memory::{Account, Charge};

/// When it is full. It then lets about 2% of absent keys through.
const BITS_PER_KEY: u64 = 10;
const LEAST_KEYS: u64 = 512;

pub(super) struct Filter(ArcSwap<Pair>);

struct Pair {
    current: Arc<Bloom>,
    /// While it is being filled, new keys go into both.
    next: Option<Arc<Bloom>>,
}

/// All the bits of a key are in one word.
pub(super) struct Bloom {
    words: Box<[AtomicU64]>,
    added: AtomicU64,
    _charge: Charge,
}

impl Filter {
    pub(super) fn new(account: &Arc<Account>) -> Self {
        Self(ArcSwap::from_pointee(Pair { current: Bloom::least(account), next: None }))
    }

    /// Under the lock of the key's shard, and before the key leaves memory.
    pub(super) fn add(&self, print: Print) {
        let pair = self.0.load();
        pair.current.add(print);
        pair.next.iter().for_each(|next| next.add(print));
    }

    /// Whether the key was on disk at no moment of `meanwhile`, which must agree.
    pub(super) fn rules_out(&self, print: Print, meanwhile: impl FnOnce() -> bool) -> bool {
        let pair = self.0.load();
        meanwhile() && !pair.current.has(print) && Arc::ptr_eq(&pair, &self.0.load())
    }

    /// Whether it is overfull, or far too large, for a tenant with so many keys on disk.
    pub(super) fn is_stale(&self, keys: u64) -> bool {
        let current = &self.0.load().current;
        let room = current.words.len() as u64 * 64 / BITS_PER_KEY;
        current.added.load(Relaxed) > room || room > 2 * keys + 2 * LEAST_KEYS
    }

    /// Replaces it by one that `fill` has given every key. One thread does this at a time.
    pub(super) fn rebuild(&self, keys: u64, account: &Arc<Account>, fill: impl FnOnce(&Bloom)) {
        let (current, next) = (self.0.load().current.clone(), Bloom::new(keys, account));
        self.0.store(Arc::new(Pair { current, next: Some(next.clone()) }));
        fill(&next);
        self.0.store(Arc::new(Pair { current: next, next: None }));
    }

    /// For a tenant that is gone, whose memory must come back to the last byte.
    pub(super) fn release(&self, account: &Arc<Account>) {
        self.0.store(Arc::new(Pair { current: Bloom::least(account), next: None }));
    }
}

impl Bloom {
    /// One word, which is not charged for.
    fn least(account: &Arc<Account>) -> Arc<Self> {
        let (words, added) = ([AtomicU64::new(0)].into(), AtomicU64::new(0));
        Arc::new(Self { words, added, _charge: Charge::force(account, 0) })
    }

    fn new(keys: u64, account: &Arc<Account>) -> Arc<Self> {
        let len = ((keys + keys / 2).max(LEAST_KEYS) * BITS_PER_KEY).div_ceil(64);
        let words = (0..len).map(|_| AtomicU64::new(0)).collect();
        Arc::new(Self { words, added: AtomicU64::new(0), _charge: Charge::force(account, len * 8) })
    }

    pub(super) fn add(&self, print: Print) {
        let (word, bits) = self.bits(print);
        word.fetch_or(bits, SeqCst);
        self.added.fetch_add(1, Relaxed);
    }

    fn has(&self, print: Print) -> bool {
        let (word, bits) = self.bits(print);
        word.load(SeqCst) & bits == bits
    }

    /// Words follow the order of prints, so a rebuild writes them in order.
    fn bits(&self, print: Print) -> (&AtomicU64, u64) {
        let word = (u128::from(print.0) * self.words.len() as u128) >> Print::BITS;
        let mixed = print.0.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 34;
        (
            &self.words[word as usize],
            (0..5).fold(0, |bits, at| bits | 1 << (mixed >> (6 * at) & 63)),
        )
    }
}
