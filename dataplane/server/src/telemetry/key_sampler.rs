//! Picks keys from a worker's commands: all of a few, and about [`PER_SECOND`] of many.

use std::sync::Arc;
use std::time::{Duration, Instant};

use larder_engine::internal::{Db, Key};
use larder_link::ids::TenantId;
use parking_lot::Mutex;

const PER_SECOND: f64 = 1000.0;
/// The interval is worked out anew after so many picks, or so much time.
const ROUND: u32 = 64;
const ROUND_TIME: Duration = Duration::from_millis(200);
/// What a tray holds. It is emptied four times a second.
const TRAY_KEYS: usize = 1024;
const TRAY_BYTES: usize = 128 << 10;
/// How much of a key is kept.
const KEPT: usize = 256;

pub struct KeySampler {
    /// Commands until the next pick.
    left: u32,
    /// Their mean number from one pick to the next.
    interval: u32,
    picks: u32,
    round_began: Instant,
    tray: Arc<Mutex<Tray>>,
}

/// Keys on their way from a worker. It never grows.
pub struct Tray {
    sampled: Vec<Sampled>,
    keys: Vec<u8>,
}

pub struct Sampled {
    pub tenant: TenantId,
    pub db: Db,
    pub hash: u64,
    /// Of the whole key.
    pub len: usize,
    /// How many commands it stands for.
    pub weight: u32,
}

impl KeySampler {
    pub(super) fn new(tray: Arc<Mutex<Tray>>, now: Instant) -> Self {
        Self { left: 1, interval: 1, picks: 0, round_began: now, tray }
    }

    /// Counts a command. If this is true, call [`pick`](Self::pick).
    #[inline]
    pub fn is_due(&mut self) -> bool {
        self.left -= 1;
        self.left == 0
    }

    /// Takes the command's first key, if it has one.
    #[cold]
    #[inline(never)]
    pub fn pick(&mut self, tenant: TenantId, key: Option<Key<'_>>, now: Instant) {
        if let Some(key) = key
            && let Some(mut tray) = self.tray.try_lock()
        {
            tray.put(tenant, key, self.interval);
        }
        self.picks += 1;
        self.draw();
        self.adapt(now);
    }

    /// Also to be called as time passes, since a wide interval may not end once the load has.
    pub fn adapt(&mut self, now: Instant) {
        let elapsed = now.saturating_duration_since(self.round_began);
        if self.picks >= ROUND || elapsed >= ROUND_TIME {
            let commands = f64::from(self.picks) * f64::from(self.interval);
            let wanted = commands / (elapsed.as_secs_f64() * PER_SECOND).max(1.0);
            // A burst must not blind it to what follows, so it widens by steps.
            self.interval = (wanted as u32).clamp(1, self.interval.min(1 << 16) * 4);
            (self.picks, self.round_began) = (0, now);
            self.draw();
        }
    }

    /// By chance, or a client's rhythm could hide a key.
    fn draw(&mut self) {
        self.left = fastrand::u32(1..2 * self.interval);
    }
}

impl Default for Tray {
    fn default() -> Self {
        Self { sampled: Vec::with_capacity(TRAY_KEYS), keys: Vec::with_capacity(TRAY_BYTES) }
    }
}

impl Tray {
    fn put(&mut self, tenant: TenantId, key: Key<'_>, weight: u32) {
        let len = key.bytes().len();
        if self.sampled.len() < TRAY_KEYS && self.keys.len() + KEPT <= TRAY_BYTES {
            self.sampled.push(Sampled { tenant, db: key.db(), hash: key.hash(), len, weight });
            self.keys.extend_from_slice(&key.bytes()[..len.min(KEPT)]);
        }
    }

    /// Shows each with the start of its key.
    pub fn drain(&mut self, mut take: impl FnMut(&Sampled, &[u8])) {
        let mut rest = &self.keys[..];
        for sampled in self.sampled.drain(..) {
            let key;
            (key, rest) = rest.split_at(sampled.len.min(KEPT));
            take(&sampled, key);
        }
        self.keys.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_picks_stay_few_and_add_up_to_the_commands_at_any_load() {
        fastrand::seed(7);
        let (tray, mut now) = (Arc::<Mutex<Tray>>::default(), Instant::now());
        let mut sampler = KeySampler::new(Arc::clone(&tray), now);
        for per_tick in [500_000, 10] {
            let (mut picks, mut weights) = (0, 0);
            for tick in 0..6 {
                for _ in 0..per_tick {
                    now += Duration::from_millis(250) / per_tick;
                    if sampler.is_due() {
                        let key = Key::with_hash(Db::default(), b"key", 1);
                        sampler.pick(TenantId(1), Some(key), now);
                    }
                }
                sampler.adapt(now);
                // The first two ticks are for adapting.
                let counts = u32::from(tick >= 2);
                tray.lock().drain(|sampled, _| {
                    picks += counts;
                    weights += counts * sampled.weight;
                });
            }
            assert!(picks < 1200, "{picks}");
            assert!(weights.abs_diff(4 * per_tick) <= per_tick / 4, "{weights} of {per_tick}");
        }
    }
}
