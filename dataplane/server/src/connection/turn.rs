//! The way of a request: received, opened, served and sealed.

use std::mem;
use std::task::Waker;
use std::time::Duration;

use larder_engine::internal::{Flow, Reads};
use larder_io::Driver;

use super::{Connection, Ending, Wait};
use crate::budget::{Allowance, Budget, Work};
use crate::output::Output;
use crate::rates::Usage;
use crate::session::{Served, Session, Stop, Turn};
use crate::telemetry::Traffic;
use crate::worker::{Context, room};

/// What a session may do in one turn.
const TURN: Work = 64_000;
/// What the kernel and the cipher do for a receive, a record and a send, beside handling the bytes.
pub(super) const RECEIVE: Work = 1000;
const RECORD: Work = 200;
const SEND: Work = 2000;
/// The least that a turn costs.
const OVERHEAD: Work = 200;

impl Connection {
    /// Serves `data` where it lies if the tenant may have a turn now, and otherwise keeps it.
    #[inline]
    pub(super) fn receive<D: Driver>(&mut self, data: &mut [u8], cx: &mut Context<D>) {
        self.review_login(cx);
        if self.input_end.is_some() || self.ending.is_some() {
            return cx.lanes.charge(self.lane, RECEIVE + data.len() as Work);
        }
        (self.progress, self.received) = (cx.now, cx.now);
        if self.wait == Wait::Input {
            self.asked = cx.now;
        }
        let is_clear = cx.lanes.is_clear(self.lane);
        let fresh = self.unseal(data, cx);
        match self.wait {
            Wait::Input if is_clear && (!fresh.is_empty() || self.inbox.is_ready()) => {
                self.serve(fresh, cx);
            }
            wait => {
                self.inbox.push(fresh, &mut cx.pool);
                // Receiving in bulk is work too. Past its share, it pauses until the next turn.
                let is_bulk = self.inbox.len() >= room::FREE;
                if is_bulk && !is_clear && matches!(wait, Wait::Input | Wait::Output) {
                    self.enqueue(cx);
                }
            }
        }
    }

    /// Returns the plaintext that is not in the inbox.
    #[inline]
    pub(super) fn unseal<'a, D>(&mut self, data: &'a mut [u8], cx: &mut Context<D>) -> &'a [u8] {
        let unsealed = self.wire.unseal(data, &mut self.inbox, &mut cx.pool);
        let work = RECEIVE + RECORD * unsealed.records as Work + data.len() as Work;
        cx.lanes.charge(self.lane, work);
        if let Some(last) = unsealed.last {
            self.close_input(last.map_or_else(Ending::Tls, |()| Ending::Closed));
        }
        &data[unsealed.fresh]
    }

    pub fn take_turn<D: Driver>(&mut self, cx: &mut Context<D>) {
        self.review_login(cx);
        let gathered = self.inbox.gather(&mut cx.pool);
        cx.lanes.charge(self.lane, OVERHEAD + gathered as Work);
        self.progress = cx.now;
        self.read_landing(cx);
        self.serve(&[], cx);
    }

    /// Serves `fresh`, or the inbox if that is empty. The connection is not queued.
    #[inline]
    fn serve<D: Driver>(&mut self, fresh: &[u8], cx: &mut Context<D>) {
        let may_begin = self.ending.is_none() && self.wire.has_room();
        if !may_begin && !self.session.holds_gate() {
            self.inbox.push(fresh, &mut cx.pool);
            self.wait = self.ending.as_ref().map_or(Wait::Output, |_| Wait::Over);
            return;
        }
        if fresh.is_empty() && self.inbox.head().is_none() && !self.session.has_news(&self.client) {
            return self.await_input();
        }
        let has_input = !fresh.is_empty() || !self.inbox.is_empty();
        let is_limited = cx.lanes[self.lane].tenant.rates.is_limited();
        let allowance = match is_limited.then(|| self.allowance(has_input, cx)).transpose() {
            Ok(allowance) => allowance,
            Err(due) => {
                self.inbox.push(fresh, &mut cx.pool);
                self.wait = Wait::Rate(due);
                return;
            }
        };
        cx.output.reset(if may_begin { Output::TURN } else { 0 });
        cx.output.allow_loan(self.wire.longest_loan());
        let Served { consumed, stop } = self.call_session(fresh, allowance, cx);
        // The need comes first, since it tells the inbox how much to keep in one piece.
        self.inbox.set_need(match stop {
            Stop::Input { need } => need,
            _ => 0,
        });
        if fresh.is_empty() {
            self.inbox.consume(consumed, &mut cx.pool);
        } else {
            self.inbox.push(&fresh[consumed..], &mut cx.pool);
        }
        if let Err(error) = self.wire.seal(&mut cx.output, &mut cx.pool) {
            self.ending.get_or_insert(Ending::Tls(error));
        }
        if !matches!(allowance, Some(Allowance::Refuse)) {
            self.consider_landing(cx);
        }
        if consumed > 0 || !matches!(stop, Stop::Retry) {
            self.blocked = None;
        }
        self.count_gathered(self.session.gathered(), cx);
        self.follow(stop, cx);
    }

    /// Runs the session, and charges the tenant. There is no `allowance` without a rate quota.
    #[inline]
    fn call_session<D>(
        &mut self,
        fresh: &[u8],
        allowance: Option<Allowance>,
        cx: &mut Context<D>,
    ) -> Served {
        let landed = self.inbox.take_landed();
        let input = match fresh {
            [] => self.inbox.head().unwrap_or_default(),
            fresh => fresh,
        };
        let tenant = &cx.lanes[self.lane].tenant;
        let work = tenant.tracking.turn(TURN);
        let mut budget = Budget::new(work, allowance.unwrap_or(Allowance::Upto(Usage::ENDLESS)));
        let has_disk = tenant.cache.has_disk();
        if has_disk {
            let new = || Box::new(Reads::new(Waker::from(self.client.clone())));
            cx.local.swap_reads(self.reads.get_or_insert_with(new));
        }
        let mut turn = Turn {
            local: &mut cx.local,
            tenant,
            grant: &self.grant,
            client: &self.client,
            server: &cx.shared.server,
            output: &mut cx.output,
            budget: &mut budget,
            key_sampler: &mut cx.key_sampler,
            now: cx.now,
            login: self.login.take(),
            landed,
        };
        let mut served = self.session.serve(input, &mut cx.scratch, &mut turn);
        if let Some(reads) = self.reads.as_mut().filter(|_| has_disk) {
            cx.local.swap_reads(reads);
            served.stop =
                after_reads(served.stop, reads, cx.output.flow(), self.session.holds_gate());
        }

        // A landed value is paid for with its request, or its own debt could get that refused.
        let landed_len = if served.consumed > 0 { self.inbox.landed_len() } else { 0 };
        let (read, written) = (served.consumed + landed_len, cx.output.written());
        let meter = tenant.meter(cx.index);
        let commands = budget.commands();
        // One reading of the clock serves the whole turn, whose replies leave together.
        let took = match commands {
            0 => Duration::ZERO,
            _ => mem::replace(&mut self.asked, self.received).elapsed(),
        };
        Traffic { commands, input_bytes: read, output_bytes: written, took }
            .count([meter, &cx.shared.telemetry.workers[cx.index].meter]);
        if allowance.is_some() {
            meter.throttled.add(budget.refusals());
            self.pay(budget.usage(read + written), &served.stop, cx);
        }
        if written > 0 {
            budget.charge(SEND);
            budget.charge_bytes(written);
        }
        cx.lanes.charge(self.lane, work - budget.left() + tenant.tracking.take_unpaid());
        served
    }

    /// Decides what the connection waits for next.
    #[inline]
    fn follow<D: Driver>(&mut self, stop: Stop, cx: &mut Context<D>) {
        match stop {
            _ if self.ending.is_some() && !self.session.holds_gate() => self.wait = Wait::Over,
            Stop::Input { .. } => self.await_input(),
            Stop::Yield if self.session.holds_gate() => {
                self.wait = Wait::Turn;
                cx.lanes.enqueue_first(self.lane, self.wire.socket);
            }
            Stop::Yield => self.enqueue(cx),
            Stop::Retry => self.await_retry(cx),
            Stop::Paused => self.await_unpause(cx),
            Stop::Login(login) => self.start_login(*login, cx),
            Stop::Await => self.wait = Wait::Work,
            Stop::Read => self.wait = Wait::Read,
            Stop::Close(fault) => {
                self.ending = Some(fault.map_or(Ending::Closed, Ending::Protocol));
                self.wait = Wait::Over;
            }
        }
    }

    #[inline]
    fn await_input(&mut self) {
        self.wait = Wait::Input;
        if !self.inbox.is_ready()
            && let Some(ending) = self.input_end.take()
        {
            self.wait = Wait::Over;
            self.ending = Some(match ending {
                Ending::Closed if !self.inbox.is_empty() => Ending::Truncated,
                ending => ending,
            });
        }
    }
}

/// What a session has really stopped for, given the state of its reads and of a streamed value.
fn after_reads(stop: Stop, reads: &mut Reads, flow: Flow, holds_gate: bool) -> Stop {
    match (stop, flow) {
        // They have ended meanwhile, or there was no memory to start them.
        (Stop::Read, _) if !reads.arm() => Stop::Retry,
        (stop, _) if holds_gate => stop,
        (_, Flow::Broken) => Stop::Close(Some("a value on disk turned out to be damaged".into())),
        (Stop::Yield, Flow::Waiting) => Stop::Read,
        (stop @ Stop::Input { .. }, _) => {
            reads.clear();
            stop
        }
        (stop, _) => stop,
    }
}
