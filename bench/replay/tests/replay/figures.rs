//! Replays of traces whose misses can be worked out.

use larder_replay::{Backend, Outcome, Pair, Policy, Trace, default_sizes, pairs, replay};

use crate::read;

const MIB: u64 = 1 << 20;

fn run(trace: &Trace, pair: Pair, memory: u64) -> Outcome {
    replay(trace.requests(), pair, memory).unwrap()
}

fn all_pairs() -> Vec<Pair> {
    pairs(Backend::ALL, &[]).unwrap()
}

#[test]
fn only_first_requests_miss_when_every_key_fits() {
    let trace = read(String::from_iter((0..4000).map(|at| format!("{}\n", at % 1000))));
    for pair in all_pairs() {
        let outcome = run(&trace, pair, 4 * MIB);
        assert_eq!((outcome.miss_ratio(), outcome.stats.evictions), (0.25, 0), "{pair}");
    }
}

#[test]
fn uniform_requests_hit_as_often_as_their_keys_fit_and_the_same_each_time() {
    let mut random = fastrand::Rng::with_seed(1);
    let lines =
        (0..20_000).map(|_| format!("{},4000,{}\n", random.u32(..2000), random.u32(60..999)));
    let trace = read(String::from_iter(lines));
    for pair in all_pairs() {
        let outcome = run(&trace, pair, 4 * MIB);
        let absent = 1.0 - outcome.stats.items as f64 / 2000.0;
        assert!((outcome.miss_ratio() - absent).abs() < 0.05, "{pair}: {outcome:?}");
        assert_eq!(run(&trace, pair, 4 * MIB), outcome, "{pair}");
    }
}

#[test]
fn items_expire_by_the_traces_clock() {
    let trace = read("time,key,ttl\n0,a,10\n0,b,10\n9.999,a,10\n10,a,10\n1e18,a,1e18\n");
    let stats = run(&trace, Pair::default(), MIB).stats;
    assert_eq!((stats.hits, stats.misses, stats.expirations), (1, 4, 3));
}

#[test]
fn a_value_that_cannot_be_stored_misses_each_time() {
    let trace = read("huge,2000000\nlarge,500000\nhuge,2000000\nlarge,500000\n");
    let outcome = run(&trace, Pair::default(), MIB);
    assert_eq!((outcome.refused, outcome.miss_ratio(), outcome.byte_miss_ratio()), (2, 0.75, 0.9));
}

#[test]
fn pairs_and_sizes_have_defaults() {
    let names = |backends: &[Backend], policies: &[Policy]| {
        Vec::from_iter(pairs(backends, policies).unwrap().iter().map(Pair::to_string))
    };
    assert_eq!((names(&[], &[]).len(), all_pairs().len()), (9, 15));
    assert_eq!(names(&[], &[Policy::Lfu, Policy::S3Fifo]), ["segment s3fifo", "heap lfu"]);
    assert_eq!(
        names(&[Backend::Slab, Backend::Heap], &[Policy::Fifo, Policy::Lra]),
        ["slab lra", "slab fifo", "heap fifo"]
    );
    assert_eq!(default_sizes(10), [MIB]);
    assert_eq!(default_sizes(3 * MIB), [MIB, 2 * MIB, 4 * MIB]);
    assert_eq!(default_sizes(u64::MAX), [16, 32, 64, 128, 256, 512, 1024].map(|it| it * MIB));
}
