//! Whether the processes hold more and more, measured while no client is connected.

use std::collections::HashMap;
use std::fs;

use nix::unistd::Pid;

use crate::support::{Larder, Role, wait_until};
use crate::tenants::NAMES;

const ROLES: [Role; 3] = [Role::Gateway, Role::Dataplane, Role::Console];

/// For the console's pool of database connections, and for a snapshot that is being written.
const SPARE_DESCRIPTORS: usize = 8;
/// With fewer samples than this, growth cannot be told from caches that fill.
const FEWEST_SAMPLES: usize = 8;
const SPARE_KIB: u64 = 4 << 10;

pub struct Growth {
    first_descriptors: [usize; 3],
    memory_kib: HashMap<Pid, Vec<u64>>,
}

impl Growth {
    pub fn new(larder: &Larder) -> Self {
        let first_descriptors = ROLES.map(|role| descriptors(larder.pid(role).unwrap()));
        Self { first_descriptors, memory_kib: HashMap::new() }
    }

    pub fn check(&mut self, larder: &Larder) {
        let mut report = Vec::new();
        for (role, first) in ROLES.into_iter().zip(self.first_descriptors) {
            let pid = larder.pid(role).unwrap();
            let what = format!("the {role} to be back at about {first} descriptors");
            wait_until(&what, || descriptors(pid) <= first + SPARE_DESCRIPTORS);
            let (samples, kib) = (self.memory_kib.entry(pid).or_default(), memory_kib(pid));
            samples.push(kib);
            report.push(format!("{role} {} descriptors, {kib} KiB", descriptors(pid)));
            assert!(!is_growing(samples), "the {role}'s memory grows, in KiB: {samples:?}");
        }
        let stats = NAMES.map(|name| larder.stat(name, "disk_bytes") >> 10);
        println!("at rest: {}; on disk {} KiB", report.join("; "), stats.iter().sum::<u64>());
    }
}

/// Whether all of the last quarter is well above all of the first half.
fn is_growing(samples: &[u64]) -> bool {
    let (early, late) = (&samples[..samples.len() / 2], &samples[samples.len() * 3 / 4..]);
    samples.len() >= FEWEST_SAMPLES
        && *late.iter().min().unwrap() > early.iter().max().unwrap() + SPARE_KIB
}

/// Without the files that the disk tier still has, which `disk.size` bounds.
fn descriptors(pid: Pid) -> usize {
    let entries = fs::read_dir(format!("/proc/{pid}/fd")).unwrap().flatten();
    let targets = entries.filter_map(|entry| fs::read_link(entry.path()).ok());
    targets
        .filter(|target| {
            !target.ends_with("mark") && target.extension().is_none_or(|it| it != "seg")
        })
        .count()
}

/// Without mapped files, which the kernel takes back as it likes.
fn memory_kib(pid: Pid) -> u64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
    line.trim_end_matches("kB").trim().parse().unwrap()
}

#[test]
fn a_steady_climb_is_growth_and_a_peak_is_not() {
    assert!(is_growing(&[1, 3, 5, 7, 9, 11, 13, 15].map(|mib| mib << 10)));
    assert!(!is_growing(&[1, 7, 7, 7, 20, 20, 20, 8].map(|mib| mib << 10)));
}
