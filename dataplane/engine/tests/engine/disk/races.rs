//! Writes, flushes and expiry beside demotion and promotion.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, RwLock};
use std::thread;
use std::time::Duration;

use larder_engine::{Backend, Clock, ManualClock, SetOptions};
use tempfile::tempdir;

use super::{builder, options, value};

const THREADS: u64 = 3;
const KEYS: usize = 1200;

/// Each thread has keys of its own, so it knows what each must hold, and no eviction is allowed.
#[test]
fn a_read_gives_exactly_the_last_write() {
    for &backend in Backend::ALL {
        let (folder, clock) = (tempdir().unwrap(), Arc::new(ManualClock::default()));
        let open = || {
            let options = options(folder.path()).promote_after(1).blob_size(30_000);
            builder(options).backend(backend).clock(clock.clone()).build().unwrap()
        };
        // Flushes and the clock move only between operations.
        let (cache, flushes) = (open(), RwLock::new(0));
        let work = |thread: u64| {
            let mut rng = fastrand::Rng::with_seed(thread);
            let mut model = vec![None::<(u64, usize, u64, u32)>; KEYS];
            for _ in 0..8000 {
                if rng.u16(..200) == 0 {
                    let mut flushes = flushes.write().unwrap();
                    clock.advance(Duration::from_millis(100));
                    if rng.u8(..40) == 0 {
                        cache.clear();
                        *flushes += 1;
                    }
                }
                let (at, flushes, now) =
                    (rng.usize(..KEYS), flushes.read().unwrap(), clock.now_millis());
                let key = format!("{thread}:{at}");
                model[at].take_if(|(_, _, expires, era)| *expires <= now || *era != *flushes);
                match rng.u8(..10) {
                    0 => assert_eq!(cache.remove(&key), model[at].take().is_some(), "{key}"),
                    1..6 => {
                        let len = [40, 4000, 6000, 12_000, 40_000][rng.usize(..9) % 5];
                        let (number, ttl) = (rng.u64(..), if rng.bool() { 1000 } else { 1 << 30 });
                        let options = SetOptions::new().ttl(Duration::from_millis(ttl));
                        cache.set_with(&key, value(number, len), options).unwrap();
                        model[at] = Some((number, len, now + ttl, *flushes));
                    }
                    _ => {
                        let expected = model[at].map(|(number, len, ..)| value(number, len));
                        assert!(
                            cache.get(&key).as_deref() == expected.as_deref(),
                            "{backend} {key}"
                        );
                    }
                }
            }
            model
        };
        let models = thread::scope(|scope| {
            let threads =
                Vec::from_iter((0..THREADS).map(|thread| scope.spawn(move || work(thread))));
            Vec::from_iter(threads.into_iter().map(|thread| thread.join().unwrap()))
        });
        assert_eq!(cache.stats().evictions, 0);
        cache.close().unwrap();

        let (cache, flushes) = (open(), flushes.into_inner().unwrap());
        assert!(cache.stats().items > 0);
        for (thread, model) in models.iter().enumerate() {
            for (at, state) in model.iter().enumerate() {
                let Some(found) = cache.get(format!("{thread}:{at}")) else { continue };
                let (number, len, expires, era) = state.unwrap();
                assert!(
                    *found == value(number, len) && expires > clock.now_millis() && era == flushes
                );
            }
        }
    }
}

#[test]
fn no_update_of_a_shared_key_is_lost_between_the_tiers() {
    let folder = tempdir().unwrap();
    let options = options(folder.path()).promote_after(1).blob_size(9000);
    let cache = builder(options).backend(Backend::Heap).policy(larder_engine::Policy::Random);
    let (cache, done, updates) =
        (cache.build().unwrap(), AtomicBool::new(false), AtomicU64::new(0));
    let number = |bytes: &[u8]| u64::from_le_bytes(bytes[..8].try_into().unwrap());
    // Every third value is a blob.
    let next = |old: Option<&[u8]>| {
        let count = old.map_or(0, number) + 1;
        Some(value(count, if count.is_multiple_of(3) { 9000 } else { 8000 }))
    };
    (0..4).for_each(|key| drop(cache.update([key], next)));
    thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                while !done.load(SeqCst) {
                    let key = [fastrand::u8(..4)];
                    let before = number(&cache.get(key).unwrap());
                    assert!(number(&cache.update(key, next).unwrap().unwrap()) > before);
                    if updates.fetch_add(1, SeqCst) > 4000 {
                        break;
                    }
                }
            });
        }
        super::fill(&cache, 0..6000, 8000);
        done.store(true, SeqCst);
    });
    assert_eq!(
        (0..4).map(|key| number(&cache.get([key]).unwrap())).sum::<u64>(),
        updates.into_inner() + 4
    );
}
