//! Copies a command's arguments a slice at a time, for a use that outlasts the command.

use larder_protocol::resp::{ArgList, Args};

use super::call::COPY_STEP;
use crate::budget::Budget;

/// What an argument costs beside its bytes.
const ARG_COST: usize = 8;

/// How far a copy has come.
pub struct Copying {
    position: usize,
    offset: usize,
}

impl Copying {
    /// For the arguments from `position` on.
    pub fn from(position: usize) -> Self {
        Self { position, offset: 0 }
    }

    /// Appends the next slice. True once all is there.
    #[inline]
    pub fn advance(&mut self, args: Args<'_>, list: &mut ArgList, budget: &mut Budget) -> bool {
        let mut copied = 0;
        while let Some(arg) = args.get(self.position).filter(|_| copied < COPY_STEP) {
            let piece = &arg[self.offset..arg.len().min(self.offset + COPY_STEP)];
            match self.offset {
                0 => list.push(piece),
                _ => list.extend_last(piece),
            }
            copied += ARG_COST + piece.len();
            self.offset += piece.len();
            if self.offset == arg.len() {
                *self = Self::from(self.position + 1);
            }
        }
        budget.charge_bytes(copied);
        self.position >= args.len()
    }
}
