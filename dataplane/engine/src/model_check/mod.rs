//! Runs small races under thousands of schedules, with tables of 16 or 32 slots and with freed
//! memory overwritten. Shuttle explores interleavings; it does not model weak memory orderings.

mod index;
mod reuse;
pub(crate) mod sync;

use std::sync::Arc;

use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::thread::JoinHandle;
use shuttle::{Config, FailurePersistence, MaxSteps, Runner};

use crate::access::{Access, WriteError};
use crate::config::{EngineConfig, HugePages, TenantConfig};
use crate::engine::Engine;
use crate::entry::Entry;
use crate::key::{Db, Key};
use crate::tenant::Tenant;
use crate::value::{Meta, Value};

/// How many forced switches a prioritised schedule has.
const DEPTH: usize = 4;

#[derive(Clone)]
struct World {
    engine: Engine,
    tenant: Tenant,
}

/// Runs `race` under random schedules, and as many that let one thread run far ahead.
fn explore(schedules: usize, race: impl Fn() + Send + Sync + 'static) {
    let seed = std::env::var("LARDER_TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("LARDER_TEST_SEED={seed}");
    let mut config = Config::new();
    (config.stack_size, config.max_steps) = (1 << 20, MaxSteps::FailAfter(2_000_000));
    config.failure_persistence = FailurePersistence::None;
    let race = Arc::new(race);
    let again = race.clone();
    sync::CHECKING.set(true);
    Runner::new(RandomScheduler::new_from_seed(seed, schedules), config.clone())
        .run(move || race());
    Runner::new(PctScheduler::new_from_seed(seed, DEPTH, schedules), config).run(move || again());
    sync::CHECKING.set(false);
}

/// Runs set-up or a final check without switches, which would only dilute the schedules.
fn undisturbed<T>(work: impl FnOnce() -> T) -> T {
    sync::CHECKING.set(false);
    let done = work();
    sync::CHECKING.set(true);
    done
}

impl World {
    /// Each schedule gets another hash key, and so other collisions.
    fn new(config: TenantConfig, fill: impl FnOnce(&Self)) -> Self {
        use shuttle::rand::RngCore;
        let engine = EngineConfig {
            memory: 4 << 20,
            threads: 2,
            huge_pages: HugePages::Off,
            background: false,
            seed: Some(shuttle::rand::thread_rng().next_u64()),
            ..EngineConfig::default()
        };
        undisturbed(|| {
            let engine = Engine::new(engine).unwrap();
            let world = Self { tenant: engine.add_tenant(config), engine };
            fill(&world);
            world
        })
    }

    fn spawn<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> JoinHandle<T> {
        let world = self.clone();
        shuttle::thread::spawn(move || work(&world))
    }

    /// Tries until the gate is open and `attempt` gives something.
    fn until<T>(&self, mut attempt: impl FnMut(&mut Access<'_>) -> Option<T>) -> T {
        let mut local = self.engine.local();
        loop {
            match local.enter(&self.tenant, None).and_then(|mut access| attempt(&mut access)) {
                Some(done) => return done,
                None => sync::yield_now(),
            }
        }
    }

    /// The value is `len` times the version.
    fn set(&self, number: u8, version: u8, len: usize) {
        let value = vec![version; len];
        self.until(|access| {
            match access.set(&key(access, number), Value::Bytes(&value), Meta::default()) {
                Err(WriteError::Busy) => None,
                outcome => Some(outcome),
            }
        })
        .unwrap();
    }

    fn get(&self, number: u8) -> Option<u8> {
        self.until(|access| Some(access.get(&key(access, number)).map(|it| version(it, number))))
    }

    fn remove(&self, number: u8) -> bool {
        self.until(|access| Some(access.remove(&key(access, number)).is_some()))
    }

    fn tidy(&self) {
        while self.until(|access| Some(access.tidy())) {}
    }

    /// Checks that the count of keys is right, and that all memory comes back.
    fn finish(self) {
        undisturbed(|| {
            let present = (0..=u8::MAX).filter(|&number| self.get(number).is_some()).count();
            assert_eq!(self.tenant.stats().items, present as u64);
            self.engine.remove_tenant(&self.tenant);
            self.engine.maintain();
            assert_eq!(self.engine.memory_used(), 0);
            drop(self);
        });
    }
}

fn key(access: &Access<'_>, number: u8) -> Key<'static> {
    static NUMBERS: std::sync::LazyLock<Vec<u8>> = std::sync::LazyLock::new(|| (0..=255).collect());
    access.key(Db::default(), std::slice::from_ref(&NUMBERS[usize::from(number)]))
}

/// Fails if the item's memory has been freed or used again.
fn version(entry: Entry<'_>, number: u8) -> u8 {
    assert_eq!(*entry.key(), [number]);
    let bytes = entry.bytes().unwrap();
    assert!(bytes[0] != crate::memory::POISON && bytes == vec![bytes[0]; bytes.len()]);
    bytes[0]
}
