//! Sorted sets, by member.

use larder_collections::{End, Kind, SortedSet};

use super::members::{self, named, reply_count};
use crate::resp::collections::{
    Edit, Header, Listing, Part, Picks, View, edit, edit_each, pop, room_for_name,
};
use crate::resp::parse::Keyword;
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Halt, Outcome, score};

pub const FAMILY: Family = Family {
    group: Group::SORTED_SET,
    commands: &[
        Spec::new("zadd", -4, |call| zadd(call, Rules::default())).stores(Keys::ONE).fast().doc(
            "key [NX|XX] [GT|LT] [CH] [INCR] score member [score member ...]",
            "Adds members or changes their scores, and gives how many are new.",
        ),
        Spec::new("zincrby", 4, |call| zadd(call, Rules { adds_up: true, ..Rules::default() }))
            .stores(Keys::ONE)
            .fast()
            .doc("key amount member", "Adds to a member's score."),
        Spec::new("zrem", -3, members::remove::<SortedSet>)
            .writes(Keys::ONE)
            .fast()
            .doc("key member [member ...]", "Removes members, and gives how many there were."),
        Spec::new("zcard", 2, members::len::<SortedSet>)
            .reads(Keys::ONE)
            .fast()
            .doc("key", "Gives the number of members."),
        Spec::new("zscore", 3, |call| named::<SortedSet>(call, Header::None, &[Part::Score]))
            .reads(Keys::ONE)
            .fast()
            .doc("key member", "Gives a member's score."),
        Spec::new("zmscore", -3, |call| named::<SortedSet>(call, Header::Array, &[Part::Score]))
            .reads(Keys::ONE)
            .fast()
            .doc("key member [member ...]", "Gives the scores of several members."),
        Spec::new("zrank", 3, |call| rank(call, End::Front))
            .reads(Keys::ONE)
            .fast()
            .doc("key member", "Gives a member's rank, from the lowest score."),
        Spec::new("zrevrank", 3, |call| rank(call, End::Back))
            .reads(Keys::ONE)
            .fast()
            .doc("key member", "Gives a member's rank, from the highest score."),
        Spec::new("zpopmin", -2, |call| pop_end(call, End::Front))
            .writes(Keys::ONE)
            .fast()
            .doc("key [count]", "Takes the members with the lowest scores."),
        Spec::new("zpopmax", -2, |call| pop_end(call, End::Back))
            .writes(Keys::ONE)
            .fast()
            .doc("key [count]", "Takes the members with the highest scores."),
        Spec::new("zscan", -3, zscan).reads(Keys::ONE).doc(
            "key cursor [MATCH pattern] [COUNT count]",
            "Gives some members with their scores, and the cursor from which to go on.",
        ),
    ],
};

/// Each member beside its score.
pub const SCORED: &[Part] = &[Part::Pair, Part::Name, Part::Score];

/// `ZADD`'s options.
#[derive(Clone, Copy, Default)]
struct Rules {
    only_new: bool,
    only_old: bool,
    only_higher: bool,
    only_lower: bool,
    counts_changes: bool,
    adds_up: bool,
}

fn zadd(call: &mut Call, mut rules: Rules) -> Outcome {
    let first = rules.read(call)?;
    if rules.adds_up {
        let room = check_pair(call, first)?;
        let job =
            move |call: &mut Call, set: &mut Edit<SortedSet>| Ok(rules.apply(call, set, first)?.1);
        return edit(call, room, job, |call, score| {
            match score {
                Some(score) => call.reply().double(score),
                None => call.reply().null(),
            }
            Ok(())
        });
    }
    edit_each(
        call,
        (first..call.args.len()).step_by(2),
        check_pair,
        move |call, set, position| {
            Ok(match rules.apply(call, set, position)? {
                (None, new) => new.is_some(),
                (old, new) => rules.counts_changes && new.is_some() && new != old,
            })
        },
        reply_count,
    )
}

/// Gives the memory that the pair at `position` may add.
fn check_pair(call: &mut Call, position: usize) -> Result<u64, Error> {
    score::parse(call.args.at(position), call.budget)?;
    Ok(2 * room_for_name(call, position + 1))
}

impl Rules {
    /// Takes in the options, and gives the position of the first score.
    fn read(&mut self, call: &Call) -> Result<usize, Error> {
        let mut first = 2;
        // Flags may be repeated, but not for a million arguments in one step.
        while let Some(word) = call.args.get(first).filter(|_| first < 1024)
            && word.first().is_some_and(u8::is_ascii_alphabetic)
        {
            *match Keyword::new(word).get() {
                b"NX" => &mut self.only_new,
                b"XX" => &mut self.only_old,
                b"GT" => &mut self.only_higher,
                b"LT" => &mut self.only_lower,
                b"CH" => &mut self.counts_changes,
                b"INCR" => &mut self.adds_up,
                _ => break,
            } = true;
            first += 1;
        }
        let left = call.args.len() - first;
        let exclusive = [self.only_new, self.only_higher, self.only_lower];
        if left == 0 || !left.is_multiple_of(2) {
            Err(Error::Syntax)
        } else if self.only_new && self.only_old {
            Err(Error::Invalid("XX and NX options at the same time are not compatible"))
        } else if exclusive.iter().filter(|is_set| **is_set).count() > 1 {
            Err(Error::Invalid("GT, LT, and/or NX options at the same time are not compatible"))
        } else if self.adds_up && left > 2 {
            Err(Error::Invalid("INCR option supports a single increment-element pair"))
        } else {
            Ok(first)
        }
    }

    /// Gives the member's old score, and its new one unless the rules forbid it.
    #[inline]
    fn apply(
        self,
        call: &mut Call,
        set: &mut Edit<SortedSet>,
        position: usize,
    ) -> Result<(Option<f64>, Option<f64>), Halt> {
        let member = set.stage(call, position + 1)?;
        let given = score::parse(call.args.at(position), call.budget)?;
        call.budget.charge_bytes(member.text().len());
        let mut scores = (None, None);
        set.try_change(|set| {
            set.update(member.text(), |old| {
                scores = (old, self.decide(old, given));
                scores.1.filter(|score| !score.is_nan())
            })
        });
        if scores.1.is_some_and(f64::is_nan) {
            return Err(Error::Invalid("resulting score is not a number (NaN)").into());
        }
        Ok(scores)
    }

    #[inline]
    fn decide(self, old: Option<f64>, given: f64) -> Option<f64> {
        let Some(old) = old else {
            return (!self.only_old).then_some(given);
        };
        let new = if self.adds_up { old + given } else { given };
        let is_forbidden =
            self.only_new || self.only_higher && new <= old || self.only_lower && new >= old;
        (!is_forbidden).then_some(new)
    }
}

fn rank(call: &mut Call, from: End) -> Outcome {
    let set = View::<SortedSet>::get(call, 1)?;
    match set.rank(call.args.at(2)) {
        Some(rank) => call.integer(from.rank(rank, set.len())),
        None => call.null(),
    }
}

fn pop_end(call: &mut Call, end: End) -> Outcome {
    let (count, parts) = members::pop_count(call)?.map_or((1, &SCORED[1..]), |n| (n, SCORED));
    pop::<SortedSet>(call, move |len| {
        Listing::new(Header::Array, Picks::from_end(end, count, len), parts)
    })
}

fn zscan(call: &mut Call) -> Outcome {
    members::scan::<SortedSet>(call, &[Part::Name, Part::ScoreText])
}
