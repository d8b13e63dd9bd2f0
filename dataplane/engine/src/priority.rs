//! Tells the kernel which of two threads on one CPU goes first.
//!
//! A thread that wakes would wait for the other's time slice to end, however nice that is. From
//! Linux 6.12 the one with the shorter slice goes at once. Older kernels ignore the length.

use std::time::Duration;

/// A tenth of an ordinary thread's share. With less, a thread that is preempted while it holds a
/// latch or a pin would wait too long for the CPU.
const NICENESS: libc::c_int = 10;
/// Twice the longest default, and half of the shortest.
const LONG_SLICE: Duration = Duration::from_millis(6);
const SHORT_SLICE: Duration = Duration::from_micros(350);

/// Lowers the priority of the calling thread, and of those that it starts, for good. Only on Linux:
/// elsewhere that would lower the whole process.
pub fn lower_priority() {
    if cfg!(target_os = "linux") {
        // SAFETY: it takes and gives plain numbers.
        unsafe { libc::nice(NICENESS) };
    }
    set_slice(LONG_SLICE);
}

/// Lets the calling thread go before ordinary ones when it wakes. Its share of the CPU stays the
/// same, so this needs no privilege.
pub fn wake_promptly() {
    set_slice(SHORT_SLICE);
}

#[cfg(target_os = "linux")]
fn set_slice(slice: Duration) {
    let attributes = libc::sched_attr {
        size: size_of::<libc::sched_attr>() as u32,
        sched_policy: libc::SCHED_OTHER as u32,
        // So the call fails for a thread that the operator has given real-time priority.
        sched_flags: libc::SCHED_FLAG_KEEP_POLICY as u64,
        // SAFETY: it takes and gives plain numbers. It adds nothing, and gives the niceness.
        sched_nice: unsafe { libc::nice(0) },
        sched_priority: 0,
        sched_runtime: slice.as_nanos() as u64,
        sched_deadline: 0,
        sched_period: 0,
    };
    // SAFETY: the kernel reads `size` bytes of `attributes`, which outlives the call.
    unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) };
}

#[cfg(not(target_os = "linux"))]
fn set_slice(_: Duration) {}

#[cfg(test)]
mod tests {
    use super::*;

    /// `None` where the kernel does not say, or takes no requests.
    fn own_slice() -> Option<Duration> {
        let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").ok()?;
        let version = release.split(['.', '-']).map_while(|number| number.parse::<u32>().ok());
        let figures = std::fs::read_to_string("/proc/thread-self/sched").ok()?;
        let line = figures.lines().find(|line| line.starts_with("se.slice"))?;
        let nanos = line.rsplit(' ').next()?.parse().ok()?;
        version.ge([6, 12]).then(|| Duration::from_nanos(nanos))
    }

    #[test]
    fn the_kernel_takes_both_slices() {
        let check = |change: fn(), slice| {
            change();
            assert_eq!(own_slice().unwrap_or(slice), slice);
        };
        let both = move || {
            check(wake_promptly, SHORT_SLICE);
            check(lower_priority, LONG_SLICE);
        };
        std::thread::spawn(both).join().unwrap();
    }
}
