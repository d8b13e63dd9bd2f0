//! Lists, by their ends and by position.

use larder_collections::{End, Kind, List, Text, growth};

use super::members::{self, span};
use crate::resp::call::COPY_STEP;
use crate::resp::collections::{
    Edit, Header, Listing, Part, Picks, View, edit, edit_at_once, edit_each, pop,
};
use crate::resp::parse::{self, Keyword};
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Outcome};

pub const FAMILY: Family = Family {
    group: Group::LIST,
    commands: &[
        Spec::new("lpush", -3, |call| push(call, End::Front, true))
            .stores(Keys::ONE)
            .fast()
            .doc("key element [element ...]", "Adds elements at the head, and gives the length."),
        Spec::new("rpush", -3, |call| push(call, End::Back, true))
            .stores(Keys::ONE)
            .fast()
            .doc("key element [element ...]", "Adds elements at the tail, and gives the length."),
        Spec::new("lpushx", -3, |call| push(call, End::Front, false))
            .stores(Keys::ONE)
            .fast()
            .doc("key element [element ...]", "The same as LPUSH, if the list exists."),
        Spec::new("rpushx", -3, |call| push(call, End::Back, false))
            .stores(Keys::ONE)
            .fast()
            .doc("key element [element ...]", "The same as RPUSH, if the list exists."),
        Spec::new("lpop", -2, |call| pop_end(call, End::Front))
            .writes(Keys::ONE)
            .fast()
            .doc("key [count]", "Takes elements from the head."),
        Spec::new("rpop", -2, |call| pop_end(call, End::Back))
            .writes(Keys::ONE)
            .fast()
            .doc("key [count]", "Takes elements from the tail."),
        Spec::new("llen", 2, members::len::<List>)
            .reads(Keys::ONE)
            .fast()
            .doc("key", "Gives the number of elements."),
        Spec::new("lindex", 3, lindex)
            .reads(Keys::ONE)
            .doc("key index", "Gives one element. A negative index counts from the tail."),
        Spec::new("lrange", 4, lrange)
            .reads(Keys::ONE)
            .doc("key start stop", "Gives the elements from one index to another."),
        Spec::new("lset", 4, lset)
            .stores(Keys::ONE)
            .doc("key index element", "Replaces one element."),
        Spec::new("ltrim", 4, ltrim)
            .writes(Keys::ONE)
            .doc("key start stop", "Keeps only the elements from one index to another."),
        Spec::new("lmove", 5, lmove).stores(Keys::TWO).doc(
            "source destination LEFT|RIGHT LEFT|RIGHT",
            "Moves an element from an end of one list to an end of another, and gives it.",
        ),
        Spec::new("rpoplpush", 3, |call| move_element(call, End::Back, End::Front))
            .stores(Keys::TWO)
            .doc("source destination", "The same as LMOVE with RIGHT LEFT."),
    ],
};

const ELEMENT: &[Part] = &[Part::Name];

/// What a moved element may add. A long one is not copied.
const MOVED_LEN: usize = 512;

fn push(call: &mut Call, end: End, creates: bool) -> Outcome {
    edit_each(
        call,
        (2..call.args.len()).step_by(1),
        |call, position| Ok(growth(call.args.at(position).len())),
        move |call, list: &mut Edit<List>, position| {
            if creates || !list.is_empty() {
                let element = list.stage(call, position)?;
                list.change().push(end, element.text());
            }
            Ok(true)
        },
        |call, tally| call.integer(tally.len),
    )
}

fn pop_end(call: &mut Call, end: End) -> Outcome {
    if call.args.len() > 3 {
        return Err(Error::Arity(call.spec.name).into());
    }
    let (header, count) = match members::pop_count(call)? {
        Some(count) => (Header::ArrayOrNull, count),
        None => (Header::None, 1),
    };
    pop::<List>(call, move |len| Listing::new(header, Picks::from_end(end, count, len), ELEMENT))
}

fn lindex(call: &mut Call) -> Outcome {
    let list = View::<List>::get(call, 1)?;
    if list.is_empty() {
        return call.null();
    }
    let Some(rank) = rank(call.args.at(2), list.len())? else {
        return call.null();
    };
    list.list(call, Listing::new(Header::None, Picks::Span(rank..rank + 1, End::Front), ELEMENT))
}

fn lrange(call: &mut Call) -> Outcome {
    let (start, stop) = (parse::integer(call.args.at(2))?, parse::integer(call.args.at(3))?);
    let list = View::<List>::get(call, 1)?;
    let picks = Picks::Span(span(start, stop, list.len()), End::Front);
    list.list(call, Listing::new(Header::Array, picks, ELEMENT))
}

fn lset(call: &mut Call) -> Outcome {
    let job = |call: &mut Call, list: &mut Edit<List>| {
        if list.is_empty() {
            return Err(Error::Invalid("no such key").into());
        }
        let rank = rank(call.args.at(2), list.len())?;
        let rank = rank.ok_or(Error::Invalid("index out of range"))?;
        let element = list.stage(call, 3)?;
        list.change().replace(rank, element.text());
        Ok(())
    };
    edit(call, growth(call.args.at(3).len()), job, |call, ()| call.ok())
}

fn ltrim(call: &mut Call) -> Outcome {
    let (start, stop) = (parse::integer(call.args.at(2))?, parse::integer(call.args.at(3))?);
    let mut outside = None;
    let job = move |call: &mut Call, list: &mut Edit<List>| {
        let outside = outside.get_or_insert_with(|| {
            let kept = span(start, stop, list.len());
            [kept.end..list.len(), 0..kept.start]
        });
        list.remove_ranks(call, outside)?;
        // To `WATCH` it is a change even if it removes nothing, as in Redis.
        list.change();
        Ok(())
    };
    edit(call, 0, job, |call, ()| call.ok())
}

fn lmove(call: &mut Call) -> Outcome {
    let end = |word| match Keyword::new(word).get() {
        b"LEFT" => Ok(End::Front),
        b"RIGHT" => Ok(End::Back),
        _ => Err(Error::Syntax),
    };
    move_element(call, end(call.args.at(3))?, end(call.args.at(4))?)
}

/// Adds before it removes, since only adding can fail. So a list that is rotated keeps its TTL too.
fn move_element(call: &mut Call, from: End, to: End) -> Outcome {
    call.exclusive_with_room(growth(MOVED_LEN))?;
    let element = match View::<List>::touch(call, 1)? {
        source if source.is_empty() => return call.null(),
        source => source.records().get(from.rank(0, source.len())).name.to_shared(),
    };
    edit_at_once(call, 2, |_, list: &mut Edit<List>| {
        list.change().push(to, Text::Shared(&element));
        Ok(())
    })?;
    edit_at_once(call, 1, |_, list: &mut Edit<List>| {
        if !list.is_empty() {
            let rank = from.rank(0, list.len());
            list.change().remove_ranks(rank..rank + 1);
        }
        Ok(())
    })?;
    call.budget.charge_keys(4);
    if element.len() <= COPY_STEP {
        return call.bulk(&*element);
    }
    // A slow reader keeps it alive, so it is sent from where the tenant is charged for it.
    let mut holder = View::<List>::touch(call, 2)?;
    if holder.is_empty() {
        let mut evicted = List::default();
        evicted.push(to, Text::Shared(&element));
        holder = View::unstored(evicted.into());
    }
    call.open_gate();
    let picks = Picks::from_end(to, 1, holder.len());
    holder.list(call, Listing::new(Header::None, picks, ELEMENT))
}

/// The rank that an index stands for, unless it is out of range.
fn rank(index: &[u8], len: usize) -> Result<Option<usize>, Error> {
    let index = parse::integer(index)?;
    let rank = usize::try_from(if index < 0 { index + len as i64 } else { index });
    Ok(rank.ok().filter(|rank| *rank < len))
}
