//! Each busy tenant's most used keys, by the Space-Saving method (Metwally and others, 2005).

use std::collections::HashMap;
use std::time::{Duration, Instant};

use larder_engine::internal::Db;
use larder_link::ids::TenantId;
use larder_link::insight::{Excerpt, HotKey, TOP_KEYS};

use super::key_sampler::Sampled;

/// A key with more than one in so many of its tenant's samples is sure to have a place.
const PLACES: usize = 64;
/// After so many seconds a use counts for 1/e.
const MEMORY: f64 = 30.0;
const FADE_EVERY: Duration = Duration::from_secs(1);
/// A key whose uses have faded below this is forgotten.
const LEAST: f64 = 0.1;

pub struct HotKeys {
    tenants: HashMap<TenantId, Table>,
    faded: Instant,
}

#[derive(Default)]
struct Table {
    places: Vec<Place>,
    uses: f64,
    /// The time in which they came, faded as they are.
    seconds: f64,
}

struct Place {
    id: (u64, Db),
    key: Excerpt,
    /// Since it got the place.
    uses: f64,
    /// The same, with those of the keys that had the place before.
    rank: f64,
}

impl HotKeys {
    pub fn new(now: Instant) -> Self {
        Self { tenants: HashMap::new(), faded: now }
    }

    pub fn add(&mut self, sampled: &Sampled, start: &[u8]) {
        let table = self.tenants.entry(sampled.tenant).or_default();
        let (id, uses) = ((sampled.hash, sampled.db), f64::from(sampled.weight));
        table.uses += uses;
        if let Some(place) = table.places.iter_mut().find(|place| place.id == id) {
            place.uses += uses;
            place.rank += uses;
            return;
        }
        let key = Excerpt { bytes: start.to_vec(), is_cut: start.len() < sampled.len };
        if table.places.len() < PLACES {
            table.places.push(Place { id, key, uses, rank: uses });
        } else if let Some(last) = table.places.iter_mut().min_by(|a, b| a.rank.total_cmp(&b.rank))
        {
            *last = Place { id, key, uses, rank: last.rank + uses };
        }
    }

    pub fn fade(&mut self, now: Instant) {
        let elapsed = now.saturating_duration_since(self.faded);
        if elapsed < FADE_EVERY {
            return;
        }
        self.faded = now;
        let kept = (-elapsed.as_secs_f64() / MEMORY).exp();
        self.tenants.retain(|_, table| {
            table.uses *= kept;
            table.seconds = table.seconds * kept + MEMORY * (1.0 - kept);
            table.places.retain_mut(|place| {
                place.uses *= kept;
                place.rank *= kept;
                place.uses >= LEAST
            });
            !table.places.is_empty()
        });
    }

    /// Hottest first.
    pub fn of(&self, tenant: TenantId) -> Vec<HotKey> {
        let Some(table) = self.tenants.get(&tenant) else { return Vec::new() };
        let mut places: Vec<_> = table.places.iter().collect();
        places.sort_by(|a, b| b.uses.total_cmp(&a.uses));
        let describe = |place: &&Place| HotKey {
            db: place.id.1.index() as u8,
            key: place.key.clone(),
            per_second: place.uses / table.seconds.max(1.0),
            share: (place.uses / table.uses).min(1.0),
        };
        places.iter().take(TOP_KEYS).map(describe).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hot_key_stands_out_of_many_cold_ones_and_fades_when_it_is_left_alone() {
        let (tenant, mut now) = (TenantId(1), Instant::now());
        let mut hot_keys = HotKeys::new(now);
        for second in 0..60 {
            for number in 0..1000 {
                let hash = if number % 10 == 0 { 0 } else { second * 1000 + number };
                let sampled = Sampled { tenant, db: Db::default(), hash, len: 8, weight: 5 };
                hot_keys.add(&sampled, &hash.to_be_bytes());
            }
            now += FADE_EVERY;
            hot_keys.fade(now);
        }
        let found = hot_keys.of(tenant);
        assert_eq!((found.len(), &found[0].key.bytes[..]), (TOP_KEYS, &[0; 8][..]));
        assert!((490.0..510.0).contains(&found[0].per_second), "{found:?}");
        assert!((0.099..0.101).contains(&found[0].share) && found[1].share < 0.001, "{found:?}");

        hot_keys.fade(now + Duration::from_secs(600));
        assert!(hot_keys.tenants.is_empty());
    }
}
