//! A value for every key, in fixed memory. Two keys may share one, but nobody can choose to.

use std::hash::{BuildHasher, Hash, RandomState};

const SLOTS: usize = 4096;

pub struct Slots<T> {
    hasher: RandomState,
    slots: Box<[T]>,
}

impl<T: Default> Default for Slots<T> {
    fn default() -> Self {
        Self { hasher: RandomState::new(), slots: (0..SLOTS).map(|_| T::default()).collect() }
    }
}

impl<T> Slots<T> {
    pub fn of(&self, key: impl Hash) -> &T {
        &self.slots[self.hash(key) as usize % SLOTS]
    }

    pub fn hash(&self, key: impl Hash) -> u64 {
        self.hasher.hash_one(key)
    }
}
