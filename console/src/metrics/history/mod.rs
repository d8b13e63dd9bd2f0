//! The figures of the past: seconds for an hour, minutes for a day, and hours for 90 days.
//!
//! Each second goes into all three tiers in memory. Once a minute their chunks go to the database.

mod chart;
mod chunk;
mod database;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;

use larder_link::ids::TenantId;
use larder_link::units::MIB;
use parking_lot::Mutex;

use chart::Sums;
pub use chart::{Chart, Window};
use chunk::{Chunk, Open};
use database::Database;

use super::point::Point;
use crate::store::Error;

/// The series of all tenants together. No tenant has this id.
pub const SERVER: TenantId = TenantId(0);

const HOUR: u64 = 3600;
const DAY: u64 = 24 * HOUR;
static TIERS: [Tier; 3] = [
    Tier { step: 1, span: 60, kept: HOUR },
    Tier { step: 60, span: HOUR, kept: DAY },
    Tier { step: HOUR, span: DAY, kept: 90 * DAY },
];

const MAX_FILE: u64 = 256 * MIB;
/// Finished chunks that wait for a database that hangs. Later ones are lost.
const MAX_UNSAVED: usize = 60_000;

/// The seconds of a point, of a chunk, and for which they are kept.
pub struct Tier {
    step: u64,
    span: u64,
    kept: u64,
}

pub struct History {
    /// Or why there is none. The console runs without it.
    database: Result<Database, String>,
    memory: Mutex<Memory>,
}

#[derive(Default)]
struct Memory {
    open: HashMap<TenantId, [Open; TIERS.len()]>,
    finished: Vec<Chunk>,
    /// The database has no rows of other tenants than these and the open ones.
    known: Option<HashSet<TenantId>>,
    /// Why the latest save failed.
    fault: Option<String>,
}

impl History {
    pub async fn open(path: &Path) -> Self {
        let database = Database::open(path).await.map_err(|error| {
            tracing::warn!(%error, path = %path.display(), "cannot open the history; none is kept");
            error.to_string()
        });
        Self { database, memory: Mutex::default() }
    }

    /// Takes each tenant's point for the `span` seconds up to and with `time`.
    pub fn record(&self, time: u64, span: u64, points: impl Iterator<Item = (TenantId, Point)>) {
        if span == 0 {
            return;
        }
        let (memory, mut sum) = (&mut self.memory.lock(), Point::idle(span));
        let first = (time + 1).saturating_sub(span);
        for (tenant, point) in points {
            memory.add(tenant, first..=time, point);
            sum.join(&point);
        }
        memory.add(SERVER, first..=time, sum);
    }

    /// Forgets all but `tenants`. Only the last save writes the seconds of the present minute.
    pub async fn save(&self, tenants: HashSet<TenantId>, now: u64, is_last: bool) {
        let (chunks, finished, has_strays) = {
            let memory = &mut *self.memory.lock();
            let gone = memory.open.extract_if(|id, _| *id != SERVER && !tenants.contains(id));
            let has_strays = gone.count() > 0
                || memory.known.as_ref().is_none_or(|known| !known.is_subset(&tenants));
            let open = memory.open.values().flat_map(|tiers| &tiers[usize::from(!is_last)..]);
            let chunks = memory.finished.iter().cloned().chain(open.map(Open::so_far));
            (chunks.collect::<Vec<_>>(), memory.finished.len(), has_strays)
        };
        let saving = async {
            let Ok(database) = &self.database else { return Ok(()) };
            // Pruning comes first, since it may free the room that a full disk lacks.
            database.prune(now, MAX_FILE).await?;
            database.write(&chunks).await?;
            if has_strays {
                database.keep_only(&tenants).await?;
            }
            Ok::<_, Error>(())
        };
        let fault = saving.await.err().map(|error| error.to_string());
        let mut memory = self.memory.lock();
        // They stay until now, so that a chart finds them in one place or the other.
        memory.finished.drain(..finished);
        if let (None, Some(error)) = (&memory.fault, &fault) {
            tracing::warn!(%error, "cannot save the history");
        }
        memory.known = fault.is_none().then_some(tenants);
        memory.fault = fault;
    }

    /// The sum of some series, up to the second `last`. What cannot be read is a gap.
    pub async fn chart(&self, series: Vec<TenantId>, window: Window, last: u64) -> Chart {
        let mut sums = Sums::new(window, last);
        for series in series {
            let unsaved = self.memory.lock().chunks(series, window.tier);
            let saved = match &self.database {
                Ok(database) => database.read(series, window.tier, [sums.first(), last]).await,
                Err(_) => Ok(Vec::new()),
            };
            let saved = saved.unwrap_or_else(|error| {
                self.memory.lock().fault = Some(error.to_string());
                Vec::new()
            });
            let all = saved.into_iter().chain(unsaved).map(|chunk| (chunk.opened, chunk));
            sums.add(all.collect::<BTreeMap<_, _>>().into_values());
        }
        sums.chart()
    }

    /// Why it is not being saved.
    pub fn fault(&self) -> Option<String> {
        self.database.as_ref().err().cloned().or_else(|| self.memory.lock().fault.clone())
    }

    pub async fn close(&self) {
        if let Ok(database) = &self.database {
            database.close().await;
        }
    }
}

impl Memory {
    fn add(&mut self, series: TenantId, times: std::ops::RangeInclusive<u64>, point: Point) {
        let new = || TIERS.each_ref().map(|tier| Open::new(series, tier, *times.start()));
        let tiers = self.open.entry(series).or_insert_with(new);
        for (index, time) in (0..).zip(times) {
            let second = point.second(index);
            for (open, tier) in tiers.iter_mut().zip(&TIERS) {
                let finished = open.add(tier, time, &second);
                self.finished.extend(finished.filter(|_| self.finished.len() < MAX_UNSAVED));
            }
        }
    }

    fn chunks(&self, series: TenantId, tier: &Tier) -> Vec<Chunk> {
        let finished = self.finished.iter().filter(|chunk| chunk.series == series).cloned();
        let open = self.open.get(&series).into_iter().flatten().map(Open::so_far);
        finished.chain(open).filter(|chunk| chunk.step == tier.step).collect()
    }
}
