//! The ways in which the whole suite can be run.

use std::collections::BTreeMap;
use std::process::{Child, Command};
use std::{env, thread};

use nix::libc;
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter, SeccompRule};

/// The value of `LARDER_TEST_IO`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IoMode {
    /// What users get, and the default: io_uring where the machine has it.
    Auto,
    Uring,
    Mio,
    Tokio,
    /// `dataplane.io=auto` with io_uring denied, as container runtimes deny it.
    Seccomp,
}

impl IoMode {
    pub fn current() -> Self {
        match env::var("LARDER_TEST_IO").as_deref() {
            Err(_) | Ok("auto") => Self::Auto,
            Ok("uring") => Self::Uring,
            Ok("mio") => Self::Mio,
            Ok("tokio") => Self::Tokio,
            Ok("seccomp") => Self::Seccomp,
            Ok(other) => {
                panic!("LARDER_TEST_IO is {other:?}: use auto, uring, mio, tokio or seccomp")
            }
        }
    }

    pub fn setting(self) -> &'static str {
        match self {
            Self::Auto | Self::Seccomp => "dataplane.io=auto",
            Self::Uring => "dataplane.io=uring",
            Self::Mio => "dataplane.io=mio",
            Self::Tokio => "dataplane.io=tokio",
        }
    }

    pub fn spawn(self, command: &mut Command) -> Child {
        if self != Self::Seccomp {
            return command.spawn().unwrap();
        }
        let calls =
            [libc::SYS_io_uring_setup, libc::SYS_io_uring_enter, libc::SYS_io_uring_register];
        with_failing(calls.map(|call| (call, Vec::new())), libc::EPERM, || command.spawn().unwrap())
    }
}

/// Runs `action` so that these system calls fail in it, and in the processes that it starts.
pub fn with_failing<T: Send>(
    calls: impl Into<BTreeMap<i64, Vec<SeccompRule>>>,
    errno: i32,
    action: impl FnOnce() -> T + Send,
) -> T {
    let filter = SeccompFilter::new(
        calls.into(),
        SeccompAction::Allow,
        SeccompAction::Errno(errno as u32),
        env::consts::ARCH.try_into().unwrap(),
    );
    let filter: BpfProgram = filter.unwrap().try_into().unwrap();
    // A filter binds one thread and what it starts, so it gets a thread of its own.
    thread::scope(|scope| {
        let filtered = scope.spawn(|| {
            seccompiler::apply_filter(&filter).unwrap();
            action()
        });
        filtered.join().unwrap()
    })
}
