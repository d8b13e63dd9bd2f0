//! Atomics and a lock that let shuttle switch threads at every operation.
//!
//! They have the layout of the real ones, which shuttle's own do not: the engine keeps atomics in
//! raw memory. Outside a check they are the real ones, so the other unit tests run as they are.

use std::cell::Cell;
use std::sync::atomic::{self, Ordering};

thread_local! {
    /// Shuttle runs all its threads on the one that started the check.
    pub(super) static CHECKING: Cell<bool> = const { Cell::new(false) };
}

fn is_checking() -> bool {
    CHECKING.get() && !std::thread::panicking()
}

fn switch() {
    if is_checking() {
        shuttle::thread::sleep(std::time::Duration::ZERO);
    }
}

pub(crate) fn yield_now() {
    if is_checking() { shuttle::thread::yield_now() } else { std::thread::yield_now() }
}

#[derive(Default)]
pub(crate) struct Mutex<T>(parking_lot::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(value.into())
    }

    pub(crate) fn lock(&self) -> parking_lot::MutexGuard<'_, T> {
        loop {
            match self.try_lock() {
                Some(guard) => return guard,
                None => yield_now(),
            }
        }
    }

    pub(crate) fn try_lock(&self) -> Option<parking_lot::MutexGuard<'_, T>> {
        switch();
        self.0.try_lock()
    }
}

macro_rules! switching {
    ($(fn $method:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        pub(crate) fn $method(&self, $($argument: $type),*) -> $result {
            switch();
            self.0.$method($($argument),*)
        }
    )*};
}

macro_rules! atomic {
    ($name:ident $(<$generic:ident>)?, $value:ty $(, $change:ident)*) => {
        #[repr(transparent)]
        pub(crate) struct $name$(<$generic>)?(atomic::$name$(<$generic>)?);

        impl$(<$generic>)? Default for $name$(<$generic>)? {
            fn default() -> Self {
                Self(Default::default())
            }
        }

        #[allow(dead_code, reason = "not every type is used in every way")]
        impl$(<$generic>)? $name$(<$generic>)? {
            pub(crate) fn new(value: $value) -> Self {
                Self(value.into())
            }

            pub(crate) fn fetch_update(
                &self,
                set: Ordering,
                fetch: Ordering,
                mut change: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                loop {
                    let old = self.load(fetch);
                    if self.compare_exchange(old, change(old).ok_or(old)?, set, fetch).is_ok() {
                        return Ok(old);
                    }
                }
            }

            switching! {
                fn load(order: Ordering) -> $value;
                fn store(value: $value, order: Ordering) -> ();
                fn swap(value: $value, order: Ordering) -> $value;
                fn compare_exchange(old: $value, new: $value, set: Ordering, fetch: Ordering)
                    -> Result<$value, $value>;
                $(fn $change(value: $value, order: Ordering) -> $value;)*
            }
        }
    };
}

atomic!(AtomicBool, bool);
atomic!(AtomicPtr<T>, *mut T);
atomic!(AtomicU8, u8, fetch_or, fetch_and);
atomic!(AtomicU32, u32, fetch_add, fetch_sub);
atomic!(AtomicU64, u64, fetch_add, fetch_sub, fetch_max);
atomic!(AtomicUsize, usize, fetch_add, fetch_sub);
