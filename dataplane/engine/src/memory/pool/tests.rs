//! What the kernel makes of the pool's pages.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use nix::unistd::{SysconfVar, sysconf};

use super::*;

const PAGES: usize = 16;
const EXTENTS: usize = PAGES * EXTENTS_PER_HUGE_PAGE as usize;

/// Half of it is in use.
fn pool() -> (Pool, Vec<Extent>) {
    let memory = 2 * (EXTENTS * EXTENT) as u64;
    let pool = Pool::new(&EngineConfig { memory, ..EngineConfig::default() }).unwrap();
    let extents = fill(&pool, EXTENTS);
    (pool, extents)
}

fn fill(pool: &Pool, count: usize) -> Vec<Extent> {
    let extents = Vec::from_iter((0..count).map(|_| pool.take().unwrap()));
    extents.iter().for_each(|extent| pool.extents.poison(extent.0 as usize * EXTENT, EXTENT));
    extents
}

fn give(pool: &Pool, extents: &mut Vec<Extent>, unwanted: impl Fn(u32) -> bool) {
    extents.extract_if(.., |extent| unwanted(extent.0)).for_each(|extent| pool.give(extent));
    // The first call only begins the count.
    (0..2).for_each(|_| pool.trim_idle(u64::MAX));
}

fn resident_extents(pool: &Pool) -> usize {
    let page = sysconf(SysconfVar::PAGE_SIZE).unwrap().unwrap() as usize;
    let map = File::open("/proc/self/pagemap").unwrap();
    let is_present = |extent: &usize| {
        let (mut entry, address) = ([0; 8], pool.extents.start() + extent * EXTENT);
        map.read_exact_at(&mut entry, (address / page * 8) as u64).unwrap();
        u64::from_ne_bytes(entry) >> 63 == 1
    };
    (0..EXTENTS).filter(is_present).count()
}

/// The values of a field of `smaps`, for each mapping that overlaps the used half.
fn field(pool: &Pool, name: &str) -> Vec<String> {
    let (start, hex) = (pool.extents.start(), |text| usize::from_str_radix(text, 16).ok());
    let (smaps, mut is_ours) = (fs::read_to_string("/proc/self/smaps").unwrap(), false);
    let mut values = Vec::new();
    for (head, rest) in smaps.lines().filter_map(|line| line.split_once(' ')) {
        match head.split_once('-').and_then(|(from, to)| hex(from).zip(hex(to))) {
            Some((from, to)) => is_ours = from < start + EXTENTS * EXTENT && to > start,
            None if is_ours && head == name => values.push(rest.trim().to_owned()),
            None => {}
        }
    }
    values
}

fn huge_pages(pool: &Pool) -> usize {
    let kibibytes = |size: &String| size.trim_end_matches(" kB").parse::<usize>().unwrap();
    field(pool, "AnonHugePages:").iter().map(kibibytes).sum::<usize>() * 1024 / HUGE_PAGE
}

/// The kernel's background thread would fill the gaps of a mapping that has this flag.
fn asks_for_huge_pages(pool: &Pool) -> bool {
    field(pool, "VmFlags:").iter().any(|flags| flags.split(' ').any(|flag| flag == "hg"))
}

#[test]
fn idle_extents_are_handed_back_only_when_they_are_many() {
    let (pool, mut extents) = pool();
    give(&pool, &mut extents, |number| number % 10 == 0);
    assert_eq!(resident_extents(&pool), EXTENTS);
    give(&pool, &mut extents, |number| number % 2 == 0);
    assert_eq!(resident_extents(&pool), EXTENTS / 2 + EXTENTS / 2 / 8 + ALWAYS_WARM);
    give(&pool, &mut extents, |_| true);
    assert_eq!(resident_extents(&pool), ALWAYS_WARM);
}

#[test]
fn no_more_are_kept_than_the_budget_has_room_for() {
    let (pool, mut extents) = pool();
    give(&pool, &mut extents, |number| number % 10 == 0);
    pool.trim_idle(3 * EXTENT as u64);
    assert_eq!(resident_extents(&pool), extents.len() + 3 + ALWAYS_WARM);
}

#[test]
fn split_pages_stay_so_until_they_are_refilled() {
    let (pool, mut extents) = pool();
    let in_lower_half = |number| (number as usize) < EXTENTS / 2;
    give(&pool, &mut extents, |number| number % 4 != 0 && in_lower_half(number));
    let (resident, whole) = (resident_extents(&pool), huge_pages(&pool));
    pool.join_page();
    assert!(resident < EXTENTS && whole < PAGES && !asks_for_huge_pages(&pool));
    assert_eq!((resident_extents(&pool), huge_pages(&pool)), (resident, whole));

    fill(&pool, EXTENTS - extents.len());
    (0..3).for_each(|_| pool.join_page());
    assert!(!asks_for_huge_pages(&pool));
    // Otherwise this kernel has none to give.
    if whole > 0 {
        assert!(huge_pages(&pool) > whole);
        (0..PAGES).for_each(|_| pool.join_page());
        assert!(asks_for_huge_pages(&pool));
    }
}
