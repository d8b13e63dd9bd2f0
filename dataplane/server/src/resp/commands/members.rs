//! Handlers that several kinds of collection share.

use std::ops::Range;

use larder_collections::{Collection, End, Kind, Sample};
use larder_protocol::glob::Match;

use super::scan;
use crate::resp::collections::{
    Edit, Header, LOOKUP, Listing, Pace, Part, Picks, Tally, View, edit, edit_each,
};
use crate::resp::parse::{self, Options};
use crate::resp::pattern::Pattern;
use crate::resp::{Call, Error, Outcome};

/// The most records that one call of a scan looks at, whatever its `COUNT`.
const MAX_SCANNED: usize = 1 << 16;

pub fn len<K: Kind>(call: &mut Call) -> Outcome {
    let len = View::<K>::get(call, 1)?.len();
    call.integer(len)
}

pub fn contains<K: Kind>(call: &mut Call) -> Outcome {
    let is_there = View::<K>::get(call, 1)?.collection().find(call.args.at(2)).is_some();
    call.integer(is_there)
}

/// Replies with each record.
pub fn all<K: Kind>(call: &mut Call, header: Header, parts: &'static [Part]) -> Outcome {
    let view = View::<K>::get(call, 1)?;
    let picks = Picks::all(view.len());
    view.list(call, Listing::new(header, picks, parts))
}

/// Replies with the records that the arguments name.
pub fn named<K: Kind>(call: &mut Call, header: Header, parts: &'static [Part]) -> Outcome {
    let picks = Picks::Named(2..call.args.len());
    View::<K>::get(call, 1)?.list(call, Listing::new(header, picks, parts))
}

/// Removes the records that the arguments name.
pub fn remove<K: Kind>(call: &mut Call) -> Outcome {
    edit_each(
        call,
        (2..call.args.len()).step_by(1),
        |_, _| Ok(0),
        |call, edit: &mut Edit<K>, position| {
            let name = call.args.at(position);
            call.budget.charge_bytes(name.len());
            Ok(edit.try_change(|collection| collection.remove(name)))
        },
        reply_count,
    )
}

pub fn reply_count(call: &mut Call, tally: Tally) -> Outcome {
    call.integer(tally.counted)
}

/// Removes the ranks that `choose` gives, and replies with their number.
pub fn remove_span<K: Kind>(
    call: &mut Call,
    choose: impl Fn(&K) -> Range<usize> + Copy + 'static,
) -> Outcome {
    let mut chosen = None;
    let job = move |call: &mut Call, edit: &mut Edit<K>| {
        let (count, left) = chosen.get_or_insert_with(|| {
            let ranks = choose(edit);
            (ranks.len(), [ranks])
        });
        edit.remove_ranks(call, left).map(|()| *count)
    };
    edit(call, 0, job, |call, count| call.integer(count))
}

/// The ranks from `start` to `stop`, both included. Negative ones count from the end.
pub fn span(start: i64, stop: i64, len: usize) -> Range<usize> {
    let len = len as i64;
    let from_front = |index: i64| if index < 0 { index + len } else { index };
    let start = from_front(start).clamp(0, len);
    start as usize..from_front(stop).saturating_add(1).clamp(start, len) as usize
}

/// The count of a pop, which is its third argument if it has one.
pub fn pop_count(call: &Call) -> Result<Option<usize>, Error> {
    if call.args.len() > 3 {
        return Err(Error::Syntax);
    }
    let count = |text| parse::unsigned(text, "value is out of range, must be positive");
    call.args.get(2).map(count).transpose()
}

/// The count of a random choice. A negative one allows a record to repeat.
pub fn random_count(text: &[u8]) -> Result<i64, Error> {
    Some(parse::integer(text)?).filter(|count| *count != i64::MIN).ok_or(Error::Invalid(
        "value is out of range, value must between -9223372036854775807 and 9223372036854775807",
    ))
}

/// Replies with `count` random records, or without a count with one alone.
pub fn random<K: Kind>(call: &mut Call, count: Option<i64>, parts: &'static [Part]) -> Outcome {
    let view = View::<K>::get(call, 1)?;
    let (len, seed) = (view.len(), fastrand::u64(..));
    let picks = match count.unwrap_or(1) {
        count @ 0.. => Picks::Distinct(Sample::distinct(len, count as usize, seed)),
        count => Picks::Repeating(Sample::repeating(len, count.unsigned_abs() as usize, seed)),
    };
    view.list(call, Listing::new(count.map_or(Header::None, |_| Header::Array), picks, parts))
}

/// `HSCAN`, `SSCAN` and `ZSCAN`.
pub fn scan<K: Kind>(call: &mut Call, parts: &'static [Part]) -> Outcome {
    let cursor = scan::cursor(call.args.at(2))?;
    let view = View::<K>::get(call, 1)?;
    if view.is_empty() {
        return view
            .list(call, Listing::new(Header::Scan(0), Picks::Span(0..0, End::Front), parts));
    }
    let (mut count, mut pattern) = (scan::DEFAULT_COUNT, None);
    let mut options = Options::new(call.args, 3);
    while let Some(keyword) = options.keyword() {
        match keyword.get() {
            b"MATCH" => pattern = Some(options.value_position()?),
            b"COUNT" => count = scan::count(options.value()?)?,
            _ => return Err(Error::Syntax.into()),
        }
    }
    let mut page = view.collection().scan(cursor, count.min(MAX_SCANNED));
    let (mut found, mut listing, mut progress) = (Vec::new(), None, Match::default());
    view.read(call, move |call, collection, pace| {
        match pattern {
            Some(pattern) => filter(
                call,
                collection,
                pace,
                pattern,
                &mut page.places,
                &mut progress,
                &mut found,
            )?,
            None => found.extend(&mut page.places),
        }
        let listing = listing.get_or_insert_with(|| {
            let picks = Picks::Scanned(std::mem::take(&mut found).into_iter());
            Listing::new(Header::Scan(page.cursor), picks, parts)
        });
        listing.write(call, collection, pace)
    })
}

/// Uses up `places`, and keeps those whose names match the argument at `pattern`.
fn filter(
    call: &mut Call,
    collection: &Collection,
    pace: Pace,
    pattern: usize,
    places: &mut Range<usize>,
    progress: &mut Match,
    found: &mut Vec<usize>,
) -> Outcome {
    let pattern = Pattern::new(call.args.at(pattern))?;
    while places.start < places.end {
        pace.pause(call)?;
        match pattern.matches(&collection.scanned(places.start).name, progress, call.budget)? {
            None => continue,
            Some(true) => found.push(places.start),
            Some(false) => {}
        }
        call.budget.charge(LOOKUP);
        places.start += 1;
    }
    Ok(())
}
