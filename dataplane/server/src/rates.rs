//! A tenant's quotas of operations and bytes per second, over all workers.
//!
//! Each is a token bucket that holds one second's worth. Work is paid for after it is done, so a
//! command of any size can run, and leaves a debt. A connection that has to wait pays a little in
//! advance, which gives it a place in a line that all workers share.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};
use std::time::{Duration, Instant};

use larder_link::state::{DataplaneTenant, OverRate};

/// Since the [`Rates`] were made.
type Nanos = i64;

const SECOND: Nanos = 1_000_000_000;

/// No debt is deeper, which keeps every sum within 63 bits.
const YEAR: Nanos = 365 * 24 * 3600 * SECOND;

/// A connection that has waited is served for at most this part of a second's quota, unless more
/// is spare. Smaller shares would cost a wake-up and a send for every few commands.
const SHARES: u64 = 1000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub operations: u64,
    pub bytes: u64,
}

impl Usage {
    pub const NONE: Self = Self { operations: 0, bytes: 0 };
    pub const ENDLESS: Self = Self { operations: u64::MAX, bytes: u64::MAX };

    /// Whether either quota has nothing left.
    pub fn is_exhausted(self) -> bool {
        self.operations == 0 || self.bytes == 0
    }
}

pub struct Rates {
    /// All that a tenant without quotas ever reads.
    is_limited: AtomicBool,
    rejects: AtomicBool,
    made: Instant,
    operations: Bucket,
    bytes: Bucket,
}

impl Rates {
    pub fn new(desired: &DataplaneTenant, now: Instant) -> Self {
        let rates = Self {
            is_limited: AtomicBool::new(false),
            rejects: AtomicBool::new(false),
            made: now,
            operations: Bucket::default(),
            bytes: Bucket::default(),
        };
        rates.configure(desired, now);
        rates
    }

    /// A quota that changes starts full, with no debt.
    pub fn configure(&self, desired: &DataplaneTenant, now: Instant) {
        let DataplaneTenant { ops_per_second, bytes_per_second, over_rate, .. } = *desired;
        self.operations.set_rate(ops_per_second, self.nanos(now));
        self.bytes.set_rate(bytes_per_second, self.nanos(now));
        self.rejects.store(over_rate == OverRate::Reject, Relaxed);
        self.is_limited.store(ops_per_second.or(bytes_per_second).is_some(), Relaxed);
    }

    #[inline]
    pub fn is_limited(&self) -> bool {
        self.is_limited.load(Relaxed)
    }

    pub fn rejects(&self) -> bool {
        self.rejects.load(Relaxed)
    }

    /// What may be used now by a connection that has `prepaid`.
    pub fn allowance(&self, prepaid: Usage, now: Instant) -> Usage {
        let now = self.nanos(now);
        Usage {
            operations: self.operations.level(now).saturating_add(prepaid.operations),
            bytes: self.bytes.level(now).saturating_add(prepaid.bytes),
        }
    }

    /// Pays in advance for as much of `wanted` as is fair. Gives that, and when it may be used.
    pub fn reserve(&self, wanted: Usage, now: Instant) -> (Usage, Instant) {
        let now = self.nanos(now);
        let (operations, first) = self.operations.reserve(wanted.operations, now);
        let (bytes, second) = self.bytes.reserve(wanted.bytes, now);
        let due = Duration::from_nanos(first.max(second).max(now).unsigned_abs());
        (Usage { operations, bytes }, self.made + due)
    }

    /// Pays for what was `used`, or gives back what was `prepaid` beyond that.
    pub fn settle(&self, used: Usage, prepaid: Usage, now: Instant) {
        let (now, owed) = (self.nanos(now), |used, prepaid| i128::from(used) - i128::from(prepaid));
        self.operations.take(owed(used.operations, prepaid.operations), now);
        self.bytes.take(owed(used.bytes, prepaid.bytes), now);
    }

    fn nanos(&self, now: Instant) -> Nanos {
        now.saturating_duration_since(self.made).as_nanos() as Nanos
    }
}

/// On cache lines of its own, since every worker writes it.
#[derive(Default)]
#[repr(align(128))]
struct Bucket {
    /// Zero is no quota.
    per_second: AtomicU64,
    /// The moment at which it holds nothing. It is in debt before, and full from a second after.
    empty_at: AtomicI64,
}

impl Bucket {
    fn set_rate(&self, per_second: Option<u64>, now: Nanos) {
        let per_second = per_second.unwrap_or(0);
        if self.per_second.swap(per_second, SeqCst) != per_second {
            self.empty_at.store(now - SECOND, SeqCst);
        }
    }

    fn level(&self, now: Nanos) -> u64 {
        let filled = (now - self.empty_at.load(Relaxed)).clamp(0, SECOND);
        match self.per_second.load(Relaxed) {
            0 => u64::MAX,
            rate => (i128::from(filled) * i128::from(rate) / i128::from(SECOND)) as u64,
        }
    }

    fn reserve(&self, wanted: u64, now: Nanos) -> (u64, Nanos) {
        let share = wanted.min(self.per_second.load(Relaxed) / SHARES).max(1);
        (share, self.take(share.into(), now))
    }

    /// Gives the moment from which it is out of debt.
    fn take(&self, amount: i128, now: Nanos) -> Nanos {
        let mut after = now;
        // The rate is read after the level, so a cost at an old rate never lands on a new one.
        let _ = self.empty_at.fetch_update(SeqCst, SeqCst, |empty_at| {
            let cost =
                (amount * i128::from(SECOND)).checked_div(self.per_second.load(SeqCst).into());
            let cost = cost?.clamp((-YEAR).into(), YEAR.into()) as Nanos;
            after = (empty_at.max(now - SECOND) + cost).min(now + YEAR);
            Some(after)
        });
        after
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tenant::tests::desired;

    const MILLI: Duration = Duration::from_millis(1);

    fn quota(ops_per_second: Option<u64>, bytes_per_second: Option<u64>) -> DataplaneTenant {
        DataplaneTenant { ops_per_second, bytes_per_second, ..desired(1) }
    }

    fn operations(operations: u64) -> Usage {
        Usage { operations, bytes: 0 }
    }

    #[test]
    fn a_bucket_saves_up_one_second_and_a_debt_is_paid_off_at_the_rate() {
        let start = Instant::now();
        let rates = Rates::new(&quota(Some(1000), None), start);
        let level = |millis| rates.allowance(Usage::NONE, start + millis * MILLI).operations;
        assert_eq!([level(0), level(60_000)], [1000, 1000]);
        rates.settle(operations(3000), Usage::NONE, start + 60_000 * MILLI);
        assert_eq!([61_999, 62_001, 62_500, 99_000].map(level), [0, 1, 500, 1000]);
        assert_eq!(rates.allowance(Usage::NONE, start).bytes, u64::MAX);
    }

    #[test]
    fn those_who_wait_get_places_in_order_and_can_give_them_back() {
        let start = Instant::now();
        let rates = Rates::new(&quota(Some(10_000), None), start);
        rates.settle(operations(10_000), Usage::NONE, start);
        let places = [Usage::ENDLESS; 3].map(|wanted| rates.reserve(wanted, start));
        assert_eq!(places.map(|(share, _)| share.operations), [10; 3]);
        assert_eq!(places.map(|(_, due)| due - start), [1, 2, 3].map(|millis| millis * MILLI));
        places.iter().for_each(|(share, _)| rates.settle(Usage::NONE, *share, start));
        assert_eq!(rates.allowance(Usage::NONE, start + MILLI).operations, 10);
    }

    #[test]
    fn only_a_change_of_the_quota_itself_forgives_a_debt() {
        let start = Instant::now();
        let rates = Rates::new(&quota(Some(1), Some(1)), start);
        (0..1000).for_each(|_| rates.settle(Usage::ENDLESS, Usage::NONE, start));
        rates.configure(&quota(Some(1), Some(u64::MAX - 1)), start);
        let allowance = rates.allowance(Usage::NONE, start);
        assert_eq!(allowance, Usage { operations: 0, bytes: u64::MAX - 1 });
        rates.configure(&quota(None, None), start);
        assert!(!rates.is_limited());
    }
}
