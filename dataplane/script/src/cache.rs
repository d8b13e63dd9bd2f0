//! The scripts that one tenant has sent.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use parking_lot::RwLock;

use crate::{Digest, Script};

/// Bounded in size. When it is full the oldest scripts go, and their clients send them again
/// after `NOSCRIPT`.
#[derive(Default)]
pub struct Cache(RwLock<Shelves>);

/// How firmly a script is kept. One never displaces a script that is kept more firmly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Keep {
    Loosely,
    Firmly,
}

#[derive(Default)]
struct Shelves {
    scripts: HashMap<Digest, (Arc<Script>, Keep)>,
    /// For each [`Keep`], oldest first. A script that was moved up is still listed below.
    order: [VecDeque<Digest>; 2],
    size: usize,
}

impl Cache {
    /// The most bytes of compiled scripts.
    pub const CAPACITY: usize = 8 << 20;

    #[inline]
    pub fn get(&self, digest: &Digest) -> Option<Arc<Script>> {
        self.0.read().scripts.get(digest).map(|(script, _)| Arc::clone(script))
    }

    /// False if there is no room for it.
    pub fn insert(&self, script: &Arc<Script>, keep: Keep) -> bool {
        if self.0.read().scripts.get(&script.digest).is_some_and(|(_, kept)| *kept >= keep) {
            return true;
        }
        let shelves = &mut *self.0.write();
        match shelves.scripts.get_mut(&script.digest) {
            Some((_, kept)) if *kept >= keep => return true,
            Some((_, kept)) => *kept = keep,
            None => {
                if !shelves.make_room(script.size(), keep) {
                    return false;
                }
                shelves.size += script.size();
                shelves.scripts.insert(script.digest, (Arc::clone(script), keep));
            }
        }
        shelves.order[keep as usize].push_back(script.digest);
        true
    }

    pub fn clear(&self) {
        let scripts = std::mem::take(&mut *self.0.write());
        // Freed with the lock released.
        drop(scripts);
    }

    /// The number of scripts, and their size.
    pub fn usage(&self) -> (usize, usize) {
        let shelves = self.0.read();
        (shelves.scripts.len(), shelves.size)
    }
}

impl Shelves {
    fn make_room(&mut self, size: usize, keep: Keep) -> bool {
        let Some(allowed) = Cache::CAPACITY.checked_sub(size) else {
            return false;
        };
        for shelf in [Keep::Loosely, Keep::Firmly].into_iter().filter(|shelf| *shelf <= keep) {
            while self.size > allowed
                && let Some(oldest) = self.order[shelf as usize].pop_front()
            {
                if let Some((script, _)) = self.scripts.get(&oldest).filter(|it| it.1 == shelf) {
                    self.size -= script.size();
                    self.scripts.remove(&oldest);
                }
            }
        }
        self.size <= allowed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Four of these fill the cache.
    fn script(name: u8) -> Arc<Script> {
        let bytecode = vec![0; Cache::CAPACITY / 4 - 1024].into();
        Arc::new(Script {
            digest: Digest::of(&[name]),
            read_only: false,
            declares_writes: false,
            bytecode,
        })
    }

    fn held(cache: &Cache) -> Vec<u8> {
        (0..10).filter(|name| cache.get(&Digest::of(&[*name])).is_some()).collect()
    }

    #[test]
    fn the_oldest_of_the_loosely_kept_goes_first() {
        let cache = Cache::default();
        assert!(cache.insert(&script(0), Keep::Firmly));
        assert!((1..4).all(|name| cache.insert(&script(name), Keep::Loosely)));
        assert!(cache.insert(&script(1), Keep::Firmly));
        assert!(cache.insert(&script(4), Keep::Loosely));
        assert_eq!(held(&cache), [0, 1, 3, 4]);

        assert!((5..8).all(|name| cache.insert(&script(name), Keep::Firmly)));
        assert!(!cache.insert(&script(8), Keep::Loosely));
        assert_eq!(held(&cache), [1, 5, 6, 7]);
        assert_eq!(cache.usage(), (4, 4 * script(0).size()));
    }
}
