//! The steps that all changes of an item share.

use larder_engine::internal::{Entry, Key, Meta, Need, Value};
use larder_protocol::memcache::{Expiry, Item, Request};

use super::stamp::Stamp;
use crate::job::{Halt, Job};

/// Whether the request names a CAS value, and the item does not have it.
pub fn has_changed(request: &Request, entry: Entry) -> bool {
    request.cas.is_some_and(|cas| !Stamp::of(entry.meta().cas).matches(cas))
}

/// For a new value. It gets one at once if its client uses them, which saves a copy later.
#[inline]
pub fn new_cas(job: &Job, request: &Request) -> u64 {
    if request.wants_cas || request.cas.is_some() { Stamp::fresh(job.tenant).word() } else { 0 }
}

/// When a new item expires.
#[inline]
pub fn new_expiry(job: &Job, expiry: Option<Expiry>) -> Option<u64> {
    let now = job.cache.now();
    expiry.and_then(|expiry| expiry.deadline(now)).or_else(|| job.tenant.default_expiry(now))
}

/// With the request's expiry time, if it has one.
pub fn touched(job: &Job, request: &Request, meta: Meta) -> Meta {
    let expires = request.expiry.map_or(meta.expires, |expiry| expiry.deadline(job.cache.now()));
    Meta { expires, ..meta }
}

#[inline]
pub fn has_expired(job: &Job, meta: Meta) -> bool {
    meta.expires.is_some_and(|at| at <= job.cache.now())
}

/// Puts an item in the place of `old`. False if the key no longer holds that.
pub fn swap(
    job: &Job,
    key: &Key,
    old: Option<Entry>,
    new: Value,
    meta: Meta,
) -> Result<bool, Halt> {
    if has_expired(job, meta) {
        return Ok(old.is_none_or(|old| job.cache.remove_if(key, old)));
    }
    Ok(job.cache.replace(key, old, new, meta)?)
}

/// The same, with the value kept.
pub fn amend(job: &mut Job, key: &Key, old: Entry, meta: Meta) -> Result<bool, Halt> {
    if has_expired(job, meta) {
        return Ok(job.cache.remove_if(key, old));
    }
    match old.value() {
        Value::Bytes(copied) => job.budget.charge_bytes(copied.len()),
        // The next look-up finds it whole.
        Value::Far(_) => return job.fetch(key, Some(Need::Whole)).map(|()| false),
        Value::Blob(_) | Value::Object(_) => {}
    }
    Ok(job.cache.set_meta(key, old, meta)?)
}

#[inline]
pub fn describe(job: &Job, len: usize, meta: Meta) -> Item {
    let ttl = meta.expires.map(|at| at.saturating_sub(job.cache.now()).div_ceil(1000));
    Item { len, flags: meta.flags, cas: Stamp::of(meta.cas).cas, ttl, ..Item::default() }
}
