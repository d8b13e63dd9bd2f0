//! The commands between `MULTI` and `EXEC`.

use std::ops::Range;

use larder_protocol::resp::{ArgList, Args};

use super::lease::Lease;
use crate::resp::copying::Copying;
use crate::resp::table::Spec;
use crate::resp::{Call, Outcome};
use crate::scrap;
use crate::tenant::Tenant;

/// What a command and an argument cost beside their bytes.
const COMMAND_SIZE: usize = 16;
const ARG_SIZE: usize = 8;

pub struct Queue {
    /// Each with the place of its arguments.
    commands: Vec<(&'static Spec, Range<u32>)>,
    args: ArgList,
    lease: Lease,
    /// A command was refused, so none will run, and none is kept.
    spoiled: bool,
    pub may_write: bool,
}

impl Queue {
    pub fn new(tenant: &Tenant) -> Self {
        let lease = Lease::new(tenant);
        Self {
            commands: Vec::new(),
            args: ArgList::default(),
            lease,
            spoiled: false,
            may_write: false,
        }
    }

    pub fn len(&self) -> usize {
        self.commands.len()
    }

    pub fn get(&self, index: usize) -> Option<(&'static Spec, Args<'_>)> {
        let (spec, place) = self.commands.get(index)?;
        Some((spec, self.args.args().skip(place.start as usize).take(place.len())))
    }

    pub fn is_spoiled(&self) -> bool {
        self.spoiled
    }

    pub fn spoil(&mut self) {
        let (bytes, places) = self.args.take_buffers();
        scrap::buffer(bytes);
        scrap::buffer(places);
        (self.commands, self.spoiled) = (Vec::new(), true);
        self.lease.release();
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        self.spoil();
    }
}

/// Stands in for the handler of a command that is to be queued.
pub fn enqueue(call: &mut Call) -> Outcome {
    let Some(queue) = call.state.transaction.queue.as_mut().filter(|queue| !queue.spoiled) else {
        return queued(call);
    };
    let size = COMMAND_SIZE + ARG_SIZE * call.args.len() + call.args.extent();
    if let Err(error) = queue.lease.grow(size, call.caller.limits().transaction_memory) {
        queue.spoil();
        return Err(error.into());
    }
    let first = queue.args.args().len() as u32;
    queue.commands.push((call.spec, first..first + call.args.len() as u32));
    queue.may_write |= call.spec.may_write();
    let mut copying = Copying::from(0);
    call.in_slices(move |call| {
        while let Some(queue) = &mut call.state.transaction.queue
            && !copying.advance(call.args, &mut queue.args, call.budget)
        {
            call.pause()?;
        }
        queued(call)
    })
}

fn queued(call: &mut Call) -> Outcome {
    // It is paid for when it runs.
    call.budget.count_as(0);
    call.reply().simple("QUEUED");
    Ok(())
}
