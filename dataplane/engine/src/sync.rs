//! The atomics and locks that order threads come from here, so that the model checker can replace
//! them. Mere counters and settings use the standard ones.

pub(crate) use std::sync::atomic::{Ordering, fence};

#[cfg(all(test, feature = "model-check"))]
pub(crate) use crate::model_check::sync::{
    AtomicBool, AtomicPtr, AtomicU8, AtomicU32, AtomicU64, AtomicUsize, Mutex, yield_now,
};
#[cfg(not(all(test, feature = "model-check")))]
pub(crate) use {
    parking_lot::Mutex,
    std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU32, AtomicU64, AtomicUsize},
    std::thread::yield_now,
};

pub(crate) use crossbeam_utils::CachePadded;
pub(crate) use parking_lot::MutexGuard;

/// Whether this build is the model checker's, which wants tiny tables and poisoned free memory.
pub(crate) const MODEL_CHECK: bool = cfg!(all(test, feature = "model-check"));
