//! Threads write, read and move the clock under memory pressure, while a model says what they
//! may see. Each key has one writer, which numbers its writes, so the model needs no lock.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use larder_engine::{Backend, Cache, Clock, Error, ManualClock, Policy, Reason, SetOptions};

use crate::support::{MIB, pairs, seed};

const LIMIT: u64 = 4 * MIB;
const THREADS: usize = 3;
const KEYS: usize = 30_000;
const STEPS: usize = 40_000;

/// One write. Its value says which, and is filled with a byte that follows from that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Write {
    key: usize,
    version: u64,
    /// The item cannot expire before this.
    earliest: u64,
}

struct Model {
    cache: Cache,
    clock: Arc<ManualClock>,
    /// By key: the last write or removal that was begun, and the last that was acknowledged.
    begun: Vec<AtomicU64>,
    done: Vec<AtomicU64>,
    removals: Arc<Mutex<HashMap<Write, Reason>>>,
    evicts: bool,
}

/// What one thread knows of its own keys.
#[derive(Default)]
struct Own {
    stored: HashMap<usize, Write>,
    /// Acknowledged writes that were then found missing.
    lost: Vec<Write>,
}

fn name(key: usize) -> String {
    let padding = if key.is_multiple_of(500) { 2000 } else { key % 7 * 4 };
    format!("{key}:{:k<padding$}", "")
}

impl Write {
    fn encode(self, len: usize) -> Vec<u8> {
        let mut value =
            [self.key as u64, self.version, self.earliest].map(u64::to_le_bytes).concat();
        value.resize(value.len() + len, self.filler(len));
        value
    }

    fn decode(key: &[u8], value: &[u8]) -> Self {
        let word = |at: usize| u64::from_le_bytes(value[at * 8..][..8].try_into().unwrap());
        let write = Self { key: word(0) as usize, version: word(1), earliest: word(2) };
        assert_eq!(key, name(write.key).as_bytes(), "the value of another key");
        let rest = &value[24..];
        assert!(rest == vec![write.filler(rest.len()); rest.len()], "{write:?} is torn");
        write
    }

    fn filler(self, len: usize) -> u8 {
        (self.key as u64 + self.version * 31 + len as u64) as u8
    }
}

impl Model {
    fn new(backend: Backend, policy: Policy, pack_keys: bool) -> Self {
        let (clock, removals) =
            (Arc::new(ManualClock::new()), Arc::<Mutex<HashMap<_, _>>>::default());
        let (log, time) = (removals.clone(), clock.clone());
        let builder = Cache::builder(LIMIT).backend(backend).policy(policy).pack_keys(pack_keys);
        let builder = builder.clock(clock.clone()).on_removal(move |key, value, reason| {
            // A failure here poisons the lock, which fails the test.
            let mut log = log.lock().unwrap();
            let write = Write::decode(key, value);
            assert!(reason != Reason::Expired || write.earliest <= time.now_millis());
            assert_eq!(log.insert(write, reason), None, "{write:?} went twice");
        });
        let zeros = || (0..KEYS).map(|_| AtomicU64::new(0)).collect();
        let (cache, evicts) = (builder.build().unwrap(), policy != Policy::None);
        Self { cache, clock, begun: zeros(), done: zeros(), removals, evicts }
    }

    fn run(&self, thread: usize, mut random: fastrand::Rng) -> Own {
        let (mut own, mut held) = (Own::default(), Vec::new());
        for step in 0..STEPS {
            // More and more keys come into use, so that the index grows; low ones are hot.
            let reach = 100 + (KEYS - 100) * step / STEPS;
            let any = (random.f64().powi(3) * reach as f64) as usize;
            let mine = any / THREADS * THREADS + thread;
            match random.u32(..1000) {
                0..450 => self.set(&mut own, mine, step, &mut random),
                450..480 => self.remove(&mut own, mine),
                480..600 => self.read_own(&mut own, mine),
                600..985 => drop(self.read(any)),
                985..990 => held.extend(self.cache.get(name(any)).map(|it| (it.to_vec(), it))),
                _ => self.clock.advance(Duration::from_millis(random.u64(..40))),
            }
            if held.len() > 10 {
                let (copy, handle) = held.remove(0);
                assert!(copy == *handle, "a value changed under its handle");
            }
            if step % 16 == 0 {
                assert!(self.cache.stats().memory_bytes <= LIMIT);
            }
        }
        own
    }

    fn set(&self, own: &mut Own, key: usize, step: usize, random: &mut fastrand::Rng) {
        let len = match random.u32(..200) {
            0 => random.usize(8000..60_000),
            _ if step > STEPS * 2 / 3 => random.usize(..1500),
            _ => random.usize(..200),
        };
        let longest = 1 << random.u32(1..20);
        let ttl = (random.u8(..3) == 0).then(|| random.u64(1..longest));
        let earliest = ttl.map_or(u64::MAX, |ttl| self.clock.now_millis() + ttl);
        let write = Write { key, version: self.begun[key].fetch_add(1, SeqCst) + 1, earliest };
        let options = SetOptions::new().flags(if key.is_multiple_of(3) { key as u32 } else { 0 });
        let options = ttl.map_or(options, |ttl| options.ttl(Duration::from_millis(ttl)));
        match self.cache.set_with(name(key), write.encode(len), options) {
            Ok(stored) => assert!(stored),
            Err(Error::Full) if !self.evicts => return,
            Err(error) => panic!("{error}"),
        }
        self.done[key].store(write.version, SeqCst);
        own.stored.insert(key, write);
    }

    fn remove(&self, own: &mut Own, key: usize) {
        let version = self.begun[key].fetch_add(1, SeqCst) + 1;
        match (self.cache.remove(name(key)), own.stored.remove(&key)) {
            (false, Some(write)) => own.lost.push(write),
            (removed, expected) => assert_eq!(removed, expected.is_some()),
        }
        self.done[key].store(version, SeqCst);
    }

    fn read_own(&self, own: &mut Own, key: usize) {
        match self.read(key) {
            None => own.lost.extend(own.stored.remove(&key)),
            found => assert_eq!(found.as_ref(), own.stored.get(&key)),
        }
    }

    fn read(&self, key: usize) -> Option<Write> {
        let (oldest, before) = (self.done[key].load(SeqCst), self.clock.now_millis());
        let handle = self.cache.get(name(key))?;
        let write = Write::decode(name(key).as_bytes(), &handle);
        assert!(write.version >= oldest, "{write:?} is older than {oldest}");
        assert!(write.version <= self.begun[key].load(SeqCst));
        assert_eq!(handle.flags(), if key.is_multiple_of(3) { key as u32 } else { 0 });
        let expires = handle.expires_at().map(|at| at.duration_since(std::time::UNIX_EPOCH));
        let expires = expires.map_or(u64::MAX, |at| at.unwrap().as_millis() as u64);
        assert!(expires >= write.earliest && expires > before, "{write:?} has expired");
        Some(write)
    }

    fn check_at_rest(&self, mut owns: Vec<Own>) {
        self.clock.advance(Duration::from_secs(1000));
        self.cache.maintain();
        for (thread, own) in owns.iter_mut().enumerate() {
            (thread..KEYS).step_by(THREADS).for_each(|key| self.read_own(own, key));
        }
        let stored: HashSet<_> = owns.iter().flat_map(|own| own.stored.values().copied()).collect();
        let (mut cursor, mut scanned) = (0, HashSet::new());
        loop {
            let (next, items) = self.cache.scan(cursor, 500);
            scanned.extend(items.iter().map(|item| Write::decode(&item.key(), item)));
            cursor = next;
            if cursor == 0 {
                break;
            }
        }
        assert!(scanned == stored);
        let (stats, removals) = (self.cache.stats(), self.removals.lock().unwrap());
        assert_eq!(stats.items, stored.len() as u64);
        for write in owns.iter().flat_map(|own| &own.lost) {
            assert!(removals.contains_key(write), "{write:?} was lost without a word");
        }
        let count = |reason| removals.values().filter(|&&it| it == reason).count() as u64;
        assert_eq!(stats.evictions, count(Reason::Evicted));
        assert_eq!(stats.expirations, count(Reason::Expired));
        assert!(stats.expirations > 0);
        assert_eq!(stats.evictions > 0, self.evicts);
    }
}

fn check(backend: Backend) {
    let mut random = fastrand::Rng::with_seed(seed());
    for (_, policy) in pairs().filter(|pair| pair.0 == backend) {
        println!("{backend} with {policy}");
        let model = &Model::new(backend, policy, random.bool());
        let owns = std::thread::scope(|scope| {
            let spawn = |thread| {
                let random = random.fork();
                scope.spawn(move || model.run(thread, random))
            };
            let threads: Vec<_> = (0..THREADS).map(spawn).collect();
            threads.into_iter().map(|thread| thread.join().unwrap()).collect()
        });
        model.check_at_rest(owns);
        model.cache.clear();
        model.cache.maintain();
        assert_eq!(model.cache.stats().items, 0);
    }
}

#[test]
fn segments_keep_the_promises() {
    check(Backend::Segment);
}

#[test]
fn slabs_keep_the_promises() {
    check(Backend::Slab);
}

#[test]
fn the_heap_keeps_the_promises() {
    check(Backend::Heap);
}
