//! Every atomic and lock of the engine comes from here, so that the model checker can replace them.

pub(crate) use std::sync::atomic::{Ordering, fence};

#[cfg(all(test, feature = "model-check"))]
pub(crate) use crate::model_check::sync::{
    AtomicBool, AtomicI64, AtomicPtr, AtomicU8, AtomicU16, AtomicU32, AtomicU64, AtomicUsize, Mutex,
};
#[cfg(not(all(test, feature = "model-check")))]
pub(crate) use {
    parking_lot::Mutex,
    std::sync::atomic::{
        AtomicBool, AtomicI64, AtomicPtr, AtomicU8, AtomicU16, AtomicU32, AtomicU64, AtomicUsize,
    },
};

pub(crate) use crossbeam_utils::CachePadded;
pub(crate) use parking_lot::MutexGuard;

/// Whether this build is the model checker's, which wants tiny tables and poisoned free memory.
pub(crate) const MODEL_CHECK: bool = cfg!(all(test, feature = "model-check"));
