//! Refuses logins for a while after too many have failed.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use larder_link::source::Source;
use parking_lot::Mutex;

/// An attempt counts as a failure from its start, so that a burst of them gains nothing.
///
/// Each count costs a password check to make and drains within minutes, which bounds their number.
#[derive(Default)]
pub struct Throttle(Mutex<Counts>);

#[derive(Default)]
struct Counts {
    /// A count of failures drains with time, and is kept as the moment when it will be zero.
    zero_at: HashMap<Key, Instant>,
    /// Where each person last logged in from. Guesses from elsewhere do not lock them out there.
    homes: HashMap<String, Source>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Key {
    NameFrom(String, Source),
    Source(Source),
    Name(String),
}

impl Key {
    /// The failures that are free, and how often one is forgiven.
    fn allowance(&self) -> (u32, Duration) {
        match self {
            Self::NameFrom(..) => (5, Duration::from_secs(30)),
            Self::Source(_) => (30, Duration::from_secs(2)),
            Self::Name(_) => (30, Duration::from_secs(10)),
        }
    }
}

impl Throttle {
    /// Counts an attempt, or says how long it has to wait.
    pub fn admit(&self, name: &str, source: Source, now: Instant) -> Result<(), Duration> {
        let name = name.to_ascii_lowercase();
        let mut counts = self.0.lock();
        counts.zero_at.retain(|_, zero| *zero > now);
        let mut keys = vec![Key::NameFrom(name.clone(), source), Key::Source(source)];
        if counts.homes.get(&name) != Some(&source) {
            keys.push(Key::Name(name));
        }
        let wait_for = |key: &Key| {
            let (free, every) = key.allowance();
            (*counts.zero_at.get(key)? - now).checked_sub(every * (free - 1))
        };
        if let Some(wait) = keys.iter().filter_map(wait_for).max().filter(|wait| !wait.is_zero()) {
            return Err(wait);
        }
        for key in keys {
            let (_, every) = key.allowance();
            *counts.zero_at.entry(key).or_insert(now) += every;
        }
        Ok(())
    }

    /// Takes back the failure that [`Self::admit`] counted.
    pub fn succeeded(&self, name: &str, source: Source) {
        let name = name.to_ascii_lowercase();
        let mut counts = self.0.lock();
        counts.zero_at.remove(&Key::NameFrom(name.clone(), source));
        let was_away = counts.homes.insert(name.clone(), source) != Some(source);
        for key in [Key::Source(source)].into_iter().chain(was_away.then_some(Key::Name(name))) {
            if let Some(zero) = counts.zero_at.get_mut(&key) {
                *zero -= key.allowance().1;
            }
        }
    }

    /// For a person who is deleted, or whose new password makes the old guesses void.
    pub fn forget(&self, name: &str) {
        let name = name.to_ascii_lowercase();
        let mut counts = self.0.lock();
        counts.homes.remove(&name);
        counts.zero_at.retain(|key, _| match key {
            Key::NameFrom(of, _) | Key::Name(of) => *of != name,
            Key::Source(_) => true,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn host(number: u32) -> Source {
        Source::of(&format!("192.0.2.{number}:1"))
    }

    #[test]
    fn five_failures_are_free_and_then_one_each_half_minute() {
        let (throttle, now) = (Throttle::default(), Instant::now());
        assert!((0..5).all(|_| throttle.admit("ann", host(1), now).is_ok()));
        assert_eq!(throttle.admit("ANN", host(1), now), Err(Duration::from_secs(30)));
        assert!(throttle.admit("bob", host(1), now).is_ok());
        assert!(throttle.admit("ann", host(2), now).is_ok());

        let later = now + Duration::from_secs(30);
        assert!(throttle.admit("ann", host(1), later).is_ok());
        assert!(throttle.admit("ann", host(1), later).is_err());
    }

    #[test]
    fn one_host_cannot_try_many_names_but_may_succeed_without_end() {
        let (throttle, now) = (Throttle::default(), Instant::now());
        for _ in 0..100 {
            throttle.admit("ann", host(1), now).unwrap();
            throttle.succeeded("ann", host(1));
        }
        let admitted = |n: &u32| throttle.admit(&n.to_string(), host(1), now).is_ok();
        assert_eq!((0..100).filter(admitted).count(), 30);
    }

    #[test]
    fn right_logins_from_changing_hosts_are_no_failures() {
        let (throttle, now) = (Throttle::default(), Instant::now());
        for number in 0..100 {
            assert_eq!(throttle.admit("ann", host(number), now), Ok(()), "login {number}");
            throttle.succeeded("ann", host(number));
        }
    }

    #[test]
    fn many_hosts_share_one_names_allowance_and_leave_its_home_open() {
        let (throttle, now) = (Throttle::default(), Instant::now());
        throttle.succeeded("ann", host(200));
        assert_eq!((0..100).filter(|n| throttle.admit("ann", host(*n), now).is_ok()).count(), 30);
        assert!(throttle.admit("ann", host(200), now).is_ok());
    }
}
