//! A worker's idle machines. Each has only ever run one tenant's scripts.

use std::cell::RefCell;
use std::sync::{Arc, Weak};

use larder_script::Machine;

use super::Scripts;
use super::relay::Relay;
use crate::budget::Work;
use crate::resp::{Call, Error};

/// Beyond these, the one that has been idle longest is dropped.
const MAX_IDLE: usize = 32;

/// What it costs to map a stack.
const NEW: Work = 20_000;

pub const NO_MEMORY: Error = Error::Invalid("the server has no memory to start a script");

thread_local! {
    /// The latest is last. They cannot leave the thread, since each has a stack in use.
    #[expect(clippy::vec_box, reason = "they move in and out for every script")]
    static IDLE: RefCell<Vec<Box<Seat>>> = const { RefCell::new(Vec::new()) };
}

/// A machine, with what serves it.
pub struct Seat {
    /// While this is held, no other tenant's scripts can get the same address.
    owner: Weak<Scripts>,
    pub machine: Machine,
    pub relay: Relay,
}

pub fn take(call: &mut Call) -> Result<Box<Seat>, Error> {
    let scripts = &call.caller.tenant.scripts;
    let is_own = |seat: &Seat| seat.owner.as_ptr() == Arc::as_ptr(scripts);
    let idle = IDLE.with_borrow_mut(|idle| {
        idle.iter().rposition(|seat| is_own(seat)).map(|place| idle.remove(place))
    });
    if let Some(seat) = idle {
        return Ok(seat);
    }
    IDLE.with_borrow_mut(|idle| idle.retain(|seat| seat.owner.strong_count() > 0));
    call.budget.charge(NEW);
    let machine = Machine::new(call.caller.limits().script_memory).map_err(|_| NO_MEMORY)?;
    Ok(Box::new(Seat { owner: Arc::downgrade(scripts), machine, relay: Relay::default() }))
}

pub fn give_back(mut seat: Box<Seat>) {
    if !seat.machine.trim() {
        return;
    }
    IDLE.with_borrow_mut(|idle| {
        if idle.len() == MAX_IDLE {
            idle.remove(0);
        }
        idle.push(seat);
    });
}
