//! Sets.

use larder_collections::{Kind, Record, Sample, Set, Text, growth};

use super::members::{self, all, contains, named, reply_count};
use crate::resp::collections::{
    Edit, Header, Listing, Part, Picks, View, edit_at_once, edit_each, pop, room_for_name,
};
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Outcome};

pub const FAMILY: Family = Family {
    group: Group::SET,
    commands: &[
        Spec::new("sadd", -3, sadd)
            .stores(Keys::ONE)
            .fast()
            .doc("key member [member ...]", "Adds members, and gives how many are new."),
        Spec::new("srem", -3, members::remove::<Set>)
            .writes(Keys::ONE)
            .fast()
            .doc("key member [member ...]", "Removes members, and gives how many there were."),
        Spec::new("scard", 2, members::len::<Set>)
            .reads(Keys::ONE)
            .fast()
            .doc("key", "Gives the number of members."),
        Spec::new("sismember", 3, contains::<Set>)
            .reads(Keys::ONE)
            .fast()
            .doc("key member", "Says whether a set has a member."),
        Spec::new("smismember", -3, |call| named::<Set>(call, Header::Array, &[Part::Presence]))
            .reads(Keys::ONE)
            .fast()
            .doc("key member [member ...]", "Says of several members whether a set has them."),
        Spec::new("smembers", 2, |call| all::<Set>(call, Header::Set, MEMBER))
            .reads(Keys::ONE)
            .doc("key", "Gives all the members."),
        Spec::new("sscan", -3, |call| members::scan::<Set>(call, MEMBER)).reads(Keys::ONE).doc(
            "key cursor [MATCH pattern] [COUNT count]",
            "Gives some members, and the cursor from which to go on.",
        ),
        Spec::new("spop", -2, spop)
            .writes(Keys::ONE)
            .fast()
            .doc("key [count]", "Takes random members."),
        Spec::new("srandmember", -2, srandmember)
            .reads(Keys::ONE)
            .doc("key [count]", "Gives random members. With a negative count they may repeat."),
        Spec::new("smove", 4, smove)
            .writes(Keys::TWO)
            .fast()
            .doc("source destination member", "Moves a member from one set to another."),
    ],
};

const MEMBER: &[Part] = &[Part::Name];

fn sadd(call: &mut Call) -> Outcome {
    edit_each(
        call,
        (2..call.args.len()).step_by(1),
        |call, position| Ok(room_for_name(call, position)),
        |call, set: &mut Edit<Set>, position| {
            let member = set.stage(call, position)?;
            Ok(set.try_change(|set| set.insert(Record::named(member.text()))))
        },
        reply_count,
    )
}

fn spop(call: &mut Call) -> Outcome {
    let (header, count) = members::pop_count(call)?.map_or((Header::None, 1), |n| (Header::Set, n));
    pop::<Set>(call, move |len| {
        let sample = Sample::distinct(len, count, fastrand::u64(..));
        Listing::new(header, Picks::Distinct(sample), MEMBER)
    })
}

fn srandmember(call: &mut Call) -> Outcome {
    if call.args.len() > 3 {
        return Err(Error::Syntax.into());
    }
    let count = call.args.get(2).map(members::random_count).transpose()?;
    members::random::<Set>(call, count, MEMBER)
}

/// Adds before it removes, since only adding can fail.
fn smove(call: &mut Call) -> Outcome {
    let member = call.args.at(3);
    call.exclusive_with_room(growth(member.len()))?;
    // A long member is moved without a copy.
    let found = match View::<Set>::touch(call, 1)? {
        source if source.is_empty() => return call.integer(0),
        source => source.find(member).map(|record| record.name.to_shared()),
    };
    let moved = found.as_ref().filter(|_| call.args.at(1) != call.args.at(2));
    edit_at_once(call, 2, |_, set: &mut Edit<Set>| {
        let record = moved.map(|member| Record::named(Text::Shared(member)));
        Ok(record.is_some_and(|record| set.try_change(|set| set.insert(record))))
    })?;
    if moved.is_some() {
        edit_at_once(call, 1, |_, set: &mut Edit<Set>| Ok(set.change().remove(member)))?;
    }
    call.budget.charge_keys(4);
    call.budget.charge_bytes(member.len());
    call.integer(found.is_some())
}
