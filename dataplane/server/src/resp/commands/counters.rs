//! Strings that hold numbers.

use larder_engine::internal::Value;

use crate::budget::Work;
use crate::resp::admit::check_value_len;
use crate::resp::call::string_of;
use crate::resp::long_double::{DIGIT, LongDouble};
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Outcome, parse};

pub const FAMILY: Family = Family {
    group: Group::STRING,
    commands: &[
        Spec::new("incr", 2, |call| add(call, 1))
            .stores(Keys::ONE)
            .fast()
            .doc("key", "Adds one to an integer. A missing key counts as zero."),
        Spec::new("decr", 2, |call| add(call, -1))
            .stores(Keys::ONE)
            .fast()
            .doc("key", "Takes one from an integer."),
        Spec::new("incrby", 3, incrby)
            .stores(Keys::ONE)
            .fast()
            .doc("key amount", "Adds to an integer."),
        Spec::new("decrby", 3, decrby)
            .stores(Keys::ONE)
            .fast()
            .doc("key amount", "Takes from an integer."),
        Spec::new("incrbyfloat", 3, incrbyfloat)
            .stores(Keys::ONE)
            .fast()
            .doc("key amount", "Adds to a number that may have a fraction."),
    ],
};

fn incrby(call: &mut Call) -> Outcome {
    add(call, parse::integer(call.args.at(2))?)
}

fn decrby(call: &mut Call) -> Outcome {
    let amount = parse::integer(call.args.at(2))?.checked_neg();
    add(call, amount.ok_or(Error::Invalid("decrement would overflow"))?)
}

fn add(call: &mut Call, amount: i64) -> Outcome {
    let key = call.key(1);
    let mut digits = itoa::Buffer::new();
    loop {
        let entry = call.cache.touch(&key);
        let sum = integer_sum(string_of(entry)?.map_or(Ok(0), parse::integer)?, amount)?;
        let text = digits.format(sum).as_bytes();
        check_value_len(call, text.len() as u64)?;
        if call.cache.replace(&key, entry, Value::Bytes(text), call.edited_meta(entry))? {
            return call.integer(sum);
        }
    }
}

fn incrbyfloat(call: &mut Call) -> Outcome {
    let key = call.key(1);
    loop {
        let entry = call.cache.touch(&key);
        let old = float(call, string_of(entry)?.unwrap_or(b"0"))?;
        let amount = float(call, call.args.at(2))?;
        let text = float_sum(call, old, amount)?;
        check_value_len(call, text.len() as u64)?;
        if call.cache.replace(
            &key,
            entry,
            Value::Bytes(text.as_bytes()),
            call.edited_meta(entry),
        )? {
            return call.bulk(text);
        }
    }
}

#[inline]
pub fn integer_sum(old: i64, amount: i64) -> Result<i64, Error> {
    old.checked_add(amount).ok_or(Error::Invalid("increment or decrement would overflow"))
}

pub fn float_sum(call: &mut Call, old: LongDouble, amount: LongDouble) -> Result<String, Error> {
    let sum = old.checked_add(amount);
    let text = sum.ok_or(Error::Invalid("increment would produce NaN or Infinity"))?.to_string();
    call.budget.charge(text.len() as Work * DIGIT);
    Ok(text)
}

pub fn float(call: &mut Call, text: &[u8]) -> Result<LongDouble, Error> {
    let number = LongDouble::parse(text).ok_or(Error::NotFloat)?;
    call.budget.charge(text.len() as Work * DIGIT);
    Ok(number)
}
