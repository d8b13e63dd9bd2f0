//! Hashes.

use larder_collections::{Hash, Record, growth};

use super::counters;
use super::members::{self, all, contains, named, reply_count};
use crate::resp::call::COPY_STEP;
use crate::resp::collections::{
    Edit, Header, Listing, Part, Picks, Tally, View, edit, edit_each, room_for_name,
};
use crate::resp::long_double;
use crate::resp::parse::{self, Keyword};
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Halt, Outcome};

pub const FAMILY: Family = Family {
    group: Group::HASH,
    commands: &[
        Spec::new("hset", -4, |call| set_all(call, reply_count))
            .stores(Keys::ONE)
            .fast()
            .doc("key field value [field value ...]", "Stores fields, and gives how many are new."),
        Spec::new("hmset", -4, |call| set_all(call, |call, _| call.ok()))
            .stores(Keys::ONE)
            .fast()
            .doc("key field value [field value ...]", "Stores fields."),
        Spec::new("hsetnx", 4, hsetnx)
            .stores(Keys::ONE)
            .fast()
            .doc("key field value", "Stores a field if it is new."),
        Spec::new("hget", 3, hget)
            .reads(Keys::ONE)
            .fast()
            .doc("key field", "Gives a field's value."),
        Spec::new("hmget", -3, |call| named::<Hash>(call, Header::Array, &[Part::Value]))
            .reads(Keys::ONE)
            .fast()
            .doc("key field [field ...]", "Gives the values of several fields."),
        Spec::new("hgetall", 2, |call| all::<Hash>(call, Header::Map, BOTH))
            .reads(Keys::ONE)
            .doc("key", "Gives all the fields, with their values."),
        Spec::new("hkeys", 2, |call| all::<Hash>(call, Header::Array, &[Part::Name]))
            .reads(Keys::ONE)
            .doc("key", "Gives all the fields."),
        Spec::new("hvals", 2, |call| all::<Hash>(call, Header::Array, &[Part::Value]))
            .reads(Keys::ONE)
            .doc("key", "Gives all the values."),
        Spec::new("hdel", -3, members::remove::<Hash>)
            .writes(Keys::ONE)
            .fast()
            .doc("key field [field ...]", "Deletes fields, and gives how many there were."),
        Spec::new("hexists", 3, contains::<Hash>)
            .reads(Keys::ONE)
            .fast()
            .doc("key field", "Says whether a field exists."),
        Spec::new("hlen", 2, members::len::<Hash>)
            .reads(Keys::ONE)
            .fast()
            .doc("key", "Gives the number of fields."),
        Spec::new("hstrlen", 3, hstrlen)
            .reads(Keys::ONE)
            .fast()
            .doc("key field", "Gives the length of a field's value."),
        Spec::new("hincrby", 4, hincrby)
            .stores(Keys::ONE)
            .fast()
            .doc("key field amount", "Adds to an integer. A missing field counts as zero."),
        Spec::new("hincrbyfloat", 4, hincrbyfloat)
            .stores(Keys::ONE)
            .fast()
            .doc("key field amount", "Adds to a number that may have a fraction."),
        Spec::new("hscan", -3, |call| members::scan::<Hash>(call, BOTH)).reads(Keys::ONE).doc(
            "key cursor [MATCH pattern] [COUNT count]",
            "Gives some fields with their values, and the cursor from which to go on.",
        ),
        Spec::new("hrandfield", -2, hrandfield).reads(Keys::ONE).doc(
            "key [count [WITHVALUES]]",
            "Gives random fields. With a negative count they may repeat.",
        ),
    ],
};

const BOTH: &[Part] = &[Part::Name, Part::Value];

/// The longest integer is a sign and 19 digits.
const MAX_INTEGER_LEN: usize = 20;

fn hget(call: &mut Call) -> Outcome {
    let hash = View::<Hash>::get(call, 1)?;
    match hash.find(call.args.at(2)) {
        None => call.null(),
        Some(field) if field.value.len() <= COPY_STEP => call.bulk(&*field.value),
        Some(_) => hash.list(call, Listing::new(Header::None, Picks::Named(2..3), &[Part::Value])),
    }
}

fn hstrlen(call: &mut Call) -> Outcome {
    let hash = View::<Hash>::get(call, 1)?;
    call.integer(hash.find(call.args.at(2)).map_or(0, |field| field.value.len()))
}

fn hrandfield(call: &mut Call) -> Outcome {
    let count = call.args.get(2).map(members::random_count).transpose()?;
    let Some(option) = call.args.get(3) else {
        return members::random::<Hash>(call, count, &[Part::Name]);
    };
    if call.args.len() > 4 || Keyword::new(option).get() != b"WITHVALUES" {
        return Err(Error::Syntax.into());
    }
    if count.is_some_and(|count| count.abs() > i64::MAX / 2) {
        return Err(Error::Invalid("value is out of range").into());
    }
    members::random::<Hash>(call, count, &[Part::Pair, Part::Name, Part::Value])
}

fn set_all(call: &mut Call, reply: fn(&mut Call, Tally) -> Outcome) -> Outcome {
    if !call.args.len().is_multiple_of(2) {
        return Err(Error::Arity(call.spec.name).into());
    }
    edit_each(call, (2..call.args.len()).step_by(2), room_for_field, set, reply)
}

fn hsetnx(call: &mut Call) -> Outcome {
    let room = room_for_field(call, 2)?;
    let mut is_new = None;
    let job = move |call: &mut Call, hash: &mut Edit<Hash>| {
        Ok(*is_new.get_or_insert_with(|| hash.find(call.args.at(2)).is_none())
            && set(call, hash, 2)?)
    };
    edit(call, room, job, |call, is_new| call.integer(is_new))
}

fn room_for_field(call: &mut Call, position: usize) -> Result<u64, Error> {
    Ok(room_for_name(call, position) + growth(call.args.at(position + 1).len()))
}

/// True if the field at `position` is new.
fn set(call: &mut Call, hash: &mut Edit<Hash>, position: usize) -> Result<bool, Halt> {
    let (field, value) = (hash.stage(call, position)?, hash.stage(call, position + 1)?);
    Ok(hash.change().insert(Record::new(field.text(), value.text())))
}

fn hincrby(call: &mut Call) -> Outcome {
    let amount = parse::integer(call.args.at(3))?;
    let room = room_for_name(call, 2) + growth(MAX_INTEGER_LEN);
    let job = move |call: &mut Call, hash: &mut Edit<Hash>| {
        let field = hash.stage(call, 2)?;
        let field = field.text();
        let old = hash.find(&field).map_or(Ok(0), |old| parse::integer(&old.value));
        let old = old.or(Err(Error::Invalid("hash value is not an integer")))?;
        let sum = counters::integer_sum(old, amount)?;
        hash.change().insert(Record::new(field, itoa::Buffer::new().format(sum).as_bytes()));
        Ok(sum)
    };
    edit(call, room, job, |call, sum| call.integer(sum))
}

fn hincrbyfloat(call: &mut Call) -> Outcome {
    let amount = counters::float(call, call.args.at(3))?;
    if !amount.is_finite() {
        return Err(Error::Invalid("value is NaN or Infinity").into());
    }
    let room = room_for_name(call, 2) + growth(long_double::MAX_TEXT_LEN);
    let job = move |call: &mut Call, hash: &mut Edit<Hash>| {
        let field = hash.stage(call, 2)?;
        let field = field.text();
        let old = counters::float(call, hash.find(&field).map_or(b"0", |old| old.value.bytes()));
        let old = old.or(Err(Error::Invalid("hash value is not a float")))?;
        let sum = counters::float_sum(call, old, amount)?;
        hash.change().insert(Record::new(field, sum.as_bytes()));
        Ok(sum)
    };
    edit(call, room, job, |call, sum| call.bulk(sum))
}
