//! Holds a connection to its tenant's [`Rates`](crate::rates::Rates), one turn at a time.

use std::mem;
use std::time::Instant;

use super::{Connection, Wait};
use crate::budget::Allowance;
use crate::rates::Usage;
use crate::session::{Session, Stop};
use crate::worker::Context;

#[derive(Default)]
pub struct Pacing {
    /// For the turn that it waits for.
    prepaid: Option<Usage>,
    /// What its next turn is likely to use. `None` before its first.
    appetite: Option<Usage>,
}

impl Connection {
    /// What a tenant with a quota may begin in this turn, or until when it has to wait.
    #[inline(never)]
    pub(super) fn allowance<D>(
        &mut self,
        has_input: bool,
        cx: &Context<D>,
    ) -> Result<Allowance, Instant> {
        let tenant = &cx.lanes[self.lane].tenant;
        let left = tenant.rates.allowance(self.pacing.prepaid.unwrap_or_default(), cx.now);
        let only_greets = self.pacing.appetite.is_none() && !has_input;
        if cx.draining.is_some() {
            Ok(Allowance::Upto(Usage::ENDLESS))
        } else if !left.is_exhausted() || only_greets || self.session.holds_gate() {
            Ok(Allowance::Upto(left))
        } else if tenant.rates.rejects() {
            Ok(Allowance::Refuse)
        } else {
            tenant.meter(cx.index).throttled.add(1);
            let (share, due) =
                tenant.rates.reserve(self.pacing.appetite.unwrap_or_default(), cx.now);
            self.pacing.prepaid = Some(share);
            // The wait is not the engine's doing.
            self.blocked = None;
            Err(due)
        }
    }

    #[inline(never)]
    pub(super) fn pay<D>(&mut self, used: Usage, stop: &Stop, cx: &Context<D>) {
        let prepaid = self.pacing.prepaid.take().unwrap_or_default();
        cx.lanes[self.lane].tenant.rates.settle(used, prepaid, cx.now);
        self.pacing.appetite = Some(if let Stop::Yield = stop { Usage::ENDLESS } else { used });
    }

    /// Gives up its place in the line, since the quota may have changed or it is leaving.
    pub(super) fn stop_waiting<D>(&mut self, cx: &mut Context<D>) {
        if let Some(prepaid) = mem::take(&mut self.pacing.prepaid) {
            cx.lanes[self.lane].tenant.rates.settle(Usage::NONE, prepaid, cx.now);
        }
        if let Wait::Rate(_) = self.wait {
            self.enqueue(cx);
        }
    }
}
