//! Takes lent memory back when the pool is full.

use super::room::Step;
use super::work::Work;
use crate::epoch::Seat;
use crate::gate::Passage;
use crate::memory::EXTENT;
use crate::tenant::{State, Tenant};

/// How many tenants are asked in one step.
const ASKED: usize = 4;

impl Work<'_> {
    /// One step toward room for `bytes` in the pool. It falls on the tenant that is furthest above
    /// its share for its weight, and on this one if no other has borrowed any.
    pub(super) fn relieve_pool(self, bytes: u64) -> Step {
        let (core, account) = (&self.state.core, &self.state.account);
        let mut lent = 0;
        for Tenant(tenant) in core.tenants.read().iter() {
            if tenant.account.meter.leaving() > 0 {
                tenant.store.try_lock().map(|mut store| store.collect());
            }
            lent += if std::ptr::eq(&**tenant, self.state) { 0 } else { tenant.borrowed() };
        }
        core.reckon_kept_free();
        // With no write in mind, this is the background thread, which acts for all borrowers.
        let kept_free = if bytes == 0 { core.memory.kept_free() } else { account.kept_from(bytes) };
        let (pool, need) = (&core.memory.meter, bytes + kept_free);
        if pool.deficit(need) == 0 {
            return if bytes > 0 && pool.has_room(need) { Step::Progress } else { Step::Waiting };
        }
        if bytes > EXTENT as u64 * 2 && pool.deficit(need) > lent + account.meter.staying() {
            return Step::Stuck;
        }
        let (mut asked, mut outcome) = ([0; ASKED], Step::Stuck);
        for round in 0..ASKED {
            let Some(borrower) = self.largest_borrower(&asked) else { break };
            asked[round] = borrower.0.gate_id();
            match self.visit(&borrower.0) {
                Some(Step::Stuck) => {}
                Some(step) => return step,
                None => outcome = Step::Waiting,
            }
        }
        if outcome == Step::Stuck && bytes > 0 { self.free_some(u64::MAX) } else { outcome }
    }

    fn largest_borrower(self, except: &[u64]) -> Option<Tenant> {
        let tenants = self.state.core.tenants.read();
        let can_give =
            |it: &State| it.borrowed() >= EXTENT as u64 && !except.contains(&it.gate_id());
        tenants.iter().filter(|it| can_give(&it.0)).max_by_key(|it| it.0.excess()).cloned()
    }

    /// Frees some of what `other` has borrowed. `None` if its gate is closed.
    fn visit(self, other: &State) -> Option<Step> {
        if std::ptr::eq(other, self.state) {
            return Some(self.free_some(other.borrowed()));
        }
        let pin = other.core.epochs.enter(self.me, Seat::Visit, other.gate_id());
        let work = Work { state: other, me: self.me, pin: &pin, now: self.now };
        let step = matches!(other.gate.passage(), Passage::Open).then(|| {
            other.store.lock().collect();
            work.free_some(other.borrowed())
        });
        self.me.leave(Seat::Visit);
        step
    }
}
