//! Commands that make one change for each argument, or for each pair of them.

use std::iter::StepBy;
use std::ops::Range;

use larder_collections::{Kind, growth};

use super::edit::MAX_AT_ONCE;
use super::{Edit, LOOKUP, edit};
use crate::resp::{Call, Error, Halt, Outcome};

/// What such a command has done.
#[derive(Clone, Copy)]
pub struct Tally {
    /// The changes that said they count.
    pub counted: usize,
    /// The collection's length afterwards.
    pub len: usize,
}

/// Ends the command by running `apply` for each of `positions`, all in one instant.
///
/// Before any change, `check` may refuse a position, or else gives the memory that it may add.
#[inline]
pub fn edit_each<K: Kind>(
    call: &mut Call,
    positions: StepBy<Range<usize>>,
    check: impl Fn(&mut Call, usize) -> Result<u64, Error> + 'static,
    apply: impl Fn(&mut Call, &mut Edit<K>, usize) -> Result<bool, Halt> + Copy + 'static,
    reply: fn(&mut Call, Tally) -> Outcome,
) -> Outcome {
    let (mut unchecked, mut unapplied) = (positions.clone(), positions);
    let (mut room, mut counted) = (0, 0);
    let job = move |call: &mut Call, edit: &mut Edit<K>| {
        while let Some(position) = unapplied.clone().next() {
            edit.pace().pause(call)?;
            counted += usize::from(apply(call, edit, position)?);
            call.budget.charge(LOOKUP);
            unapplied.next();
        }
        Ok(Tally { counted, len: edit.len() })
    };
    if call.args.len() <= MAX_AT_ONCE {
        for position in unchecked {
            room += check(call, position)?;
        }
        return edit(call, room, job, reply);
    }
    call.in_slices(move |call| {
        call.each_key(&mut unchecked, |call, position| {
            room += check(call, position)?;
            Ok(())
        })?;
        edit(call, room, job.clone(), reply)
    })
}

/// The memory that the argument at `position` may add as a field or member.
#[inline]
pub fn room_for_name(call: &Call, position: usize) -> u64 {
    growth(call.args.at(position).len())
}
