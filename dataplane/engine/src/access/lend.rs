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
        let need =
            if bytes == 0 { core.memory.need_of_borrower(0) } else { account.pool_need(bytes) };
        let pool = &core.memory.meter;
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
            match self.visit(&borrower.0, borrower.0.borrowed()) {
                Some(Step::Stuck) => {}
                Some(step) => return step,
                None => outcome = Step::Waiting,
            }
        }
        if outcome != Step::Stuck || bytes == 0 {
            return outcome;
        }
        // A borrower's next victim is larger than its loan. Of the two reservations, the one that
        // has been overdrawn gives way.
        let overdrawn = self.largest_borrower(&[]).filter(|_| !account.would_borrow(bytes));
        match overdrawn.map(|borrower| self.visit(&borrower.0, u64::MAX)) {
            None | Some(Some(Step::Stuck)) => self.free_some(u64::MAX),
            Some(step) => step.unwrap_or(Step::Waiting),
        }
    }

    fn largest_borrower(self, except: &[u64]) -> Option<Tenant> {
        let tenants = self.state.core.tenants.read();
        let can_give =
            |it: &State| it.borrowed() >= EXTENT as u64 && !except.contains(&it.gate_id());
        tenants.iter().filter(|it| can_give(&it.0)).max_by_key(|it| it.0.excess()).cloned()
    }

    /// Frees up to `most` bytes of `other`. `None` if its gate is closed.
    fn visit(self, other: &State, most: u64) -> Option<Step> {
        if std::ptr::eq(other, self.state) {
            return Some(self.free_some(most));
        }
        let pin = other.core.epochs.enter(self.me, Seat::Visit, other.gate_id());
        let work = Work { state: other, me: self.me, pin: &pin, now: self.now };
        let step = matches!(other.gate.passage(), Passage::Open).then(|| {
            other.store.lock().collect();
            // A reservation does not wait for another tenant's disk writes.
            work.free(most, self.state.account.would_borrow(EXTENT as u64))
        });
        self.me.leave(Seat::Visit);
        step
    }
}
