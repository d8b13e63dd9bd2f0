//! Lets other threads go first.

/// A tenth of an ordinary thread's share. With less, a thread that is preempted while it holds a
/// latch or a pin would wait too long for the CPU.
const NICENESS: libc::c_int = 10;

/// Lowers the priority of the calling thread, and of those that it starts, for good. Only on Linux:
/// elsewhere that would lower the whole process.
pub fn lower_priority() {
    if cfg!(target_os = "linux") {
        // SAFETY: it takes and gives plain numbers.
        unsafe { libc::nice(NICENESS) };
    }
    #[cfg(target_os = "linux")]
    lengthen_slice();
}

/// A worker that wakes on this thread's CPU would wait for its slice to end, however nice it is.
/// From Linux 6.12 a thread with a shorter slice goes first. Older kernels ignore the length.
#[cfg(target_os = "linux")]
fn lengthen_slice() {
    /// Twice the longest default.
    const NANOS: u64 = 6_000_000;
    let attributes = libc::sched_attr {
        size: size_of::<libc::sched_attr>() as u32,
        sched_policy: libc::SCHED_OTHER as u32,
        sched_flags: 0,
        // SAFETY: it takes and gives plain numbers. It adds nothing, and gives the niceness.
        sched_nice: unsafe { libc::nice(0) },
        sched_priority: 0,
        sched_runtime: NANOS,
        sched_deadline: 0,
        sched_period: 0,
    };
    // SAFETY: the kernel reads `size` bytes of `attributes`, which outlives the call.
    unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) };
}
