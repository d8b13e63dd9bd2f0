//! The ways in which the whole suite can be run.

use std::process::{Child, Command};
use std::{env, thread};

use nix::libc;
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

/// The value of `LARDER_TEST_IO`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IoMode {
    /// What users get, and the default: io_uring where the machine has it.
    Auto,
    Uring,
    Mio,
    /// `dataplane.io=auto` with io_uring denied, as container runtimes deny it.
    Seccomp,
}

impl IoMode {
    pub fn current() -> Self {
        match env::var("LARDER_TEST_IO").as_deref() {
            Err(_) | Ok("auto") => Self::Auto,
            Ok("uring") => Self::Uring,
            Ok("mio") => Self::Mio,
            Ok("seccomp") => Self::Seccomp,
            Ok(other) => panic!("LARDER_TEST_IO is {other:?}: use auto, uring, mio or seccomp"),
        }
    }

    pub fn setting(self) -> &'static str {
        match self {
            Self::Auto | Self::Seccomp => "dataplane.io=auto",
            Self::Uring => "dataplane.io=uring",
            Self::Mio => "dataplane.io=mio",
        }
    }

    pub fn spawn(self, command: &mut Command) -> Child {
        if self != Self::Seccomp {
            return command.spawn().unwrap();
        }
        // A filter binds one thread and what it starts, so it gets a thread of its own.
        thread::scope(|scope| {
            let filtered = scope.spawn(|| {
                seccompiler::apply_filter(&deny_io_uring()).unwrap();
                command.spawn().unwrap()
            });
            filtered.join().unwrap()
        })
    }
}

fn deny_io_uring() -> BpfProgram {
    let calls = [libc::SYS_io_uring_setup, libc::SYS_io_uring_enter, libc::SYS_io_uring_register];
    let filter = SeccompFilter::new(
        calls.map(|call| (call, Vec::new())).into(),
        SeccompAction::Allow,
        SeccompAction::Errno(libc::EPERM as u32),
        env::consts::ARCH.try_into().unwrap(),
    );
    filter.unwrap().try_into().unwrap()
}
