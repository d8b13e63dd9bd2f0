//! Policies as their papers define them, for objects of one size and with no overhead.

use std::collections::{BTreeMap, HashMap, VecDeque};

/// Keys in the order of their last insertion.
#[derive(Default)]
struct Line {
    places: HashMap<u64, u64>,
    keys: BTreeMap<u64, u64>,
    inserted: u64,
}

impl Line {
    fn remove(&mut self, key: u64) -> bool {
        self.places.remove(&key).inspect(|place| _ = self.keys.remove(place)).is_some()
    }

    /// Adds a key that is not there, and drops the oldest if that makes more than `capacity`.
    fn push(&mut self, key: u64, capacity: usize) {
        self.inserted += 1;
        self.places.insert(key, self.inserted);
        self.keys.insert(self.inserted, key);
        if self.keys.len() > capacity
            && let Some((_, oldest)) = self.keys.pop_first()
        {
            self.places.remove(&oldest);
        }
    }
}

pub fn lru(requests: &[u64], capacity: usize) -> f64 {
    let mut line = Line::default();
    miss_ratio(requests, |key| {
        let is_hit = line.remove(key);
        line.push(key, capacity);
        is_hit
    })
}

/// With libCacheSim's parameters: a tenth is small, nine tenths as many ghosts, and two hits promote.
pub fn s3fifo(requests: &[u64], capacity: usize) -> f64 {
    let (mut small, mut main) = (VecDeque::new(), VecDeque::new());
    let (mut hits, mut ghosts) = (HashMap::<u64, u8>::new(), Line::default());
    let (small_size, mut has_evicted) = (capacity / 10, false);
    miss_ratio(requests, |key| {
        if let Some(hits) = hits.get_mut(&key) {
            *hits = (*hits + 1).min(3);
            return true;
        }
        let is_back = ghosts.remove(key);
        let mut from_main = main.len() > capacity - small_size;
        while hits.len() >= capacity {
            has_evicted = true;
            from_main |= small.is_empty();
            let queue = if from_main { &mut main } else { &mut small };
            let victim = queue.pop_front().expect("the cache is full");
            match (from_main, hits.remove(&victim).unwrap_or(0)) {
                (true, 0) => {}
                (false, 0 | 1) => ghosts.push(victim, capacity * 9 / 10),
                (_, count) => {
                    hits.insert(victim, if from_main { count - 1 } else { 0 });
                    main.push_back(victim);
                }
            }
        }
        let is_warming = !has_evicted && small.len() >= small_size;
        if is_back || is_warming { &mut main } else { &mut small }.push_back(key);
        hits.insert(key, 0);
        false
    })
}

fn miss_ratio(requests: &[u64], mut is_hit: impl FnMut(u64) -> bool) -> f64 {
    requests.iter().filter(|&&key| !is_hit(key)).count() as f64 / requests.len() as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lru_evicts_the_key_that_was_used_longest_ago() {
        assert_eq!(lru(&[1, 2, 1, 3, 1, 2, 1, 3], 2), 5.0 / 8.0);
    }

    #[test]
    fn a_scan_costs_lru_its_hot_keys_and_not_s3fifo() {
        let hot = || (0..50).cycle().take(150);
        let requests = Vec::from_iter(hot().chain(1000..1700).chain(hot()));
        assert_eq!(lru(&requests, 100), 0.8);
        assert_eq!(s3fifo(&requests, 100), 0.75);
    }
}
