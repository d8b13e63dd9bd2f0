//! The model refuses each kind of wrong answer.

use super::*;
use crate::value::Kind;

const KEY: Key = Key { kind: Kind::String, number: 0 };

fn ledger(evicts: bool) -> Ledger {
    Ledger::new([KEY].into_iter(), evicts)
}

/// At the time 0 by the server's clock.
fn write(ledger: &mut Ledger, ttl_seconds: Option<u8>) -> Parts {
    let (mut batch, value) = (Batch::new(), Value { version: new_version(), len: 9, ttl_seconds });
    ledger.begin(&mut batch, KEY, value.version, Some(value));
    ledger.acknowledge(&mut batch, KEY, value.version, &(0..=0));
    value.parts(KEY)
}

/// Two seconds later.
fn read(ledger: &mut Ledger, found: &Parts) -> Result<(), String> {
    ledger.read(&mut Batch::new(), KEY, found, &(2000..=2000))
}

#[track_caller]
fn refuses(ledger: &mut Ledger, found: &Parts, words: &str) {
    let verdict = read(ledger, found).unwrap_err();
    assert!(verdict.contains(words), "{verdict}");
}

#[test]
fn only_the_last_value_may_be_read_and_only_whole() {
    let (shop, other) = (&mut ledger(false), &mut ledger(false));
    let (old, new) = (write(shop, None), write(shop, None));
    refuses(shop, &old, "outdated");
    refuses(shop, &write(other, None), "not this tenant's");
    refuses(shop, &vec![new[0][..new[0].len() - 1].to_vec()], "damaged");
    refuses(shop, &vec![], "lost");
    assert_eq!(read(shop, &new), Ok(()));
    let brief = write(shop, Some(1));
    refuses(shop, &brief, "expired");
}

#[test]
fn what_was_evicted_stays_away() {
    let shop = &mut ledger(true);
    let value = write(shop, None);
    assert_eq!(read(shop, &vec![]), Ok(()));
    refuses(shop, &value, "outdated");
}

#[test]
fn a_crash_goes_back_no_further_than_the_last_save() {
    let shop = &mut ledger(false);
    let (before, saved) = (write(shop, None), write(shop, None));
    shop.saved(Instant::now());
    let lost = write(shop, None);
    shop.crash();
    refuses(shop, &before, "outdated");
    refuses(shop, &vec![], "lost");
    assert_eq!(read(shop, &saved), Ok(()));
    refuses(shop, &lost, "outdated");
}
