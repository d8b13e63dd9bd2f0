//! Says why the kernel refused io_uring.

use std::{fs, io};

use crate::CreateError;

pub(super) fn explain(error: io::Error) -> CreateError {
    let sysctl = fs::read_to_string("/proc/sys/kernel/io_uring_disabled");
    classify(error, sysctl.is_ok_and(|value| value.trim() != "0"))
}

fn classify(error: io::Error, disabled_by_sysctl: bool) -> CreateError {
    match error.raw_os_error() {
        Some(libc::EPERM) if disabled_by_sysctl => CreateError::DisabledBySysctl,
        Some(libc::EPERM | libc::EACCES) => CreateError::Denied(error),
        Some(libc::ENOSYS) => CreateError::Missing,
        // An unknown set-up flag. Deferred task work is the newest thing that the driver needs.
        Some(libc::EINVAL) => CreateError::TooOld,
        Some(libc::ENOMEM) => CreateError::LockedMemory,
        _ => CreateError::Other(error),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_refusal_names_its_cause() {
        for (errno, sysctl, words) in [
            (libc::EPERM, true, "kernel.io_uring_disabled"),
            (libc::EPERM, false, "seccomp"),
            (libc::ENOSYS, false, "not built into"),
            (libc::EINVAL, false, "Linux 6.1"),
            (libc::ENOMEM, false, "ulimit -l"),
            (libc::EMFILE, false, "open files"),
        ] {
            let text = classify(io::Error::from_raw_os_error(errno), sysctl).to_string();
            assert!(text.contains(words), "{text}");
        }
    }
}
