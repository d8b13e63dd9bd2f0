//! Several strings in one instant.

use larder_engine::internal::{Far, INLINE_LIMIT, Value, item_size};

use super::many_keys::read_at_once;
use crate::resp::replies::MAX_GATHERED;
use crate::resp::staging::Staging;
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Outcome};

pub const FAMILY: Family = Family {
    group: Group::STRING,
    commands: &[
        Spec::new("mget", -2, mget)
            .reads(Keys::ALL)
            .streams()
            .fast()
            .doc("key [key ...]", "Gives the strings of several keys."),
        Spec::new("mset", -3, |call| set_all(call, false))
            .stores(Keys::PAIRS)
            .blind()
            .doc("key value [key value ...]", "Stores several strings."),
        Spec::new("msetnx", -3, |call| set_all(call, true))
            .stores(Keys::PAIRS)
            .doc("key value [key value ...]", "Stores several strings if all their keys are free."),
    ],
};

fn mget(call: &mut Call) -> Outcome {
    let count = call.args.len() - 1;
    let mark = call.replies.mark();
    call.reply().array(count);
    if read_at_once(call, |call, entry| drop(call.string_or_null(entry))) {
        return Ok(());
    }
    call.replies.take_back(mark);

    // The client is not waited for while the gate is closed, so the reply may pile up whole.
    let may_be_too_long = count * INLINE_LIMIT > MAX_GATHERED;
    let mut unmeasured = if may_be_too_long { 1..count + 1 } else { 0..0 };
    let mut len = 0;
    call.in_slices(move |call| {
        call.exclusive()?;
        call.each_key(&mut unmeasured, |call, position| {
            let value = call.cache.peek(&call.key(position)).map(|entry| entry.value());
            len += match value {
                Some(Value::Bytes(bytes)) => bytes.len(),
                Some(long) if call.cache.has_disk() => {
                    Far::memory(call.args.at(position).len(), long.len().unwrap_or(0))
                }
                _ => 0,
            };
            Ok(())
        })?;
        if len > MAX_GATHERED {
            return Err(Error::ReplyTooLong(MAX_GATHERED).into());
        }
        call.reply().array(count);
        let mut unread = 1..count + 1;
        call.in_slices(move |call| {
            call.each_key(&mut unread, |call, position| {
                let entry = call.cache.get(&call.key(position));
                let len = entry.and_then(|entry| entry.string_len());
                call.budget.charge_bytes(len.unwrap_or(0).min(INLINE_LIMIT));
                call.string_or_null(entry)
            })
        })
    })
}

/// Makes room for all the items first, so that it writes either all or none.
fn set_all(call: &mut Call, only_if_free: bool) -> Outcome {
    if call.args.len().is_multiple_of(2) {
        return Err(Error::Arity(call.spec.name).into());
    }
    let mut unmeasured = call.spec.keys.positions(call.args.len());
    let mut unchecked = unmeasured.clone();
    let (mut size, mut taken) = (0, false);
    call.in_slices(move |call| {
        call.each_key(&mut unmeasured, |call, position| {
            size += item_size(call.args.at(position).len(), call.args.at(position + 1).len());
            Ok(())
        })?;
        call.exclusive_with_room(size)?;
        if only_if_free {
            call.each_key(&mut unchecked, |call, position| {
                taken = taken || call.cache.peek(&call.key(position)).is_some();
                Ok(())
            })?;
        }
        if taken {
            return call.integer(0);
        }

        let mut unwritten = call.spec.keys.positions(call.args.len());
        let mut staging = Staging::default();
        call.in_slices(move |call| {
            call.each_key(&mut unwritten, |call, position| {
                let value = staging.value(call, call.args.at(position + 1))?;
                call.cache.set(&call.key(position), value, call.default_meta())?;
                staging = Staging::default();
                Ok(())
            })?;
            if only_if_free { call.integer(1) } else { call.ok() }
        })
    })
}
