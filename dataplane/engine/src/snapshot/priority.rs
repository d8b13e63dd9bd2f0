//! Lets other threads go first.

/// A tenth of an ordinary thread's share. With less, a thread that is preempted while it holds a
/// latch or a pin would wait too long for the CPU.
const NICENESS: libc::c_int = 10;

/// Lowers the priority of the calling thread, and of those that it starts, for good.
pub fn lower_priority() {
    // SAFETY: it takes and gives plain numbers. On Linux it acts on the calling thread alone.
    unsafe { libc::nice(NICENESS) };
}
