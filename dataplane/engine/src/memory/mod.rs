//! Where memory comes from, and who is charged for it.

mod account;
#[allow(unsafe_code)]
pub(crate) mod checker;
mod dustbin;
#[allow(unsafe_code)]
pub(crate) mod heap;
mod meter;
mod pool;
#[allow(unsafe_code)]
mod region;

pub(crate) use account::{Account, Charge, Memory, Shortage};
pub(crate) use dustbin::{BULKY, Dustbin};
pub(crate) use meter::{Margin, Meter};
pub(crate) use pool::{DESCRIPTOR, EXTENT, Extent, Pool};
pub(crate) use region::prefetch;

/// What the model checker's build overwrites freed memory with.
pub(crate) const POISON: u8 = 0xDD;
