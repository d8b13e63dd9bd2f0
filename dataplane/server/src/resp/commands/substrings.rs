//! Parts of a string. The engine's values never change in place, so an edit stores a new one.

use std::ops::{Deref, Range};

use larder_engine::internal::{Blob, Entry, Value};

use crate::resp::admit::check_value_len;
use crate::resp::call::{COPY_STEP, len_of, string_of};
use crate::resp::staging::{Piece, Staging};
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Outcome, parse};

pub const FAMILY: Family = Family {
    group: Group::STRING,
    commands: &[
        Spec::new("strlen", 2, strlen)
            .reads(Keys::ONE)
            .skims()
            .fast()
            .doc("key", "Gives the length of a string, in bytes."),
        Spec::new("getrange", 4, getrange)
            .reads(Keys::ONE)
            .streams()
            .doc("key start end", "Gives part of a string. Negative offsets count from its end."),
        Spec::new("append", 3, append)
            .stores(Keys::ONE)
            .fast()
            .doc("key value", "Adds bytes to the end of a string."),
        Spec::new("setrange", 4, setrange).stores(Keys::ONE).doc(
            "key offset value",
            "Overwrites part of a string, and fills any gap with zero bytes.",
        ),
    ],
};

fn strlen(call: &mut Call) -> Outcome {
    let len = len_of(call.cache.get(&call.key(1)))?;
    call.integer(len.unwrap_or(0))
}

fn getrange(call: &mut Call) -> Outcome {
    let start = parse::integer(call.args.at(2))?;
    let end = parse::integer(call.args.at(3))?;
    let entry = call.cache.get(&call.key(1));
    match entry.zip(len_of(entry)?) {
        Some((entry, len)) => call.substring(entry.value(), clamp(start, end, len)),
        None => call.bulk(b""),
    }
}

/// As in Redis, an end before the start of the string still takes its first byte.
fn clamp(start: i64, end: i64, len: usize) -> Range<usize> {
    if start < 0 && start > end {
        return 0..0;
    }
    let place = |offset: i64| match usize::try_from(offset) {
        Ok(offset) => offset,
        Err(_) => len.saturating_sub(offset.unsigned_abs() as usize),
    };
    let end = len.min(place(end).saturating_add(1));
    place(start).min(end)..end
}

fn append(call: &mut Call) -> Outcome {
    edit(call, None)
}

fn setrange(call: &mut Call) -> Outcome {
    let offset = u64::try_from(parse::integer(call.args.at(2))?);
    let offset = offset.map_err(|_| Error::Invalid("offset is out of range"))?;
    if call.args.at(3).is_empty() {
        let string = string_of(call.cache.touch(&call.key(1)))?;
        return call.integer(string.map_or(0, <[u8]>::len));
    }
    edit(call, Some(offset))
}

/// Writes the last argument into the string: at `offset`, or else at its end.
fn edit(call: &mut Call, offset: Option<u64>) -> Outcome {
    let key = call.key(1);
    let patch = call.args.at(call.args.len() - 1);
    loop {
        let entry = call.cache.touch(&key);
        let old = string_of(entry)?.unwrap_or_default();
        let start = offset.unwrap_or(old.len() as u64);
        let end = check_value_len(call, start + patch.len() as u64)?;
        let (start, len) = (end - patch.len(), end.max(old.len()));
        if len > COPY_STEP {
            return edit_in_slices(call, offset, Original::of(entry), start..end);
        }
        call.buffer.clear();
        call.buffer.extend_from_slice(old);
        call.buffer.resize(len, 0);
        call.buffer[start..end].copy_from_slice(patch);
        call.budget.charge_bytes(len);
        if call.cache.replace(&key, entry, Value::Bytes(call.buffer), call.edited_meta(entry))? {
            return call.integer(len);
        }
    }
}

/// Builds the new string while others go on. If one of them writes the key meanwhile, it starts
/// again with the gate closed, so that it cannot lose for ever.
fn edit_in_slices(
    call: &mut Call,
    offset: Option<u64>,
    old: Original,
    place: Range<usize>,
) -> Outcome {
    let mut staging = Staging::default();
    call.in_slices(move |call| {
        let pieces = [
            Piece::Bytes(&old[..place.start.min(old.len())]),
            Piece::Zeros(place.start.saturating_sub(old.len())),
            Piece::Bytes(call.args.at(call.args.len() - 1)),
            Piece::Bytes(old.get(place.end..).unwrap_or_default()),
        ];
        let value = staging.join(call, &pieces)?;
        let key = call.key(1);
        loop {
            let entry = call.cache.peek(&key);
            if !old.is_still(entry) {
                return call.in_slices(move |call| {
                    call.exclusive()?;
                    edit(call, offset)
                });
            }
            if call.cache.replace(&key, entry, value, call.edited_meta(entry))? {
                return call.integer(place.end.max(old.len()));
            }
        }
    })
}

/// The string that an edit started from, in a form that outlives a turn.
enum Original {
    Short(Vec<u8>),
    Blob(Blob),
}

impl Original {
    fn of(entry: Option<Entry<'_>>) -> Self {
        match entry.map(|entry| entry.value()) {
            Some(Value::Blob(blob)) => Self::Blob(blob.clone()),
            Some(Value::Bytes(bytes)) => Self::Short(bytes.to_vec()),
            Some(Value::Object(_) | Value::Far(_)) | None => Self::Short(Vec::new()),
        }
    }

    fn is_still(&self, entry: Option<Entry<'_>>) -> bool {
        string_of(entry).map(Option::unwrap_or_default).is_ok_and(|current| match self {
            Self::Short(bytes) => bytes == current,
            // No other value can have this address while we hold the blob.
            Self::Blob(blob) => std::ptr::eq(&**blob, current),
        })
    }
}

impl Deref for Original {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Short(bytes) => bytes,
            Self::Blob(blob) => blob,
        }
    }
}
