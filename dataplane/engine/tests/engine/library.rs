//! The embedding API under threads and misuse. Its plain use is tested by its documentation.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Barrier, OnceLock};
use std::time::Duration;

use larder_engine::{Backend, Cache, Error, Handle, ManualClock, Policy, SetOptions};

use crate::support::MIB;

fn each_backend() -> impl Iterator<Item = Cache> {
    Backend::ALL.iter().map(|&backend| Cache::builder(16 * MIB).backend(backend).build().unwrap())
}

fn on_threads(count: usize, work: impl Fn(usize) + Sync) {
    let (work, start) = (&work, &Barrier::new(count));
    std::thread::scope(|scope| {
        for thread in 0..count {
            scope.spawn(move || {
                start.wait();
                work(thread);
            });
        }
    });
}

fn number(bytes: Option<&[u8]>) -> i64 {
    bytes.map_or(0, |bytes| i64::from_le_bytes(bytes.try_into().unwrap()))
}

#[test]
fn racing_updates_and_swaps_lose_nothing() {
    for cache in each_backend() {
        on_threads(4, |thread| {
            for _ in 0..5000 {
                if thread % 2 == 0 {
                    cache.update("count", |old| Some((number(old) + 1).to_le_bytes())).unwrap();
                    continue;
                }
                while {
                    let old = cache.get("count");
                    let new = (number(old.as_deref()) + 1).to_le_bytes();
                    !cache.compare_and_swap("count", old.as_deref(), Some(&new)).unwrap()
                } {}
            }
        });
        assert_eq!(number(cache.get("count").as_deref()), 20_000);
    }
}

#[test]
fn a_batch_is_never_seen_halfway() {
    for cache in each_backend() {
        on_threads(3, |thread| {
            for _ in 0..2000 {
                if thread == 0 {
                    assert!(cache.get("under way").is_none());
                    continue;
                }
                let batch = cache.batch(|cache| {
                    cache.set("under way", "")?;
                    let next = number(cache.get("count").as_deref()) + 1;
                    cache.set("count", next.to_le_bytes())?;
                    Ok(cache.remove("under way"))
                });
                assert!(batch.unwrap());
            }
        });
        assert_eq!(number(cache.get("count").as_deref()), 4000);
    }
}

#[test]
fn threads_that_miss_together_load_once() {
    let (cache, loads) = (Cache::builder(8 * MIB).build().unwrap(), AtomicU32::new(0));
    on_threads(4, |_| {
        for key in 0..500u32 {
            let load = || {
                loads.fetch_add(1, SeqCst);
                std::thread::yield_now();
                Ok::<_, ()>(key.to_be_bytes())
            };
            let found = cache.get_or_load(key.to_le_bytes(), SetOptions::new(), load).unwrap();
            assert_eq!(*found, key.to_be_bytes());
        }
    });
    assert_eq!(loads.into_inner(), 500);
}

#[test]
fn a_loaded_value_is_returned_even_if_it_cannot_be_stored() {
    let cache = Cache::builder(MIB).build().unwrap();
    let load = || Ok::<_, ()>(vec![7; 2 << 20]);
    let handle = cache.get_or_load("big", SetOptions::new().flags(3), load).unwrap();
    assert_eq!((handle.key(), handle.len(), handle.flags()), (b"big".to_vec(), 2 << 20, 3));
    assert!(cache.get("big").is_none());
}

#[test]
fn a_panic_in_the_users_code_leaves_the_cache_usable() {
    let cache = Cache::builder(MIB).on_removal(|key, _, _| assert!(key != b"key")).build().unwrap();
    let panics = |work: &dyn Fn()| assert!(catch_unwind(AssertUnwindSafe(work)).is_err());
    panics(&|| drop(cache.batch::<()>(|_| panic!("in a batch"))));
    panics(&|| drop(cache.update::<&str>("key", |_| panic!("in an update"))));
    panics(&|| drop(cache.get_or_load::<&str, ()>("key", SetOptions::new(), || panic!("loading"))));
    on_threads(1, |_| {
        assert!(cache.get_or_load("key", SetOptions::new(), || Ok::<_, ()>("value")).is_ok());
        (0..3000u32).for_each(|key| cache.set(key.to_le_bytes(), [0; 1000]).unwrap());
    });
    assert!(cache.get("key").is_none());
}

#[test]
fn the_callback_may_write_to_the_cache() {
    let slot = Arc::new(OnceLock::<Cache>::new());
    let inner = slot.clone();
    let builder = Cache::builder(MIB).on_removal(move |_, _, _| {
        inner.get().unwrap().update("gone", |old| Some((number(old) + 1).to_le_bytes())).unwrap();
    });
    let cache = slot.get_or_init(|| builder.build().unwrap());
    (0..5000u32).for_each(|key| cache.set(key.to_le_bytes(), [0; 1000]).unwrap());
    cache.maintain();
    assert!(number(cache.get("gone").as_deref()) > 3000);
}

#[test]
fn conditions_treat_an_expired_key_as_absent_and_updates_keep_the_ttl() {
    let clock = Arc::new(ManualClock::new());
    let cache = Cache::builder(MIB).clock(clock.clone()).build().unwrap();
    let brief = SetOptions::new().ttl(Duration::from_micros(1500)).flags(9);
    assert!(!cache.set_with("key", "a", brief.if_present()).unwrap());
    assert!(cache.set_with("key", "a", brief.if_absent()).unwrap());
    clock.advance(Duration::from_millis(1));
    assert!(cache.compare_and_swap("key", Some(b"a"), Some(b"b")).unwrap());
    assert_eq!(cache.get("key").map(|it| (it.to_vec(), it.flags())), Some((b"b".to_vec(), 9)));
    clock.advance(Duration::from_millis(1));
    assert!(!cache.set_with("key", "c", SetOptions::new().if_present()).unwrap());
    assert!(cache.set_with("key", "c", SetOptions::new().if_absent().ttl(Duration::MAX)).unwrap());
    assert_eq!(cache.update("key", |_| None::<&str>).unwrap(), None);
    assert!(!cache.remove("key"));
}

#[test]
fn keys_are_any_bytes_up_to_the_limit() {
    for cache in each_backend() {
        for len in [0, 1, 127, 128, 255, 256, 1024, 1025, 65_536] {
            let key: Vec<u8> = (0..len).map(|at| at as u8).collect();
            for value_len in [0, 255, 256, 8192, 8193, 100_000] {
                cache.set(&key, vec![len as u8; value_len]).unwrap();
                let found = cache.get(&key).unwrap();
                assert!(found.key() == key && *found == vec![len as u8; value_len]);
            }
        }
        assert!(matches!(cache.set(vec![0; 65_537], ""), Err(Error::KeyTooLong)));
        assert!(cache.get(vec![0; 65_537]).is_none());
    }
}

#[test]
fn a_scan_misses_no_key_while_the_index_grows() {
    let cache = Cache::builder(64 * MIB).policy(Policy::None).build().unwrap();
    (0..5000u32).for_each(|key| cache.set(key.to_le_bytes(), "old").unwrap());
    let (mut cursor, mut seen, mut fresh) = (0, std::collections::HashSet::new(), 5000u32..);
    loop {
        let (next, items) = cache.scan(cursor, 400);
        seen.extend(items.iter().filter(|item| ***item == *b"old").map(Handle::key));
        fresh.by_ref().take(300).for_each(|key| cache.set(key.to_le_bytes(), "new").unwrap());
        cursor = next;
        if cursor == 0 {
            break;
        }
    }
    assert_eq!(seen.len(), 5000);
    assert!(cache.stats().items > 10_000, "the index did not grow");
}

#[test]
fn bad_settings_are_refused_in_words() {
    let error = Cache::builder(1000).build().unwrap_err();
    assert_eq!(error.to_string(), "a cache needs at least 1 MiB of memory");
    assert!(matches!(Cache::builder(u64::MAX).build(), Err(Error::System(_))));
    assert_eq!("SLAB".parse(), Ok(Backend::Slab));
    let error = "disk".parse::<Backend>().unwrap_err();
    assert_eq!(error.to_string(), "\"disk\" is not a backend; choose from segment, slab, heap");
}

#[test]
fn the_callback_may_load_a_key_that_another_thread_is_loading() {
    let (slot, clock) = (Arc::new(OnceLock::<Cache>::new()), Arc::new(ManualClock::new()));
    let (inner, (refreshed, was_refreshed)) = (slot.clone(), std::sync::mpsc::channel());
    let builder = Cache::builder(MIB).clock(clock.clone()).on_removal(move |key, _, _| {
        let loaded =
            inner.get().unwrap().get_or_load(key, SetOptions::new(), || Ok::<_, ()>("new"));
        refreshed.send(loaded.is_ok()).unwrap();
    });
    let cache = slot.get_or_init(|| builder.build().unwrap());
    let load = || {
        cache.set_with("key", "old", SetOptions::new().ttl(Duration::from_secs(1))).unwrap();
        clock.advance(Duration::from_secs(1));
        was_refreshed.recv_timeout(Duration::from_secs(60)).map(|_| "slow")
    };
    assert_eq!(&*cache.get_or_load("key", SetOptions::new(), load).unwrap(), b"new");
}

#[test]
fn an_update_that_cannot_fit_beside_its_old_value_evicts_nothing() {
    let cache = Cache::builder(8 * MIB).build().unwrap();
    cache.set("large", vec![1; 5 << 20]).unwrap();
    let outcome = cache.update("large", |_| Some(vec![2; 5 << 20]));
    assert!(matches!(outcome, Err(Error::ValueTooLarge)));
    assert_eq!(cache.get("large").unwrap()[0], 1);
}

#[test]
fn memory_comes_back_when_many_handles_are_dropped() {
    let cache = Cache::builder(8 * MIB).backend(Backend::Heap).build().unwrap();
    (0..5000u32).for_each(|key| cache.set(key.to_le_bytes(), "value").unwrap());
    let handles = Vec::from_iter((0..5000u32).map(|key| cache.get(key.to_le_bytes())));
    cache.clear();
    cache.maintain();
    drop(handles);
    cache.maintain();
    assert!(cache.stats().memory_bytes < 64 << 10);
}
