//! How much memory this process may use.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::metrics::status_bytes;

/// The machine's memory, or the tightest cgroup limit above this process if that is less.
pub fn total() -> Option<u64> {
    if cfg!(target_os = "macos") { total_by_sysctl() } else { total_under(Path::new("/")) }
}

fn total_by_sysctl() -> Option<u64> {
    let output = Command::new("/usr/sbin/sysctl").args(["-n", "hw.memsize"]).output().ok()?;
    str::from_utf8(&output.stdout).ok()?.trim().parse().ok()
}

pub(super) fn total_under(root: &Path) -> Option<u64> {
    let meminfo = fs::read_to_string(root.join("proc/meminfo")).ok()?;
    let machine = status_bytes(&meminfo, "MemTotal:")?;
    let groups = fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    let limits = groups.lines().filter_map(|line| cgroup_limit(root, line));
    limits.chain([machine]).min()
}

/// `line` is `id:controllers:path`; cgroup v2 names no controllers.
fn cgroup_limit(root: &Path, line: &str) -> Option<u64> {
    let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
    let (mount, file) = if controllers.is_empty() {
        ("sys/fs/cgroup", "memory.max")
    } else if controllers.split(',').any(|name| name == "memory") {
        ("sys/fs/cgroup/memory", "memory.limit_in_bytes")
    } else {
        return None;
    };
    // A parent's limit binds too, and a container may see its own group as the mount's root.
    Path::new(group.trim_start_matches('/'))
        .ancestors()
        .filter_map(|group| fs::read_to_string(root.join(mount).join(group).join(file)).ok())
        .filter_map(|limit| limit.trim().parse().ok())
        .min()
}
