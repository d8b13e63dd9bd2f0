//! Estimates how many reads a tenant would miss with more or less memory.
//!
//! The method is miniature simulation (Waldspurger and others, USENIX ATC 2017): for each size, the
//! tenant's own policy runs on a hashed sample of the keys, in a cache scaled down as much. Samples
//! narrow until the simulations fit a fixed budget of CPU and memory, whatever the load.

mod miniature;
mod sampler;
mod shares;

use std::sync::atomic::Ordering::Relaxed;

pub(crate) use sampler::{Event, Item, Sampler};
pub(crate) use shares::divide;

use miniature::{BYTES_PER_ITEM, Miniature};

use crate::config::Policy;
use crate::engine::Core;
use crate::tenant::{State, Tenant};

/// The sampled requests that are simulated in a second, for all tenants together.
const EVENTS_PER_SECOND: f64 = 20_000.0;
/// A tenant may save up its part of them for so many seconds.
const BURST: f64 = 20.0;
/// The simulations of all tenants take this much and a hundredth of the cache's memory.
const MEMORY: u64 = 12 << 20;
const MOST_ITEMS: usize = 1024;
const LEAST_ITEMS: usize = 16;
/// A tenant that holds less has no curve.
const LEAST_SIZE: u64 = 256 << 10;
/// Sizes far beyond what a tenant holds all have the same misses, and each costs memory.
const REACH: u64 = 1 << 30;
/// A tenant with more sizes than this has fewer items for each. They are a factor of √2 apart.
const SIZES: usize = 16;
/// The most milliseconds between two updates of a tenant's curve.
const INTERVAL: u64 = 1000;
/// After so many milliseconds a request counts half.
const HALF_LIFE: f64 = 120_000.0;

/// What a tenant's reads of the last minutes would have missed, by its memory.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Curve {
    /// The reads that it is based on. Older ones count for less.
    pub reads: u64,
    /// Bytes and miss ratios. The bytes rise, and the ratios never do.
    pub points: Vec<(u64, f64)>,
}

/// One tenant's simulations. Only the background thread plays them.
pub(crate) struct Profile {
    policy: Policy,
    /// By size. A last one that is whole stands for all larger sizes too, up to `reach`.
    miniatures: Vec<Miniature>,
    reach: u64,
    events: Vec<Event>,
    /// No sample is wider than one key in two to this power.
    least_shift: u32,
    /// Events that may still be played before the samples must narrow.
    credit: f64,
    counted_reads: u64,
    reads: f64,
    updated: u64,
    is_active: bool,
}

/// What each tenant may spend.
#[derive(Clone, Copy)]
struct Allowance {
    events_per_second: f64,
    items: usize,
}

/// Plays what has been sampled.
pub(crate) fn update(core: &Core) {
    if !core.curves {
        return;
    }
    let tenants: Vec<Tenant> = core.tenants.read().clone();
    let profiled = tenants.iter().filter_map(|it| Some(it.0.profile.lock().as_ref()?.is_active));
    let (all, active) = profiled.fold((0, 0), |(all, busy), is| (all + 1, busy + u32::from(is)));
    let bytes = (MEMORY + core.memory.meter.limit() / 100) / all.max(1);
    let allowance = Allowance {
        events_per_second: EVENTS_PER_SECOND / f64::from(active.max(1)),
        items: ((bytes / BYTES_PER_ITEM) as usize / SIZES).clamp(LEAST_ITEMS, MOST_ITEMS),
    };
    let now = core.now();
    for Tenant(state) in &tenants {
        let mut profile = state.profile.lock();
        let used = state.account.meter.used();
        if profile.as_ref().is_some_and(|profile| profile.policy != state.policy()) {
            *profile = None;
        }
        let is_due = |it: &Profile| state.sampler.is_filling() || now >= it.updated + INTERVAL;
        if profile.as_deref().map_or(used >= LEAST_SIZE, is_due) {
            let new = || Box::new(Profile::new(state, now, allowance));
            profile.get_or_insert_with(new).update(state, now, allowance);
        }
        // A tenant that was emptied and is not read any more.
        if used < LEAST_SIZE && profile.take_if(|profile| profile.reads < 1.0).is_some() {
            state.sampler.set_threshold(0);
            state.sampler.swap(&mut Vec::new());
            state.set_share(0);
        }
    }
}

impl Profile {
    fn new(state: &State, now: u64, allowance: Allowance) -> Self {
        Self {
            policy: state.policy(),
            miniatures: Vec::new(),
            reach: 0,
            events: Vec::new(),
            least_shift: 0,
            credit: allowance.events_per_second * BURST,
            counted_reads: reads_of(state),
            reads: 0.0,
            updated: now,
            is_active: true,
        }
    }

    pub(crate) fn curve(&self) -> Curve {
        let points = self.miniatures.iter().filter_map(|it| Some((it.size, it.miss_ratio()?)));
        let mut points = Vec::from_iter(points);
        if let Some(last) = self.whole_last()
            && let Some(ratio) = last.miss_ratio()
        {
            points.extend(sizes(last.size + 1, self.reach).map(|size| (size, ratio)));
        }
        Curve { reads: self.reads as u64, points: never_rising(points) }
    }

    fn update(&mut self, state: &State, now: u64, allowance: Allowance) {
        self.events.clear();
        self.events.reserve_exact(allowance.items * 8);
        self.events.shrink_to(allowance.items * 16);
        let dropped = state.sampler.swap(&mut self.events);
        let (played, counted) = (self.events.len() as f64, reads_of(state));
        let reads = (counted - std::mem::replace(&mut self.counted_reads, counted)) as f64;
        let covered = if dropped == 0 { 1.0 } else { played / (played + dropped as f64) };
        let elapsed = now.saturating_sub(std::mem::replace(&mut self.updated, now)) as f64;
        let fading = 0.5f64.powf(elapsed / HALF_LIFE);
        self.reads = self.reads * fading + reads;
        self.is_active = played > 0.0;
        self.enlarge();
        let items = allowance.items * SIZES / self.miniatures.len().max(SIZES);
        for miniature in &mut self.miniatures {
            miniature.fade(fading);
            miniature.play(&self.events, reads * covered, now, items);
        }
        self.ration(played, covered, elapsed / 1000.0, allowance.events_per_second);
        self.choose_sizes(state, items);
        self.miniatures.iter_mut().for_each(|it| it.adapt(self.least_shift, items));
        let widest = self.miniatures.iter().map(Miniature::threshold).max();
        state.sampler.set_threshold(widest.unwrap_or(0));
    }

    fn whole_last(&self) -> Option<&Miniature> {
        self.miniatures.last().filter(|last| last.is_whole())
    }

    /// Adds sizes until the last stays whole through the events at hand. The half that it keeps
    /// free is for the noise of a sample that narrows.
    fn enlarge(&mut self) {
        let Some(demand) = self.whole_last().map(|last| last.demand(&self.events)) else { return };
        while let Some(last) = self.miniatures.last().filter(|last| last.size / 2 < demand)
            && let Some(size) = sizes(last.size + 1, self.reach).next()
        {
            self.miniatures.push(last.enlarged(size, self.policy));
        }
    }

    /// Narrows the samples when they cost too much, and widens them when they have long been cheap.
    fn ration(&mut self, played: f64, covered: f64, seconds: f64, rate: f64) {
        self.credit += seconds * rate - played;
        if self.credit < 0.0 || covered < 0.5 {
            let widest = self.miniatures.iter().map(|it| it.shift).min();
            self.least_shift = widest.unwrap_or(0) + 1;
            self.credit = self.credit.max(rate);
        } else if self.credit > rate * BURST {
            let is_cheap = self.least_shift > 0 && played > 0.0 && played * 3.0 < seconds * rate;
            self.least_shift -= u32::from(is_cheap);
            self.credit = rate * BURST / if is_cheap { 2.0 } else { 1.0 };
        }
    }

    /// From a sixteenth of what the tenant holds to four times its limit, or twice the pool; but
    /// beyond [`REACH`] to no more than sixteen times what it holds.
    fn choose_sizes(&mut self, state: &State, items: usize) {
        let (meter, pool) = (&state.account.meter, &state.account.memory.meter);
        let reach = (meter.used() * 16).max(REACH);
        let most = meter.limit().saturating_mul(4).min(pool.limit() * 2).min(reach);
        let least = (meter.used() / 16).max(2 * LEAST_SIZE);
        self.miniatures.retain(|it| (least / 2..=most.saturating_mul(2)).contains(&it.size));
        let warming = if self.miniatures.is_empty() { 0 } else { items * 4 };
        self.reach = most;
        for size in sizes(least, most) {
            if self.whole_last().is_some_and(|last| last.size < size) {
                break;
            }
            if let Err(at) = self.miniatures.binary_search_by_key(&size, |it| it.size) {
                let miniature = Miniature::new(size, self.least_shift, self.policy, warming);
                self.miniatures.insert(at, miniature);
            }
        }
    }
}

fn sizes(least: u64, most: u64) -> impl Iterator<Item = u64> {
    let all = (0..60).flat_map(|bits| [1 << bits, (1 << bits) / 128 * 181]);
    all.filter(move |size| (least..=most).contains(size))
}

fn reads_of(state: &State) -> u64 {
    state.counters().map(|set| set.hits.load(Relaxed) + set.misses.load(Relaxed)).sum()
}

/// Each point has a noise of its own. Neighbours that are out of order get their mean.
fn never_rising(mut points: Vec<(u64, f64)>) -> Vec<(u64, f64)> {
    let mut runs: Vec<(f64, usize)> = Vec::new();
    for &(_, ratio) in &points {
        let (mut sum, mut count) = (ratio, 1);
        while let Some(run) = runs.pop_if(|run| run.0 / (run.1 as f64) < sum / count as f64) {
            (sum, count) = (sum + run.0, count + run.1);
        }
        runs.push((sum, count));
    }
    let means = runs.into_iter().flat_map(|(sum, count)| vec![sum / count as f64; count]);
    points.iter_mut().zip(means).for_each(|(point, mean)| point.1 = mean);
    points
}
