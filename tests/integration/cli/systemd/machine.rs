//! A view of this machine whose `/etc`, `/usr`, `/var` and `/run` are thrown away afterwards.

use std::path::{Path, PathBuf};
use std::process::Command;

use nix::unistd::geteuid;
use tempfile::TempDir;

use crate::cli::printed;
use crate::support::{IoMode, Process, wait_until};

const SET_UP: &str = r#"
    mount -t tmpfs layers "$1"
    for folder in etc usr var; do
        mkdir "$1/$folder" "$1/$folder.work"
        mount -t overlay -o "lowerdir=/$folder,upperdir=$1/$folder,workdir=$1/$folder.work" \
            layer "/$folder"
    done
    mount -t tmpfs -o mode=755 run /run
    echo ready
    exec sleep 3600
"#;

pub struct Machine {
    /// Keeps the mount namespace.
    holder: Process,
    _layers: TempDir,
}

impl Machine {
    /// `None`, and a line that says why, where this cannot be done.
    pub fn new() -> Option<Self> {
        let unshares = || Command::new("unshare").args(["--mount", "true"]).status().unwrap();
        if !geteuid().is_root() || !unshares().success() || Path::new("/var/lib/larder").exists() {
            eprintln!("skipped: this needs root, mount namespaces, and no installed Larder");
            return None;
        }
        let (layers, mut command) = (TempDir::new().unwrap(), Command::new("unshare"));
        command.args(["--mount", "--propagation=private", "sh", "-ec", SET_UP, "sh"]);
        let mut holder = Process::spawn(command.arg(layers.path()), IoMode::Auto);
        wait_until("the mounts", || {
            assert!(!holder.has_ended(), "the mounts failed");
            holder.stdout() == "ready\n"
        });
        Some(Self { holder, _layers: layers })
    }

    /// A line of shell, run by root in `/`.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.env_clear().env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin");
        command.arg(format!("--mount=/proc/{}/ns/mnt", self.holder.pid()));
        command.args(["sh", "-ec", line, "sh"]);
        command
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        printed(&mut self.command(line))
    }

    /// Where the test finds one of its files.
    pub fn path(&self, path: &str) -> PathBuf {
        format!("/proc/{}/root{path}", self.holder.pid()).into()
    }
}
