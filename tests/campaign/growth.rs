//! Whether the processes hold more and more, measured while no client is connected.

use std::collections::HashMap;
use std::fs;

use larder_link::metrics::status_bytes;
use nix::unistd::Pid;

use crate::schedule::ROLES;
use crate::support::{Larder, wait_until};

/// For the console's pool of database connections, and for a snapshot that is being written.
const SPARE_DESCRIPTORS: usize = 8;
/// With fewer samples than this, growth cannot be told from caches that fill.
const FEWEST_SAMPLES: usize = 40;
const SPARE_HEAP_KIB: u64 = 512;
const SPARE_RESIDENT_KIB: u64 = 4 << 10;

/// What the dataplane may take beside `cache.memory` and 4% of that, with the memtables.
const OVERHEAD_KIB: u64 = (32 + 4) << 10;

pub struct Growth {
    most_resident_kib: u64,
    first_descriptors: [usize; 3],
    memory: HashMap<Pid, Samples>,
}

/// In KiB. The heap shows a small leak, and resident memory one that is elsewhere.
#[derive(Debug, Default)]
struct Samples {
    heap: Vec<u64>,
    resident: Vec<u64>,
}

impl Growth {
    pub fn new(larder: &Larder) -> Self {
        let first_descriptors = ROLES.map(|role| descriptors(larder.pid(role).unwrap()));
        // A tenant without a limit of its own shows `cache.memory`.
        let tenant = larder.api().get("/api/v1/tenants/default").success();
        let cache_kib = tenant["memory_limit"].as_u64().unwrap() >> 10;
        let most_resident_kib = cache_kib + cache_kib / 25 + OVERHEAD_KIB;
        Self { most_resident_kib, first_descriptors, memory: HashMap::new() }
    }

    pub fn check(&mut self, larder: &Larder) {
        for (role, first) in ROLES.into_iter().zip(self.first_descriptors) {
            let pid = larder.pid(role).unwrap();
            let what = format!("the {role} to be back at about {first} descriptors");
            wait_until(&what, || descriptors(pid) <= first + SPARE_DESCRIPTORS);
            let what = format!("the {role} to be within {} KiB", self.most_resident_kib);
            wait_until(&what, || resident_kib(pid) <= self.most_resident_kib);
            let (heap, resident) = (heap_kib(larder, pid), resident_kib(pid));
            let open = descriptors(pid);
            println!(
                "{role} {pid}: {open} descriptors, {heap} KiB of heap, {resident} KiB resident"
            );
            let samples = self.memory.entry(pid).or_default();
            samples.heap.push(heap);
            samples.resident.push(resident);
            let grows = is_growing(&samples.heap, SPARE_HEAP_KIB)
                || is_growing(&samples.resident, SPARE_RESIDENT_KIB);
            assert!(!grows, "the {role}'s memory grows: {samples:?}");
        }
    }
}

/// Whether all of the last quarter is well above all of the first half.
fn is_growing(samples: &[u64], spare: u64) -> bool {
    let (early, late) = (&samples[..samples.len() / 2], &samples[samples.len() * 3 / 4..]);
    samples.len() >= FEWEST_SAMPLES
        && *late.iter().min().unwrap() > early.iter().max().unwrap() + spare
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

/// As `preload.c` reports it.
fn heap_kib(larder: &Larder, pid: Pid) -> u64 {
    let bytes = fs::read(larder.scratch().join(format!("heap-{pid}"))).unwrap();
    u64::from_ne_bytes(bytes.try_into().unwrap()) >> 10
}

/// Without mapped files, which the kernel takes back as it likes.
fn resident_kib(pid: Pid) -> u64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    status_bytes(&status, "RssAnon:").unwrap() >> 10
}

#[test]
fn a_steady_climb_is_growth_and_a_peak_is_not() {
    assert!(is_growing(&Vec::from_iter((0..40).map(|n| 50 * n)), SPARE_HEAP_KIB));
    assert!(!is_growing(&Vec::from_iter((0..40).map(|n| 50 * n % 1900)), SPARE_HEAP_KIB));
}
