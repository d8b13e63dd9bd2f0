//! Storing a value, or adding to one.

use larder_engine::internal::{Blob, Entry, Key, Meta, Value};
use larder_protocol::memcache::{Answer, Fault, Mode, Request};

use super::change::{amend, has_changed, has_expired, new_cas, new_expiry, swap};
use super::stamp::Stamp;
use super::{Outcome, Use, answer, note_use};
use crate::job::{Halt, Job};
use crate::staging::{COPY_STEP, Piece, Staging};

/// A long value on its way into the engine.
#[derive(Default)]
pub struct Staged {
    staging: Staging,
    /// The CAS value of the item that it extends.
    base: u64,
}

impl Staged {
    pub fn whole(blob: Blob) -> Self {
        Self { staging: Staging::whole(blob), base: 0 }
    }
}

#[inline]
pub fn store(
    job: &mut Job,
    request: &Request,
    key: &Key,
    mode: Mode,
    staged: &mut Option<Box<Staged>>,
    buffer: &mut Vec<u8>,
) -> Outcome {
    let outcome = match mode {
        _ if request.is_plain_set() => set(job, request, key, staged),
        Mode::Set | Mode::Add | Mode::Replace => set_if(job, request, key, mode, staged),
        Mode::Append | Mode::Prepend => extend(job, request, key, mode, staged, buffer),
    }?;
    if matches!(outcome, Answer::Done(_)) {
        note_use(job, key, Use::Store);
    }
    answer(job, request, outcome)
}

#[inline]
fn set(
    job: &mut Job,
    request: &Request,
    key: &Key,
    staged: &mut Option<Box<Staged>>,
) -> Result<Answer<'static>, Halt> {
    let meta = new_meta(job, request);
    if has_expired(job, meta) {
        job.cache.discard(key);
        return Ok(Answer::Done(meta.cas));
    }
    let stored = stage(job, request, staged).and_then(|new| Ok(job.cache.set(key, new, meta)?));
    if matches!(stored, Err(Halt::Full | Halt::TooLarge)) {
        // The old value is out of date, and a client that said `noreply` will never know.
        job.cache.discard(key);
    }
    stored.map(|()| Answer::Done(meta.cas))
}

fn set_if(
    job: &mut Job,
    request: &Request,
    key: &Key,
    mode: Mode,
    staged: &mut Option<Box<Staged>>,
) -> Result<Answer<'static>, Halt> {
    loop {
        let old = job.cache.touch(key);
        let mut meta = new_meta(job, request);
        match (old, request.cas.filter(|_| mode != Mode::Add)) {
            (None, Some(_)) => return Ok(Answer::Missing),
            (None, None) if mode == Mode::Replace => return Ok(Answer::NotStored),
            (Some(_), None) if mode == Mode::Add => return Ok(Answer::NotStored),
            (Some(old), Some(cas)) if has_changed(request, old) => {
                // A value from before the latest write may still be stored, as a stale one.
                let latest = Stamp::of(old.meta().cas);
                let is_older = latest.cas == 0 || cas < latest.cas;
                if !request.invalidate || !is_older || old.string_len().is_none() {
                    return Ok(Answer::Changed);
                }
                let stamp = Stamp { stale: true, taken: latest.taken, ..Stamp::of(meta.cas) };
                (meta.expires, meta.cas) = (old.expires(), stamp.word());
            }
            _ => {}
        }
        let new = stage(job, request, staged)?;
        if swap(job, key, old, new, meta)? {
            return Ok(Answer::Done(Stamp::of(meta.cas).cas));
        }
    }
}

fn extend(
    job: &mut Job,
    request: &Request,
    key: &Key,
    mode: Mode,
    staged: &mut Option<Box<Staged>>,
    buffer: &mut Vec<u8>,
) -> Result<Answer<'static>, Halt> {
    loop {
        let found = job.cache.touch(key);
        let Some((old, bytes)) = found.and_then(|old| Some((old, old.bytes()?))) else {
            return Ok(Answer::NotStored);
        };
        if has_changed(request, old) {
            return Ok(Answer::Changed);
        }
        let len = bytes.len() + request.value.len();
        if len > job.server.settings.limits.max_value {
            return Ok(Answer::Fault(Fault::TooLarge));
        }
        let parts = match mode {
            Mode::Prepend => [request.value, bytes],
            _ => [bytes, request.value],
        };
        let new = if len <= COPY_STEP {
            buffer.clear();
            parts.iter().for_each(|part| buffer.extend_from_slice(part));
            job.budget.charge_bytes(len);
            Value::Bytes(buffer)
        } else {
            match staging_for(job, key, old, staged)? {
                Some(staging) => staging.join(job, &parts.map(Piece::Bytes))?,
                None => continue,
            }
        };
        let meta = Meta { cas: new_cas(job, request), ..old.meta() };
        if swap(job, key, Some(old), new, meta)? {
            return Ok(Answer::Done(meta.cas));
        }
    }
}

/// What has been copied so far, unless `old` has changed since, which its CAS value tells.
/// `None` if it had none: look it up again.
fn staging_for<'s>(
    job: &mut Job,
    key: &Key,
    old: Entry,
    staged: &'s mut Option<Box<Staged>>,
) -> Result<Option<&'s mut Staging>, Halt> {
    let stamp = Stamp::of(old.meta().cas);
    if stamp.cas == 0 {
        let cas = Stamp { cas: Stamp::fresh(job.tenant).cas, ..stamp }.word();
        return amend(job, key, old, Meta { cas, ..old.meta() }).map(|_| None);
    }
    let staged = staged.get_or_insert_default();
    if staged.base != stamp.cas {
        **staged = Staged { staging: Staging::default(), base: stamp.cas };
    }
    Ok(Some(&mut staged.staging))
}

#[inline]
fn stage<'v>(
    job: &mut Job,
    request: &Request<'v>,
    staged: &'v mut Option<Box<Staged>>,
) -> Result<Value<'v>, Halt> {
    if request.value.len() <= COPY_STEP && staged.is_none() {
        job.budget.charge_bytes(request.value.len());
        return Ok(Value::Bytes(request.value));
    }
    staged.get_or_insert_default().staging.value(job, request.value)
}

#[inline]
fn new_meta(job: &Job, request: &Request) -> Meta {
    Meta {
        expires: new_expiry(job, request.expiry),
        flags: request.flags,
        cas: new_cas(job, request),
    }
}
