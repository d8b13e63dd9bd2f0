//! Getting an item, which may also set its expiry, its CAS value or its marks.

use larder_engine::internal::{Entry, Key, Meta, Value};
use larder_protocol::memcache::table::Dialect;
use larder_protocol::memcache::{Answer, Expiry, Item, Marks, Op, Request};

use super::change::{amend, describe, new_expiry, swap};
use super::stamp::Stamp;
use super::{Outcome, Use, answer, note_use};
use crate::job::{Halt, Job};

#[inline]
pub fn get(job: &mut Job, request: &Request, key: &Key) -> Outcome {
    let found = match request.op {
        Op::Get if !request.unnoticed => job.cache.get(key),
        Op::Touch => job.cache.touch(key),
        _ => job.cache.peek(key),
    };
    if !request.writes() {
        let Some((entry, len)) = found.and_then(|entry| Some((entry, entry.string_len()?))) else {
            return answer(job, request, Answer::Missing);
        };
        let meta = entry.meta();
        let stamp = Stamp::of(meta.cas);
        if !stamp.stale && !stamp.taken && (stamp.cas != 0 || !request.wants_cas) {
            return send(job, request, key, Some(entry), describe(job, len, meta));
        }
    }
    get_and_change(job, request, key, found)
}

fn get_and_change<'a>(
    job: &mut Job<'a>,
    request: &Request,
    key: &Key,
    mut found: Option<Entry<'a>>,
) -> Outcome {
    loop {
        let item = match (found, request.vivify) {
            (Some(entry), _) if entry.string_len().is_some() => change(job, request, key, entry)?,
            (None, Some(expiry)) if request.op == Op::Get => vivify(job, request, key, expiry)?,
            _ => return answer(job, request, Answer::Missing),
        };
        match item {
            Some(item) => return send(job, request, key, found, item),
            None => found = job.cache.peek(key),
        }
    }
}

/// `None` if another write came first.
fn change(job: &mut Job, request: &Request, key: &Key, entry: Entry) -> Result<Option<Item>, Halt> {
    let (now, old) = (job.cache.now(), entry.meta());
    let expiry = request.expiry.filter(|_| request.op != Op::Inspect);
    let expires = expiry.map_or(old.expires, |expiry| expiry.deadline(now));
    let mut stamp = Stamp::of(old.cas);
    if request.wants_cas && stamp.cas == 0 {
        stamp.cas = Stamp::fresh(job.tenant).cas;
    }
    let mut marks = Marks::default();
    if request.op == Op::Get && request.command.dialect == Dialect::Meta {
        let horizon = request.recache.and_then(|recache| recache.deadline(now));
        let is_due = expires.zip(horizon).is_some_and(|(expires, horizon)| expires < horizon);
        let won = job.may_write && !stamp.taken && (stamp.stale || is_due);
        marks = Marks { stale: stamp.stale, taken: stamp.taken, won };
        stamp.taken |= won;
    }
    let new = Meta { expires, cas: stamp.word(), ..old };
    // A CAS value that cannot be kept is given all the same. It will match nothing.
    if job.may_write && new != old {
        match amend(job, key, entry, new) {
            Ok(true) => {}
            Ok(false) => return Ok(None),
            Err(Halt::Full | Halt::TooLarge) if expires == old.expires => marks.won = false,
            Err(halt) => return Err(halt),
        }
    }
    Ok(Some(Item { marks, ..describe(job, entry.string_len().unwrap_or(0), new) }))
}

/// Stores an empty item, which this client is to fill. `None` if another write came first.
fn vivify(
    job: &mut Job,
    request: &Request,
    key: &Key,
    expiry: Expiry,
) -> Result<Option<Item>, Halt> {
    let meta = Meta {
        expires: new_expiry(job, request.expiry.or(Some(expiry))),
        cas: Stamp { taken: true, ..Stamp::fresh(job.tenant) }.word(),
        flags: 0,
    };
    let marks = Marks { won: true, ..Marks::default() };
    let stored = swap(job, key, None, Value::Bytes(&[]), meta)?;
    Ok(stored.then(|| Item { marks, ..describe(job, 0, meta) }))
}

#[inline]
fn send(job: &mut Job, request: &Request, key: &Key, entry: Option<Entry>, item: Item) -> Outcome {
    if entry.is_none() {
        note_use(job, key, Use::Store);
    }
    let counts = !request.unnoticed && request.op != Op::Inspect;
    let past = note_use(job, key, if counts { Use::Fetch } else { Use::Peek });
    request.reply(job.replies.buffer(), Answer::Found(Item { past, ..item }));
    if request.wants_value && request.op == Op::Get {
        if let Some(entry) = entry {
            job.send_value(entry);
        }
        request.end_value(job.replies.buffer());
    }
    Ok(())
}
