//! Sorted sets, by a range of ranks, of scores or of members.

use std::ops::Range;

use larder_collections::{End, Kind, SortedSet};

use super::members::{remove_span, span};
use super::sorted_sets::SCORED;
use crate::resp::collections::{Header, Listing, Part, Picks, View};
use crate::resp::parse::{self, Options};
use crate::resp::score::{self, Bound};
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Outcome};

pub const FAMILY: Family = Family {
    group: Group::SORTED_SET,
    commands: &[
        Spec::new("zrange", -4, |call| range(call, None, None)).reads(Keys::ONE).doc(
            "key start stop [BYSCORE|BYLEX] [REV] [LIMIT offset count] [WITHSCORES]",
            "Gives the members in a range of ranks, of scores or of names.",
        ),
        Spec::new("zrevrange", -4, |call| range(call, Some(By::Rank), Some(End::Back)))
            .reads(Keys::ONE)
            .doc("key start stop [WITHSCORES]", "The same as ZRANGE with REV."),
        Spec::new("zrangebyscore", -4, |call| range(call, Some(By::Score), Some(End::Front)))
            .reads(Keys::ONE)
            .doc(
                "key min max [WITHSCORES] [LIMIT offset count]",
                "The same as ZRANGE with BYSCORE.",
            ),
        Spec::new("zrevrangebyscore", -4, |call| range(call, Some(By::Score), Some(End::Back)))
            .reads(Keys::ONE)
            .doc(
                "key max min [WITHSCORES] [LIMIT offset count]",
                "The same as ZRANGE with BYSCORE REV.",
            ),
        Spec::new("zcount", 4, zcount)
            .reads(Keys::ONE)
            .fast()
            .doc("key min max", "Gives the number of members in a range of scores."),
        Spec::new("zremrangebyrank", 4, zremrangebyrank)
            .writes(Keys::ONE)
            .doc("key start stop", "Removes the members in a range of ranks."),
        Spec::new("zremrangebyscore", 4, zremrangebyscore)
            .writes(Keys::ONE)
            .doc("key min max", "Removes the members in a range of scores."),
    ],
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum By {
    Rank,
    Score,
    Name,
}

/// What the command's name leaves open, an option may say, and only once.
fn range(call: &mut Call, mut by: Option<By>, mut from: Option<End>) -> Outcome {
    let (mut with_scores, mut offset, mut count) = (false, 0, -1);
    let mut options = Options::new(call.args, 4);
    while let Some(keyword) = options.keyword() {
        match keyword.get() {
            b"WITHSCORES" => with_scores = true,
            b"LIMIT" => {
                let words = (options.value()?, options.value()?);
                (offset, count) = (parse::integer(words.0)?, parse::integer(words.1)?);
            }
            b"REV" if from.is_none() => from = Some(End::Back),
            b"BYSCORE" if by.is_none() => by = Some(By::Score),
            b"BYLEX" if by.is_none() => by = Some(By::Name),
            _ => return Err(Error::Syntax.into()),
        }
    }
    let (by, from) = (by.unwrap_or(By::Rank), from.unwrap_or(End::Front));
    if by == By::Rank && count != -1 {
        return Err(Error::Invalid(
            "syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX",
        )
        .into());
    }
    if by == By::Name && with_scores {
        let fault = "syntax error, WITHSCORES not supported in combination with BYLEX";
        return Err(Error::Invalid(fault).into());
    }
    let (min, max) = if from == End::Back && by != By::Rank { (3, 2) } else { (2, 3) };
    let (min, max) = (call.args.at(min), call.args.at(max));
    let set;
    let ranks = match by {
        By::Rank => {
            let (start, stop) = (parse::integer(min)?, parse::integer(max)?);
            set = View::<SortedSet>::get(call, 1)?;
            within(0..set.len(), from, span(start, stop, set.len()))
        }
        By::Score => {
            let scores = Scores::parse(call, min, max)?;
            set = View::get(call, 1)?;
            limited(scores.ranks(&set), from, offset, count)
        }
        By::Name => {
            let (min, max) = (NameBound::parse(min)?, NameBound::parse(max)?);
            set = View::get(call, 1)?;
            limited(min.rank(&set, false)..max.rank(&set, true), from, offset, count)
        }
    };
    let parts = if with_scores { SCORED } else { &[Part::Name] };
    set.list(call, Listing::new(Header::Array, Picks::Span(ranks, from), parts))
}

/// What `LIMIT` leaves of `ranks`: nothing with a negative offset, and the rest with a negative count.
fn limited(ranks: Range<usize>, from: End, offset: i64, count: i64) -> Range<usize> {
    let len = ranks.len();
    let [offset, count] = [offset, count].map(|n| usize::try_from(n).map_or(len, |n| n.min(len)));
    within(ranks.start..ranks.start + len, from, offset..len.min(offset + count))
}

/// The part of `ranks` that lies at `distances` from one of its ends.
fn within(ranks: Range<usize>, from: End, distances: Range<usize>) -> Range<usize> {
    match from {
        End::Front => ranks.start + distances.start..ranks.start + distances.end,
        End::Back => ranks.end - distances.end..ranks.end - distances.start,
    }
}

fn zcount(call: &mut Call) -> Outcome {
    let scores = Scores::parse(call, call.args.at(2), call.args.at(3))?;
    let count = scores.ranks(&*View::get(call, 1)?).len();
    call.integer(count)
}

fn zremrangebyrank(call: &mut Call) -> Outcome {
    let (start, stop) = (parse::integer(call.args.at(2))?, parse::integer(call.args.at(3))?);
    remove_span(call, move |set: &SortedSet| span(start, stop, set.len()))
}

fn zremrangebyscore(call: &mut Call) -> Outcome {
    let scores = Scores::parse(call, call.args.at(2), call.args.at(3))?;
    remove_span(call, move |set| scores.ranks(set))
}

#[derive(Clone, Copy)]
struct Scores {
    min: Bound,
    max: Bound,
}

impl Scores {
    fn parse(call: &mut Call, min: &[u8], max: &[u8]) -> Result<Self, Error> {
        Ok(Self { min: score::bound(min, call.budget)?, max: score::bound(max, call.budget)? })
    }

    fn ranks(self, set: &SortedSet) -> Range<usize> {
        let start = set.count_below(self.min.score, self.min.is_exclusive);
        start..set.count_below(self.max.score, !self.max.is_exclusive).max(start)
    }
}

enum NameBound<'a> {
    Lowest,
    Highest,
    Inclusive(&'a [u8]),
    Exclusive(&'a [u8]),
}

impl<'a> NameBound<'a> {
    fn parse(text: &'a [u8]) -> Result<Self, Error> {
        match text {
            b"-" => Ok(Self::Lowest),
            b"+" => Ok(Self::Highest),
            [b'[', name @ ..] => Ok(Self::Inclusive(name)),
            [b'(', name @ ..] => Ok(Self::Exclusive(name)),
            _ => Err(Error::Invalid("min or max not valid string range item")),
        }
    }

    /// Where a range starts or ends that has this as its lower or upper bound.
    fn rank(&self, set: &SortedSet, is_upper: bool) -> usize {
        match self {
            Self::Lowest => 0,
            Self::Highest => set.len(),
            Self::Inclusive(name) => set.count_before(name, is_upper),
            Self::Exclusive(name) => set.count_before(name, !is_upper),
        }
    }
}
