//! What the operator may know of the dataplane.
//!
//! A worker writes only to memory of its own: its [`Meter`]s once a turn, and now and then a key to
//! its [`KeySampler`]. Other threads do the adding up.

mod hot_keys;
mod insight;
mod key_sampler;
mod meter;
mod sample;

use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use hot_keys::HotKeys;
pub use insight::answer;
pub use key_sampler::KeySampler;
use key_sampler::Tray;
pub use meter::{Counter, Meter, Traffic};
pub use sample::Sampler;

pub struct Telemetry {
    pub workers: Box<[WorkerMeter]>,
    hot_keys: Mutex<HotKeys>,
}

#[derive(Default)]
pub struct WorkerMeter {
    pub meter: Meter,
    /// As of the worker's last tick.
    pub cpu_micros: Counter,
    tray: Arc<Mutex<Tray>>,
}

impl Telemetry {
    pub fn new(workers: usize) -> Self {
        Self {
            workers: (0..workers).map(|_| WorkerMeter::default()).collect(),
            hot_keys: Mutex::new(HotKeys::new(Instant::now())),
        }
    }

    pub fn key_sampler(&self, worker: usize) -> KeySampler {
        KeySampler::new(Arc::clone(&self.workers[worker].tray), Instant::now())
    }

    /// Takes in the keys that the workers have sampled.
    pub fn collect_keys(&self) {
        let mut hot_keys = self.hot_keys.lock();
        hot_keys.fade(Instant::now());
        for worker in &self.workers {
            worker.tray.lock().drain(|sampled, key| hot_keys.add(sampled, key));
        }
    }
}
