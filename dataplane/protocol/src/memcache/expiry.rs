//! Memcached's rule for expiry times.

/// A larger number of seconds is a Unix time.
const MAX_RELATIVE: i64 = 30 * 24 * 60 * 60;

/// An expiry time as the client wrote it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Expiry(pub i64);

impl Expiry {
    /// The Unix millisecond that it means at `now`, or `None` for never. A negative time has passed.
    #[inline]
    pub fn deadline(self, now: u64) -> Option<u64> {
        let millis = self.0.saturating_mul(1000).unsigned_abs();
        match self.0 {
            ..0 => Some(0),
            0 => None,
            1..=MAX_RELATIVE => Some(now + millis),
            _ => Some(millis),
        }
    }
}
