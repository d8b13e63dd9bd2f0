//! Commands on a key of any type.

use larder_engine::internal::{Entry, Key, Meta, Value};

use crate::resp::parse::{self, Options};
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Halt, Outcome, collections};

pub const FAMILY: Family = Family {
    group: Group::KEYS,
    commands: &[
        Spec::new("type", 2, type_of)
            .reads(Keys::ONE)
            .skims()
            .fast()
            .doc("key", "Names the type of a key's value."),
        Spec::new("rename", 3, |call| rename(call, true))
            .writes(Keys::TWO)
            .doc("key newkey", "Moves a value, with its expiry, to another key."),
        Spec::new("renamenx", 3, |call| rename(call, false))
            .writes(Keys::TWO)
            .fast()
            .doc("key newkey", "Moves a value to another key if that is free."),
        Spec::new("copy", -3, copy).stores(Keys::TWO).doc(
            "key newkey [DB index] [REPLACE]",
            "Copies a value, with its expiry, to another key.",
        ),
        Spec::new("randomkey", 1, randomkey)
            .reads(Keys::NONE)
            .doc("", "Gives some key of the database."),
    ],
};

/// What `TYPE` and `SCAN` call an entry's value.
pub fn type_name(entry: Entry<'_>) -> &'static str {
    match entry.value() {
        Value::Object(object) => collections::type_name(object),
        Value::Bytes(_) | Value::Blob(_) | Value::Far(_) => "string",
    }
}

fn type_of(call: &mut Call) -> Outcome {
    let name = call.cache.peek(&call.key(1)).map_or("none", type_name);
    call.reply().simple(name);
    Ok(())
}

fn rename(call: &mut Call, overwrite: bool) -> Outcome {
    call.exclusive()?;
    let (source, target) = (call.key(1), call.key(2));
    let entry = call.cache.touch(&source).ok_or(Error::Invalid("no such key"))?;
    let moves =
        call.args.at(1) != call.args.at(2) && (overwrite || call.cache.peek(&target).is_none());
    if moves {
        duplicate(call, entry, &target)?;
        call.cache.discard(&source);
    }
    if overwrite { call.ok() } else { call.integer(moves) }
}

fn copy(call: &mut Call) -> Outcome {
    let (mut db, mut overwrite) = (call.state.db, false);
    let mut options = Options::new(call.args, 3);
    while let Some(keyword) = options.keyword() {
        match keyword.get() {
            b"REPLACE" => overwrite = true,
            b"DB" => db = parse::database(options.value()?)?,
            _ => return Err(Error::Syntax.into()),
        }
    }
    if db == call.state.db && call.args.at(1) == call.args.at(2) {
        return Err(Error::Invalid("source and destination objects are the same").into());
    }
    call.exclusive()?;
    let target = call.cache.key(db, call.args.at(2));
    let may_copy = overwrite || call.is_free(&target)?;
    let copied = call.cache.touch(&call.key(1)).filter(|_| may_copy);
    if let Some(entry) = copied {
        if let Value::Object(_) = entry.value() {
            return collections::copy(call, db);
        }
        duplicate(call, entry, &target)?;
    }
    call.integer(copied.is_some())
}

/// A short step whatever the size: a long string is a blob, which the two keys then share.
fn duplicate(call: &mut Call, entry: Entry<'_>, target: &Key<'_>) -> Outcome {
    call.cache.set(target, entry.value(), Meta { cas: 0, ..entry.meta() })?;
    call.budget.charge_keys(2);
    Ok(())
}

fn randomkey(call: &mut Call) -> Outcome {
    let seed = rand::random();
    call.in_slices(move |call| {
        match call.cache.try_random(call.state.db, seed).ok_or(Halt::Read)? {
            Some(entry) => call.bulk(&*entry.key()),
            None => call.null(),
        }
    })
}
