//! The settings and the faults, which depend on the seed alone.

use std::time::Duration;

use fastrand::Rng;
use serde_json::{Value as Json, json};

use crate::support::Role::{self, Console, Dataplane, Gateway};
use crate::tenants::NAMES;

pub const ROLES: [Role; 3] = [Gateway, Dataplane, Console];

/// Rounds that end processes, and calm ones in which a leak has time to show, by turns. The last
/// two stretches repeat.
const STRETCHES: [usize; 6] = [1, 2, 4, 8, 30, 100];

const POLICIES: [(&str, &[&str]); 3] = [
    ("segment", &["s3fifo", "merge", "fifo", "random", "cte"]),
    ("slab", &["lra", "lrc", "fifo", "random", "s3fifo"]),
    ("heap", &["s3fifo", "lfu", "climb", "fifo", "random"]),
];

#[derive(Debug)]
pub enum Step {
    Once(Event),
    /// With an event at its end, before it is lifted.
    During(Condition, Duration, Option<Event>),
    /// All of `larder up`, cleanly.
    Restart,
}

/// A tenant is given by its place in [`NAMES`].
#[derive(Clone, Debug)]
pub enum Event {
    Kill(Role),
    Terminate(Role),
    /// See [`crate::clock::Clock::jump`].
    JumpClock(i8),
    RenewCertificate,
    RotateCredentials(usize),
    Recreate(usize),
    Flush(usize),
    Resize(usize, String),
    ChangeBackend(usize, &'static str, &'static str),
}

#[derive(Debug)]
pub enum Condition {
    Stopped(Role),
    /// No file can be written past this size.
    DiskFull(Role, u64),
    /// No descriptor with this number or a higher one can be had.
    OutOfDescriptors(Role, u64),
    /// The tenant has these fields.
    Quota(usize, String),
}

pub fn settings(random: &mut Rng) -> Vec<String> {
    let choices: [(&str, &[&str]); 7] = [
        ("dataplane.io", &["auto", "auto", "mio", "tokio"]),
        ("dataplane.workers", &["1", "2", "2", "3"]),
        ("cache.pack_keys", &["false", "true"]),
        ("disk.io", &["direct", "mmap"]),
        ("disk.promote_after", &["1", "2"]),
        ("disk.blob_size", &["16KiB", "100000"]),
        ("snapshot.interval", &["2s", "10s"]),
    ];
    choices.map(|(key, values)| format!("{key}={}", random.choice(values).unwrap())).into()
}

/// They never end.
pub fn rounds(mut random: Rng) -> impl Iterator<Item = Vec<Step>> {
    let stretches = STRETCHES.iter().chain(STRETCHES[4..].iter().cycle()).enumerate();
    let rounds =
        stretches.flat_map(|(number, &len)| (0..len).map(move |at| (number, at + 1 == len)));
    rounds.map(move |(stretch, is_last)| {
        let is_rough = stretch % 2 == 0;
        let mut steps = round(is_rough, &mut random);
        if is_rough && is_last {
            // A disk tier that has failed is off until then.
            steps.push(Step::Restart);
        }
        steps
    })
}

/// Each kind of fault once or more.
fn round(is_rough: bool, random: &mut Rng) -> Vec<Step> {
    let mut events = changes(random);
    let mut conditions = Vec::from(ROLES.map(Condition::Stopped));
    conditions.push(Condition::Quota(random.usize(..NAMES.len()), quota(random).to_string()));
    let other = |random: &mut Rng| if random.bool() { Gateway } else { Console };
    for role in is_rough.then_some(Dataplane).into_iter().chain([other(random)]) {
        conditions.push(Condition::DiskFull(role, random.choice([0, 4096, 1 << 19]).unwrap()));
        conditions.push(Condition::OutOfDescriptors(role, random.u64(8..24)));
    }
    if is_rough {
        events.extend([Gateway, Dataplane, Dataplane, Console].map(Event::Kill));
        events.extend([Dataplane, other(random)].map(Event::Terminate));
    }
    random.shuffle(&mut events);

    let mut steps = Vec::new();
    for condition in conditions {
        let event = events.pop_if(|event| random.bool() && can_meet(&condition, event));
        steps.push(Step::During(condition, Duration::from_millis(random.u64(200..1200)), event));
    }
    steps.extend(events.into_iter().map(Step::Once));
    random.shuffle(&mut steps);
    steps
}

fn changes(random: &mut Rng) -> Vec<Event> {
    let (backend, policies) = random.choice(POLICIES).unwrap();
    let sizes = json!({
        "memory_limit": random.u64(4..16) << 20,
        "memory_reserved": random.u64(0..4) << 20,
        "disk_limit": random.choice([None, None, Some(0), Some(4 << 20)]).unwrap(),
        "weight": random.u32(1..10),
    });
    let (any, evicting) = (0..NAMES.len(), 1..NAMES.len());
    vec![
        Event::JumpClock(random.i8(-22..=22)),
        Event::JumpClock(random.i8(-4..=4)),
        Event::RenewCertificate,
        Event::RotateCredentials(random.usize(any.clone())),
        Event::Recreate(random.usize(any.clone())),
        Event::Flush(random.usize(any)),
        Event::Resize(random.usize(evicting.clone()), sizes.to_string()),
        Event::ChangeBackend(random.usize(evicting), backend, random.choice(policies).unwrap()),
    ]
}

fn quota(random: &mut Rng) -> Json {
    let over_rate = random.choice(["delay", "reject"]);
    match random.u8(..6) {
        0 => json!({ "enabled": false }),
        1 => json!({ "max_connections": 1 }),
        2 | 3 => json!({ "ops_per_second": 20, "over_rate": over_rate }),
        _ => json!({ "bytes_per_second": 200_000, "over_rate": over_rate }),
    }
}

/// A change needs the console, and a clean stop needs a process that runs.
fn can_meet(condition: &Condition, event: &Event) -> bool {
    use Condition::{DiskFull, OutOfDescriptors, Quota, Stopped};
    match (condition, event) {
        (Quota(..), Event::Recreate(_) | Event::Kill(Console) | Event::Terminate(Console)) => false,
        (Stopped(_), Event::Terminate(_)) => false,
        (
            _,
            Event::Kill(_) | Event::Terminate(_) | Event::JumpClock(_) | Event::RenewCertificate,
        ) => true,
        (Stopped(Console) | DiskFull(Console, _) | OutOfDescriptors(Console, _), _) => false,
        // Each write to the API would wait out its three seconds.
        (Stopped(_), Event::Recreate(_) | Event::RotateCredentials(_)) => false,
        _ => true,
    }
}
