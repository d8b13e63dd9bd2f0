//! Sends with a loan, and what the kernel reads for them.
//!
//! A zero-copy send completes twice: when TCP has taken the bytes, and when the peer has them all.
//! The socket goes on after the first, and may even close. Its gather stays until the second, or
//! the memory could hold another's bytes by the time they are sent again.

use std::mem;
use std::sync::Arc;

use io_uring::{cqueue, opcode};

use super::op::Op;
use super::ring::{Ring, Target};
use crate::outgoing::Owner;
use crate::slots::Slots;
use crate::{Loan, SocketId};

/// Asks the second completion to say whether the kernel copied after all, and its way to say so.
const REPORT_USAGE: u16 = 1 << 3;
const COPIED: i32 = 1 << 31;

/// A completion's result is an `i32`, so a larger buffer goes in parts.
pub(super) const MAX_SEND_LEN: usize = 1 << 29;

pub(super) struct Gathers(Slots<Box<Gather>>);

struct Gather {
    socket: SocketId,
    message: libc::msghdr,
    parts: [libc::iovec; 3],
    /// For a zero-copy send: the loan, and a copy of the few bytes around it.
    kept: Option<(Owner, Vec<u8>)>,
}

/// What a completion says.
pub(super) enum Report {
    Wrote { was_zero_copy: bool },
    Released { was_copied: bool },
}

impl Gathers {
    pub fn new() -> Self {
        Self(Slots::new())
    }

    /// Queues a send of `parts`, whose middle one is `loan`'s.
    ///
    /// # Safety
    /// The parts and the descriptor must stay as they are until [`Report::Wrote`].
    pub unsafe fn send(
        &mut self,
        (socket, target): (SocketId, Target),
        (mut parts, loan): ([&[u8]; 3], &Loan),
        zero_copy: bool,
        ring: &mut Ring,
    ) -> Op {
        let mut room = MAX_SEND_LEN;
        for part in &mut parts {
            *part = &part[..part.len().min(room)];
            room -= part.len();
        }
        let kept = zero_copy.then(|| (Arc::clone(&loan.owner), [parts[0], parts[2]].concat()));
        if let Some((_, around)) = &kept {
            (parts[0], parts[2]) = around.split_at(parts[0].len());
        }
        let parts = parts.map(|part| libc::iovec {
            iov_base: part.as_ptr().cast_mut().cast(),
            iov_len: part.len(),
        });
        // SAFETY: it is numbers and pointers, for which zero is a value.
        let message = unsafe { mem::zeroed() };
        let id = self.0.insert(Box::new(Gather { socket, message, parts, kept }));
        let gather = self.0.get(id).expect("it was just inserted");
        (gather.message.msg_iov, gather.message.msg_iovlen) = (gather.parts.as_mut_ptr(), 3);

        let (fd, message, flags) =
            (target.fd, &raw const gather.message, libc::MSG_NOSIGNAL as u32);
        let entry = match zero_copy {
            true => opcode::SendMsgZc::new(fd, message).flags(flags).ioprio(REPORT_USAGE).build(),
            false => opcode::SendMsg::new(fd, message).flags(flags).build(),
        };
        let op = Op::Gather(id.index());
        // SAFETY: the gather is on the heap until the last completion, and with it all that a
        // zero-copy send reads after the first. The caller vouches for the rest.
        unsafe { ring.push(entry.flags(target.flags).user_data(op.pack())) };
        op
    }

    pub fn complete(&mut self, slot: usize, entry: &cqueue::Entry) -> Option<(SocketId, Report)> {
        let (id, gather) = self.0.at(slot)?;
        let report = match cqueue::notif(entry.flags()) {
            true => Report::Released { was_copied: entry.result() & COPIED != 0 },
            false => Report::Wrote { was_zero_copy: gather.kept.is_some() },
        };
        let socket = gather.socket;
        if !cqueue::more(entry.flags()) {
            self.0.remove(id);
        }
        Some((socket, report))
    }
}

impl Drop for Gathers {
    fn drop(&mut self) {
        // TCP may go on sending from those that are left, and nothing will say when it has stopped.
        if !self.0.is_empty() {
            mem::forget(mem::replace(&mut self.0, Slots::new()));
        }
    }
}
