//! `stats`: the tenant's own counters, under memcached's names.

use std::time::Instant;

use larder_protocol::memcache::{Answer, Fault, Request, VERSION};

use super::{Outcome, answer};
use crate::budget::Work;
use crate::job::Job;

/// About what gathering the counters costs.
const REPORT: Work = 3000;

#[cold]
pub fn report(job: &mut Job, request: &Request) -> Outcome {
    let lines = match request.key {
        b"" => general(job),
        b"settings" => settings(job),
        // Monitors ask for these. They describe memcached's slabs, so they are empty.
        b"items" | b"slabs" | b"sizes" => Vec::new(),
        _ => return answer(job, request, Answer::Fault(Fault::UnknownStats)),
    };
    job.budget.charge(REPORT);
    for (name, value) in lines {
        answer(job, request, Answer::Stat(name, &value))?;
    }
    answer(job, request, Answer::Done(0))
}

fn general(job: &Job) -> Vec<(&'static str, String)> {
    let (cache, totals) = (job.tenant.cache.stats(), job.tenant.totals());
    let settings = &job.server.settings;
    let numbers = [
        ("pid", std::process::id().into()),
        ("uptime", job.server.uptime(Instant::now()).as_secs()),
        ("time", job.cache.now() / 1000),
        ("pointer_size", usize::BITS.into()),
        ("threads", settings.dataplane.workers as u64),
        ("curr_connections", job.tenant.clients.count() as u64),
        ("total_connections", totals.connections),
        ("cmd_get", cache.hits + cache.misses),
        ("get_hits", cache.hits),
        ("get_misses", cache.misses),
        ("bytes_read", totals.input_bytes),
        ("bytes_written", totals.output_bytes),
        ("limit_maxbytes", job.tenant.memory_limit(settings.cache.memory)),
        ("bytes", cache.memory_bytes),
        ("curr_items", cache.items),
        ("evictions", cache.evictions),
        ("reclaimed", cache.expirations),
    ];
    let versions = [("version", VERSION), ("larder_version", env!("CARGO_PKG_VERSION"))];
    let versions = versions.into_iter().map(|(name, text)| (name, text.to_owned()));
    versions.chain(numbers.map(|(name, number)| (name, number.to_string()))).collect()
}

fn settings(job: &Job) -> Vec<(&'static str, String)> {
    let settings = &job.server.settings;
    let evicts = job.tenant.desired().policy != "none";
    vec![
        ("maxbytes", job.tenant.memory_limit(settings.cache.memory).to_string()),
        ("item_size_max", settings.limits.max_value.to_string()),
        ("evictions", if evicts { "on" } else { "off" }.to_owned()),
        ("cas_enabled", "yes".to_owned()),
        ("num_threads", settings.dataplane.workers.to_string()),
    ]
}
