//! The way from a machine's stack back to its caller.

use std::cell::{Cell, RefCell, RefMut};

use larder_protocol::resp::Version;
use mlua::{AnyUserData, Result};

use crate::machine::{Caller, Exchange, Order, Step};

pub struct Link {
    /// The [`Caller`]. Only scoped userdata can lend that to Luau's interrupt without `unsafe`.
    caller: AnyUserData,
    /// Empty while the caller has it.
    exchange: RefCell<Option<Box<Exchange>>>,
    /// What the caller said last.
    pub order: Cell<Order>,
    /// What `redis.setresp` has chosen.
    pub version: Cell<Version>,
}

impl Link {
    pub fn new(caller: AnyUserData, exchange: Box<Exchange>) -> Self {
        let exchange = RefCell::new(Some(exchange));
        Self { caller, exchange, order: Cell::new(Order::Proceed), version: Cell::default() }
    }

    #[inline]
    pub fn exchange(&self) -> RefMut<'_, Exchange> {
        RefMut::map(self.exchange.borrow_mut(), |exchange| &mut **exchange.get_or_insert_default())
    }

    /// Leaves the stack until the caller's next step.
    #[inline]
    pub fn suspend(&self, step: Step) -> Result<()> {
        if self.order.get() == Order::Quit {
            return Ok(());
        }
        self.caller.borrow_scoped(|caller: &Caller| {
            let (order, exchange) =
                caller.suspend((step, self.exchange.take().unwrap_or_default()));
            self.exchange.replace(Some(exchange));
            self.order.set(order);
        })
    }

    /// Lends `work` a part of the exchange, so that it may pause while it has that.
    #[inline]
    pub fn with<P: Default, T>(
        &self,
        part: fn(&mut Exchange) -> &mut P,
        work: impl FnOnce(&mut P) -> T,
    ) -> T {
        let mut lent = std::mem::take(part(&mut self.exchange()));
        let result = work(&mut lent);
        *part(&mut self.exchange()) = lent;
        result
    }
}
