//! Commands that reply with records and remove them.

use std::slice;

use larder_collections::Kind;

use super::sliced::SlicedEdit;
use super::view::Source;
use super::{Edit, LOOKUP, Listing, Pace, Picks, View, edit_at_once};
use crate::resp::{Call, Halt, Outcome};

/// Ends the command. `plan` is given the collection's length, and picks a span or a distinct sample.
#[inline]
pub fn pop<K: Kind>(call: &mut Call, plan: impl Fn(usize) -> Listing + 'static) -> Outcome {
    let outcome = edit_at_once(call, 1, |call, edit: &mut Edit<K>| {
        let mut listing = plan(edit.len());
        let picks = listing.picks.clone();
        listing.write(call, edit.collection, Pace::at_once(call))?;
        match picks {
            Picks::Span(ranks, _) => edit.remove_ranks(call, &mut [ranks]),
            Picks::Distinct(sample) => {
                let mut ranks: Vec<_> = sample.collect();
                ranks.sort_unstable();
                ranks.iter().rev().for_each(|rank| edit.change().remove_ranks(*rank..rank + 1));
                Ok(())
            }
            _ => unreachable!("a pop picks a span or a sample"),
        }
    });
    match outcome {
        Err(Halt::Yield) => call.in_slices(move |call| pop_in_slices::<K>(call, &plan)),
        outcome => outcome,
    }
}

/// Removes with the gate closed, and replies afterwards from a snapshot.
#[cold]
fn pop_in_slices<K: Kind>(call: &mut Call, plan: &dyn Fn(usize) -> Listing) -> Outcome {
    call.exclusive()?;
    let view = View::<K>::touch(call, 1)?;
    let mut listing = plan(view.len());
    let Source::Stored(locked) = view.source else {
        return view.list(call, listing);
    };
    let mut snapshot = locked.into_snapshot(call.cache)?;
    let mut removal = Some((SlicedEdit::of(snapshot.object.clone()), listing.picks.clone()));
    call.in_slices(move |call| {
        if let Some((sliced, picks)) = &mut removal {
            listing.check(call, &snapshot.collection, Pace::Sliced)?;
            sliced.run(call, |call, edit: &mut Edit<K>| match picks {
                Picks::Span(ranks, _) => edit.remove_ranks(call, slice::from_mut(ranks)),
                Picks::Distinct(sample) => loop {
                    call.pause()?;
                    let Some(rank) = sample.next() else { return Ok(()) };
                    let name = snapshot.collection.records().get(rank).name;
                    call.budget.charge(2 * LOOKUP);
                    call.budget.charge_bytes(name.len());
                    edit.change().remove(&name);
                },
                _ => unreachable!("a pop picks a span or a sample"),
            })?;
            sliced.commit(call)?;
            call.open_gate();
            removal = None;
        }
        listing.write(call, &snapshot.collection, Pace::Sliced)?;
        snapshot.finish(call)
    })
}
