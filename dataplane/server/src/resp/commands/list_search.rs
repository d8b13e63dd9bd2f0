//! Lists, by the value of an element.

use std::mem;

use larder_collections::{End, Kind, List, Sequence, growth};

use crate::resp::call::COPY_STEP;
use crate::resp::collections::{
    Edit, Header, LOOKUP, Listing, Pace, Part, Picks, VISIT, View, edit,
};
use crate::resp::parse::{self, Keyword, Options};
use crate::resp::replies::MAX_GATHERED;
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Halt, Outcome};

pub const FAMILY: Family = Family {
    group: Group::LIST,
    commands: &[
        Spec::new("lpos", -3, lpos).reads(Keys::ONE).doc(
            "key element [RANK rank] [COUNT count] [MAXLEN length]",
            "Gives the indexes at which an element stands.",
        ),
        Spec::new("linsert", 5, linsert).stores(Keys::ONE).doc(
            "key BEFORE|AFTER pivot element",
            "Adds an element next to the first that equals the pivot.",
        ),
        Spec::new("lrem", 4, lrem).writes(Keys::ONE).doc(
            "key count element",
            "Removes equal elements: from the tail if the count is negative, and all if it is 0.",
        ),
    ],
};

/// The most indexes in one reply.
const MAX_FOUND: usize = MAX_GATHERED / 16;

fn lpos(call: &mut Call) -> Outcome {
    let (mut rank, mut count, mut limit) = (1, None, 0);
    let mut options = Options::new(call.args, 3);
    while let Some(keyword) = options.keyword() {
        match keyword.get() {
            b"RANK" => rank = match_rank(options.value()?)?,
            b"COUNT" => count = Some(parse::unsigned(options.value()?, "COUNT can't be negative")?),
            b"MAXLEN" => limit = parse::unsigned(options.value()?, "MAXLEN can't be negative")?,
            _ => return Err(Error::Syntax.into()),
        }
    }
    let mut search = Search { limit: all_if_zero(limit), ..Search::new(2, rank) };
    let mut skipped = rank.unsigned_abs() - 1;
    let (header, wanted) = count.map_or((Header::None, 1), |n| (Header::Array, all_if_zero(n)));
    let (mut found, mut listing) = (Vec::new(), None);
    View::<List>::get(call, 1)?.read(call, move |call, list, pace| {
        while listing.is_none()
            && found.len() < wanted
            && let Some(rank) = search.next(call, list.records(), pace)?
        {
            match skipped {
                0 if found.len() == MAX_FOUND => {
                    return Err(Error::ReplyTooLong(MAX_GATHERED).into());
                }
                0 => {
                    found.push(rank);
                    call.state.gathered = size_of_val(&found[..]);
                }
                _ => skipped -= 1,
            }
        }
        let listing = listing.get_or_insert_with(|| {
            Listing::new(header, Picks::Ranks(mem::take(&mut found).into_iter()), &[Part::Rank])
        });
        listing.write(call, list, pace)
    })
}

fn match_rank(text: &[u8]) -> Result<i64, Error> {
    Some(parse::integer(text)?).filter(|rank| *rank != 0).ok_or(Error::Invalid(
        "RANK can't be zero: use 1 to start from the first match, 2 from the second ... \
         or use negative to start from the end of the list",
    ))
}

fn linsert(call: &mut Call) -> Outcome {
    let offset = match Keyword::new(call.args.at(2)).get() {
        b"BEFORE" => 0,
        b"AFTER" => 1,
        _ => return Err(Error::Syntax.into()),
    };
    let (mut search, mut pivot) = (Search::new(3, 1), None);
    let job = move |call: &mut Call, list: &mut Edit<List>| {
        list.prepare_search(call.args.at(3).len())?;
        if pivot.is_none() {
            pivot = search.next(call, list.records(), list.pace())?;
        }
        let Some(pivot) = pivot else {
            return Ok(if list.is_empty() { 0 } else { -1 });
        };
        let element = list.stage(call, 4)?;
        list.change().insert(pivot + offset, element.text());
        Ok(list.len() as i64)
    };
    edit(call, growth(call.args.at(4).len()), job, |call, len| call.integer(len))
}

fn lrem(call: &mut Call) -> Outcome {
    let count = parse::integer(call.args.at(2))?;
    let wanted = all_if_zero(count.unsigned_abs() as usize);
    let (mut search, mut removed) = (Search::new(3, count), 0);
    let job = move |call: &mut Call, list: &mut Edit<List>| {
        list.prepare_search(call.args.at(3).len())?;
        while removed < wanted
            && let Some(rank) = search.next(call, list.records(), list.pace())?
        {
            list.change().remove_ranks(rank..rank + 1);
            call.budget.charge(LOOKUP);
            search.distance -= 1;
            removed += 1;
        }
        Ok(removed)
    };
    edit(call, 0, job, |call, removed| call.integer(removed))
}

fn all_if_zero(count: usize) -> usize {
    if count == 0 { usize::MAX } else { count }
}

/// A walk in search of the elements that equal an argument.
#[derive(Clone)]
struct Search {
    position: usize,
    from: End,
    /// How many elements are behind it, and how many may be.
    distance: usize,
    limit: usize,
    /// The bytes of the next element that are known to be equal.
    compared: usize,
}

impl Search {
    /// Starts at the tail if `direction` is negative.
    fn new(position: usize, direction: i64) -> Self {
        let from = if direction < 0 { End::Back } else { End::Front };
        Self { position, from, distance: 0, limit: usize::MAX, compared: 0 }
    }

    fn next(
        &mut self,
        call: &mut Call,
        list: &Sequence,
        pace: Pace,
    ) -> Result<Option<usize>, Halt> {
        let (sought, mut reader) = (call.args.at(self.position), list.reader());
        while self.distance < self.limit.min(list.len()) {
            pace.pause(call)?;
            call.budget.charge(VISIT);
            let rank = self.from.rank(self.distance, list.len());
            let element = reader.get(rank).name.bytes();
            let slice = self.compared..sought.len().min(self.compared + COPY_STEP);
            let is_equal = element.len() == sought.len() && {
                call.budget.charge_bytes(slice.len());
                element[slice.clone()] == sought[slice.clone()]
            };
            if is_equal && slice.end < sought.len() {
                self.compared = slice.end;
                continue;
            }
            self.compared = 0;
            self.distance += 1;
            if is_equal {
                return Ok(Some(rank));
            }
        }
        Ok(None)
    }
}
