//! Unions, intersections and differences.
//!
//! They are worked out in slices, with the gate closed. A set is looked up anew for each step, so
//! that eviction can free it; if one goes, the work starts again without it.

use std::mem;
use std::ops::Range;

use larder_collections::{Kind, Record, Set, Shared, Text};

use crate::resp::collections::{Builder, Header, LOOKUP, Listing, Part, Picks, View};
use crate::resp::replies::MAX_GATHERED;
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Halt, Outcome};

pub const FAMILY: Family = Family {
    group: Group::SET,
    commands: &[
        Spec::new("sunion", -2, |call| run(call, Operation::Union, false))
            .reads(Keys::ALL)
            .doc("key [key ...]", "Gives the members that are in any of the sets."),
        Spec::new("sinter", -2, |call| run(call, Operation::Intersection, false))
            .reads(Keys::ALL)
            .doc("key [key ...]", "Gives the members that are in all of the sets."),
        Spec::new("sdiff", -2, |call| run(call, Operation::Difference, false))
            .reads(Keys::ALL)
            .doc("key [key ...]", "Gives the members that are in the first set alone."),
        Spec::new("sunionstore", -3, |call| run(call, Operation::Union, true))
            .stores(Keys::ALL)
            .doc("destination key [key ...]", "Stores what SUNION gives."),
        Spec::new("sinterstore", -3, |call| run(call, Operation::Intersection, true))
            .stores(Keys::ALL)
            .doc("destination key [key ...]", "Stores what SINTER gives."),
        Spec::new("sdiffstore", -3, |call| run(call, Operation::Difference, true))
            .stores(Keys::ALL)
            .doc("destination key [key ...]", "Stores what SDIFF gives."),
    ],
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    Union,
    Intersection,
    Difference,
}

fn run(call: &mut Call, operation: Operation, stores: bool) -> Outcome {
    let mut work = Algebra::new(call, operation, stores);
    call.in_slices(move |call| {
        call.exclusive()?;
        while work.advance(call)?.is_none() {
            work = Algebra::new(call, operation, stores);
        }
        let len = work.result.collection.records().len();
        if stores {
            work.result.store(call, &call.key(1), call.default_meta())?;
            return call.integer(len);
        }
        call.open_gate();
        let result = mem::replace(&mut work.result.collection, Set::default().into());
        let listing = Listing::new(Header::Set, Picks::all(len), &[Part::Name]);
        View::<Set>::unstored(result).list(call, listing)
    })
}

struct Algebra {
    operation: Operation,
    stores: bool,
    unsurveyed: Range<usize>,
    /// The positions of the keys that exist. An intersection's smallest set comes first.
    sources: Vec<usize>,
    /// Whether a missing key has settled the result.
    is_void: bool,
    first_len: usize,
    total_len: usize,
    largest_memory: u64,
    /// The member in hand: its set, its rank, and how many other sets have been asked about it.
    source: usize,
    rank: usize,
    asked: usize,
    result: Builder,
}

impl Algebra {
    fn new(call: &Call, operation: Operation, stores: bool) -> Self {
        Self {
            operation,
            stores,
            unsurveyed: 1 + usize::from(stores)..call.args.len(),
            sources: Vec::new(),
            is_void: false,
            first_len: 0,
            total_len: 0,
            largest_memory: 0,
            source: 0,
            rank: 0,
            asked: 0,
            result: Builder::new(Set::default().into()),
        }
    }

    /// Goes on to the end. `None` if a set has gone.
    fn advance(&mut self, call: &mut Call) -> Result<Option<()>, Halt> {
        self.survey(call)?;
        // The first set's members are either sought in the others, or the others' are removed.
        let asks = match self.operation {
            Operation::Union => false,
            Operation::Intersection => true,
            Operation::Difference => self.first_len * self.sources.len() / 2 <= self.total_len,
        };
        let walked = if asks { self.sources.len().min(1) } else { self.sources.len() };
        while self.source < walked && !self.is_void {
            call.pause()?;
            let Some(set) = self.open(call, self.source)? else { return Ok(None) };
            let (member, len) = (set.records().get(self.rank).name.to_shared(), set.len());
            drop(set);
            let Some(counts) = (if asks { self.ask(call, &member)? } else { Some(true) }) else {
                return Ok(None);
            };
            if counts {
                self.apply(call, &member)?;
            }
            (self.rank, self.asked) = (self.rank + 1, 0);
            if self.rank == len {
                (self.source, self.rank) = (self.source + 1, 0);
            }
        }
        Ok(Some(()))
    }

    fn survey(&mut self, call: &mut Call) -> Outcome {
        call.each_key(&mut self.unsurveyed, |call, position| {
            let set = View::<Set>::get(call, position)?;
            if set.is_empty() {
                self.is_void |= match self.operation {
                    Operation::Union => false,
                    Operation::Intersection => true,
                    Operation::Difference => self.sources.is_empty(),
                };
                return Ok(());
            }
            self.sources.push(position);
            let last = self.sources.len() - 1;
            if last == 0 || self.operation == Operation::Intersection && set.len() < self.first_len
            {
                self.sources.swap(0, last);
                self.first_len = set.len();
            }
            self.total_len += set.len();
            self.largest_memory = self.largest_memory.max(set.collection().memory());
            Ok(())
        })
    }

    /// Whether the other sets let a member of the first into the result. `None` if one has gone.
    fn ask(&mut self, call: &mut Call, member: &[u8]) -> Result<Option<bool>, Halt> {
        while self.asked + 1 < self.sources.len() {
            let Some(set) = self.open(call, self.asked + 1)? else { return Ok(None) };
            call.budget.charge_bytes(member.len());
            if set.find(member).is_some() != (self.operation == Operation::Intersection) {
                return Ok(Some(false));
            }
            self.asked += 1;
            call.pause()?;
        }
        Ok(Some(true))
    }

    fn apply(&mut self, call: &mut Call, member: &Shared) -> Outcome {
        let (result, record) = (&mut self.result, Record::named(Text::Shared(member)));
        if self.operation == Operation::Difference && self.source > 0 {
            Set::of_mut(&mut result.collection).map(|set| set.remove(member));
        } else if self.stores {
            return result.add(call, record, self.largest_memory);
        } else if result.collection.memory() > MAX_GATHERED as u64 {
            return Err(Error::ReplyTooLong(MAX_GATHERED).into());
        } else {
            result.collection.add(record);
            call.state.gathered = result.collection.memory() as usize;
        }
        call.budget.charge(LOOKUP);
        call.budget.charge_bytes(member.len());
        Ok(())
    }

    fn open<'a>(&self, call: &mut Call<'a>, source: usize) -> Result<Option<View<'a, Set>>, Error> {
        let position = self.sources[source];
        call.budget.charge(LOOKUP);
        call.budget.charge_bytes(call.args.at(position).len());
        Ok(Some(View::<Set>::touch(call, position)?).filter(|set| !set.is_empty()))
    }
}
