//! Tenants that replay different traces in one pool, beside the best fixed split of it; and the
//! curves that they estimate, beside replays at each size.

use std::sync::Arc;
use std::time::Duration;

use larder_engine::ManualClock;
use larder_engine::internal::{
    Curve, Db, Engine, EngineConfig, Meta, TenantConfig, Value, WriteError,
};
use larder_replay::{Backend, Pair, Policy, Request, replay};

use crate::misses::{Case, Traces};
use crate::workloads::{KEY_BYTES, key};
use crate::{MIB, Outcome, table};

/// Each tenant's part of an equal split.
const EQUAL: u64 = 16 * MIB;
/// Fixed splits are tried in steps of this.
const STEP: u64 = 2 * MIB;
const PAIR: Pair = Pair { backend: Backend::Segment, policy: Policy::S3Fifo };
/// The background thread has a turn after so many requests, which stand for 5 ms.
const TURN: usize = 500;

pub fn run(traces: &Traces) -> Outcome {
    let cases = traces.read()?;
    let pool = EQUAL * cases.len() as u64;
    let replays =
        cases.iter().map(|case| misses_by_size(case, pool)).collect::<Outcome<Vec<_>>>()?;
    let equal = vec![(EQUAL / STEP) as usize; cases.len()];
    let best = best_split(&replays, (pool / STEP) as usize);
    let fixed = |split: &[usize]| Vec::from_iter(replays.iter().zip(split).map(|(it, &at)| it[at]));
    let (lent, curves) = together(&cases, pool)?;

    let names = || cases.iter().map(|case| case.name.as_str());
    table::heading("misses", names().chain(["in all", "of the gain"]));
    let [worst, least] = [&equal, &best].map(|split| fixed(split).iter().sum::<u64>() as f64);
    for (name, misses) in [("equal", fixed(&equal)), ("best fixed", fixed(&best)), ("lent", lent)] {
        let all = misses.iter().sum::<u64>();
        let gain = format!("{:.0}%", (worst - all as f64) / (worst - least) * 100.0);
        table::row(name, misses.iter().chain([&all]).map(u64::to_string).chain([gain]));
    }
    println!();
    table::heading("error of the curve", names());
    let errors = cases.iter().zip(&replays).zip(&curves).map(|((case, misses), curve)| {
        let error = |(steps, &misses): (usize, &u64)| {
            (curve.at(steps as u64 * STEP) - misses as f64 / case.requests.len() as f64).abs()
        };
        Vec::from_iter(misses.iter().enumerate().skip(2).map(error))
    });
    let mean = |all: Vec<f64>| all.iter().sum::<f64>() / all.len() as f64;
    table::row("mean", errors.clone().map(|all| format!("{:.3}", mean(all))));
    table::row("largest", errors.map(|all| format!("{:.3}", all.into_iter().fold(0.0, f64::max))));
    Ok(())
}

fn value_size(case: &Case) -> usize {
    ((EQUAL / case.fit) as usize).saturating_sub(KEY_BYTES)
}

/// By steps of memory, from none to the whole pool.
fn misses_by_size(case: &Case, pool: u64) -> Outcome<Vec<u64>> {
    let (keys, size) = (Vec::from_iter(case.requests.iter().copied().map(key)), value_size(case));
    let requests =
        keys.iter().map(|key| Request { key, size: size as u32, ttl_millis: 0, at_millis: 0 });
    let at = |steps| Ok(replay(requests.clone(), PAIR, steps * STEP)?.stats.misses);
    [Ok(keys.len() as u64)].into_iter().chain((1..=pool / STEP).map(at)).collect()
}

/// The steps for each tenant that give the fewest misses in all.
fn best_split(replays: &[Vec<u64>], steps: usize) -> Vec<usize> {
    let mut best = vec![(0, Vec::new()); steps + 1];
    for misses in replays {
        let with = |total: usize| {
            let own = (0..=total).min_by_key(|&own| best[total - own].0 + misses[own]).unwrap_or(0);
            let (others, split) = &best[total - own];
            (others + misses[own], [split.as_slice(), &[own]].concat())
        };
        best = (0..=steps).map(with).collect();
    }
    best.swap_remove(steps).1
}

/// Interleaves the traces so that they end together. Gives each tenant's misses and curve.
fn together(cases: &[Case], memory: u64) -> Outcome<(Vec<u64>, Vec<Curve>)> {
    let clock = Arc::new(ManualClock::new());
    let engine = Engine::new(EngineConfig {
        memory,
        threads: 1,
        clock: Some(clock.clone()),
        background: false,
        curves: true,
        seed: Some(1),
        ..EngineConfig::default()
    })?;
    let tenants = Vec::from_iter(cases.iter().map(|_| engine.add_tenant(TenantConfig::default())));
    let timed = cases.iter().enumerate().flat_map(|(tenant, case)| {
        let len = case.requests.len() as u64;
        (0..len).zip(&case.requests).map(move |(at, &number)| ((at << 32) / len, tenant, number))
    });
    let mut requests = Vec::from_iter(timed);
    requests.sort_unstable();
    let values = Vec::from_iter(cases.iter().map(|case| vec![0; value_size(case)]));
    let mut local = engine.local();
    for turn in requests.chunks(TURN) {
        for &(_, tenant, number) in turn {
            let mut access = local.enter(&tenants[tenant], None).ok_or("the gate is closed")?;
            let (name, value) = (key(number), Value::Bytes(&values[tenant]));
            let key = access.key(Db::default(), &name);
            if access.get(&key).is_none() {
                while access.set(&key, value, Meta::default()) == Err(WriteError::Busy) {
                    access.refresh();
                }
            }
        }
        clock.advance(Duration::from_millis(5));
        engine.maintain();
    }
    Ok(tenants.iter().map(|tenant| (tenant.stats().misses, tenant.curve())).unzip())
}
