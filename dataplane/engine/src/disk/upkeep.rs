//! The thread that does what nobody waits for: it has the index forget deleted segments and expired
//! items, renews the filters, and clears away the shelves that are off.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use super::format::{self, Kind, Line, Place};
use super::segment::Segment;
use super::tier::Tier;
use super::{Cause, Shelf, Spot};
use crate::access::Local;
use crate::key::Db;
use crate::snapshot::sync_folder;
use crate::tenant::Tenant;

const TICK: Duration = Duration::from_millis(100);
/// The lines that are dealt with in one stay in the tenant.
const STEP: usize = 256;
/// Sweeps take one part in so many of the time, and a segment rests so many milliseconds after one.
const SWEEP_SHARE: u32 = 20;
const REST: u64 = 1000;
/// With more deleted segments than this, their items go even in the middle of a transaction.
const MOST_RETIRED: usize = 4;

pub(super) fn run(tier: &Tier) {
    tier.upkeep.get_or_init(thread::current);
    let (mut local, mut next_sweep) = (Local::new(tier.core.clone()), Instant::now());
    while !tier.is_closed() {
        let shelves = tier.shelves();
        if let Err(error) = tier.trim(&shelves) {
            tier.fail(&tier.options.path, &error);
        }
        for shelf in &shelves {
            let Some(tenant) = shelf.state.upgrade().map(Tenant).filter(|_| !shelf.is_off()) else {
                shelf.clear_away();
                continue;
            };
            if let Err(error) = shelf.forget_retired(&tenant, &mut local) {
                tier.fail(&shelf.folder, &error);
            }
            shelf.renew_filter();
        }
        let began = Instant::now();
        if began >= next_sweep {
            while began.elapsed() < TICK / SWEEP_SHARE && sweep_most_due(&shelves, &mut local) {}
            next_sweep = began + began.elapsed() * SWEEP_SHARE;
        }
        drop(shelves);
        thread::park_timeout(TICK);
    }
}

/// False if there is nothing to sweep.
fn sweep_most_due(shelves: &[Arc<Shelf>], local: &mut Local) -> bool {
    let due = shelves.iter().filter_map(|shelf| Some((shelf, shelf.most_due()?)));
    let Some((shelf, segment)) = due.min_by_key(|(_, it)| it.due.load(Relaxed)) else {
        return false;
    };
    let Some(tenant) = shelf.state.upgrade().map(Tenant) else { return false };
    if let Err(error) = shelf.sweep(&segment, &tenant, local) {
        shelf.note_damage(&segment, &error);
    }
    true
}

impl Shelf {
    pub(super) fn note_damage(&self, segment: &Segment, error: &io::Error) {
        self.tier.note_damage(&Segment::path(&self.folder, segment.number), error);
    }

    pub(super) fn renew_filter(&self) {
        let keys = self.items();
        if self.filter.is_stale(keys) {
            self.rebuild_filter(keys);
        }
    }

    pub(super) fn rebuild_filter(&self, keys: u64) {
        self.filter
            .rebuild(keys, &self.account, |bloom| self.walk(|_, spot| bloom.add(spot.print)));
    }

    fn forget_retired(&self, tenant: &Tenant, local: &mut Local) -> io::Result<()> {
        let log = self.log.lock();
        let retired = Vec::from_iter(log.segments.iter().take(log.retired).cloned());
        drop(log);
        if !retired.is_empty() && self.tier.options.sync {
            // These items get no tombstones, so no power cut may bring their files back.
            sync_folder(&self.folder)?;
        }
        for segment in &retired {
            let local = Some(&mut *local).filter(|_| retired.len() <= MOST_RETIRED);
            if segment.live.load(Relaxed) > 0 && !self.forget(segment, tenant, local) {
                break;
            }
            let mut log = self.log.lock();
            log.segments.pop_front();
            log.retired -= 1;
        }
        Ok(())
    }

    /// False if the gate was in the way.
    fn forget(&self, segment: &Segment, tenant: &Tenant, local: Option<&mut Local>) -> bool {
        let by_footer = segment.read_footer().and_then(|footer| {
            self.dismiss_lines(segment, footer.as_slice(), tenant, local, |_| {
                Some(Cause::Reclaimed)
            })
        });
        by_footer.unwrap_or_else(|error| {
            self.note_damage(segment, &error);
            self.walk(|shard, spot| {
                if spot.place.segment() == segment.number {
                    shard.dismiss(&tenant.0, spot, None, Cause::Reclaimed);
                }
            });
            true
        })
    }

    fn most_due(&self) -> Option<Arc<Segment>> {
        if self.is_off() || Db::all().all(|db| self.db_size(db).expiring == 0) {
            return None;
        }
        let (now, log) = (self.tier.core.now(), self.log.lock());
        let written = log.written().0;
        let has_lines = |it: &Segment| it.number < written || log.open_footer(it).is_some();
        let due = log.segments.iter().filter(|it| it.due.load(Relaxed) <= now && has_lines(it));
        due.min_by_key(|it| it.due.load(Relaxed)).cloned()
    }

    fn sweep(&self, segment: &Segment, tenant: &Tenant, local: &mut Local) -> io::Result<()> {
        let (now, log) = (self.tier.core.now(), self.log.lock());
        let open = log.open_footer(segment).map(<[u8]>::to_vec);
        if open.is_none() && segment.number >= log.written().0 {
            return Ok(());
        }
        segment.due.store(u64::MAX, Relaxed);
        drop(log);
        let footer =
            open.map_or_else(|| segment.read_footer().map(|it| it.as_slice().to_vec()), Ok)?;
        self.log.lock().note_expiry(now);
        let mut next = u64::MAX;
        let judge = |line: &Line<'_>| {
            let expires = line.head.meta.expires?;
            next = if expires > now { next.min(expires) } else { next };
            (expires <= now).then_some(Cause::Swept)
        };
        let is_done = self.dismiss_lines(segment, &footer, tenant, Some(local), judge)?;
        segment.due.fetch_min(if is_done { next.max(now + REST) } else { now + REST }, Relaxed);
        Ok(())
    }

    /// With a `local` it stops at a closed gate, so that a transaction sees no key go. It then
    /// gives false.
    fn dismiss_lines(
        &self,
        segment: &Segment,
        footer: &[u8],
        tenant: &Tenant,
        mut local: Option<&mut Local>,
        mut judge: impl FnMut(&Line<'_>) -> Option<Cause>,
    ) -> io::Result<bool> {
        let mut lines = format::lines(footer).peekable();
        while lines.peek().is_some() {
            let stay = local.as_mut().map(|local| local.enter(tenant, None));
            if stay.as_ref().is_some_and(Option::is_none) {
                return Ok(false);
            }
            for line in lines.by_ref().take(STEP) {
                let line = line?;
                if let Some(cause) = (line.head.kind == Kind::Item).then(|| judge(&line)).flatten()
                {
                    let place = Place::new(segment.number, line.offset);
                    let spot = Spot::at(line.head.db, tenant.0.hash(line.key), place);
                    self.dismiss(&tenant.0, spot, Some(line.key), cause);
                }
            }
        }
        Ok(true)
    }

    /// Forgets and deletes all that it has, once no thread is writing for it.
    fn clear_away(&self) {
        if self.tier.is_closed() {
            return;
        }
        self.remove();
        let state = self.state.upgrade();
        for db in Db::all().filter(|&db| self.flush(db)) {
            state.iter().for_each(|state| state.tell_of_removal(db, None, None));
        }
        self.filter.release(&self.account);
        let mut log = self.log.lock();
        self.close_segment(&mut log);
        self.flushed.wait_while(&mut log, |log| log.is_flushing());
        let segments = std::mem::take(&mut log.segments);
        drop(log);
        self.remove_mark();
        self.tier.remove_folder(&self.folder);
        segments.iter().for_each(|segment| self.resize(segment, 0));
        self.tier.shelves.write().retain(|shelf| shelf.id != self.id);
    }
}
