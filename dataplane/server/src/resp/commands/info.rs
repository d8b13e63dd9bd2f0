//! `INFO`: Redis's sections, filled in as if the caller's tenant had the server to itself.

use std::fmt::{Display, Write};

use larder_engine::internal::Db;

use super::REDIS_VERSION;
use super::config::redis_policy;
use crate::budget::Work;
use crate::messages::Kind;
use crate::resp::call::Caller;
use crate::resp::table::{Family, Group, Spec};
use crate::resp::{Call, Outcome};

pub const FAMILY: Family = Family {
    group: Group::SERVER,
    commands: &[
        Spec::new("info", -1, info).doc("[section ...]", "Reports on the server and the tenant."),
        Spec::new("stats", 1, tenant_stats)
            .doc("", "Gives the tenant's counters, as the REST API does."),
    ],
};

type Section = fn(&Caller<'_>, &mut Report);

const SECTIONS: &[(&str, Section)] = &[
    ("Server", server),
    ("Clients", clients),
    ("Memory", memory),
    ("Persistence", persistence),
    ("Disk", disk),
    ("Stats", stats),
    ("Replication", replication),
    (COMMAND_STATS, command_stats),
    ("Cluster", |_, report| report.field("cluster_enabled", 0)),
    ("Keyspace", keyspace),
];

/// The one section that has to be asked for.
const COMMAND_STATS: &str = "Commandstats";

/// About what one section costs.
const SECTION: Work = 1000;

fn info(call: &mut Call) -> Outcome {
    call.require_short()?;
    let asked = call.args.skip(1);
    let is_asked = |name: &str| asked.iter().any(|word| word.eq_ignore_ascii_case(name.as_bytes()));
    let (usual, all) =
        (asked.is_empty() || is_asked("default"), is_asked("all") || is_asked("everything"));
    let is_wanted = |title: &str| all || is_asked(title) || (usual && title != COMMAND_STATS);
    let mut report = Report::default();
    for (title, fill) in SECTIONS.iter().filter(|(title, _)| is_wanted(title)) {
        report.heading(title);
        fill(call.caller, &mut report);
        call.budget.charge(SECTION);
    }
    call.reply().verbatim(report.0);
    Ok(())
}

fn tenant_stats(call: &mut Call) -> Outcome {
    let stats = call.caller.tenant.stats();
    call.figures(&[
        ("items", stats.items),
        ("memory_bytes", stats.memory_bytes),
        ("disk_bytes", stats.disk_bytes),
        ("hits", stats.hits),
        ("misses", stats.misses),
        ("evictions", stats.evictions),
        ("expirations", stats.expirations),
        ("commands", stats.commands),
        ("connections", stats.connections),
        ("throttled", stats.throttled),
    ])
}

fn server(caller: &Caller<'_>, report: &mut Report) {
    let uptime = caller.server.uptime(caller.now).as_secs();
    report.field("redis_version", REDIS_VERSION);
    report.field("larder_version", env!("CARGO_PKG_VERSION"));
    report.field("larder_tenant", &caller.tenant.desired().name);
    report.field("redis_mode", "standalone");
    report.field("arch_bits", usize::BITS);
    report.field("multiplexing_api", caller.server.driver);
    report.field("run_id", &caller.server.run_id);
    report.field("tcp_port", caller.server.settings.listen.resp.port());
    report.field("uptime_in_seconds", uptime);
    report.field("uptime_in_days", uptime / 86_400);
}

fn clients(caller: &Caller<'_>, report: &mut Report) {
    report.field("connected_clients", caller.tenant.clients.count());
    if let Some(most) = caller.tenant.desired().max_connections {
        report.field("maxclients", most);
    }
    report.field("blocked_clients", 0);
}

fn memory(caller: &Caller<'_>, report: &mut Report) {
    let desired = caller.tenant.desired();
    report.size("used_memory", caller.tenant.cache.stats().memory_bytes);
    let (scripts, script_bytes) = caller.tenant.scripts.cache.usage();
    report.size("used_memory_scripts", script_bytes as u64);
    report.field("number_of_cached_scripts", scripts);
    report.size("maxmemory", caller.memory_limit());
    report.field("maxmemory_policy", redis_policy(&desired.policy));
    report.field("larder_backend", &desired.backend);
    report.field("larder_policy", &desired.policy);
}

fn persistence(caller: &Caller<'_>, report: &mut Report) {
    let ledger = &caller.tenant.snapshots;
    // The job is read first, so that the tally beside its end is the new one.
    let (is_saving, tally) = (ledger.job().is_some_and(|job| job.is_save), ledger.tally());
    let seconds = tally.last_save_time.map_or(-1, |time| time.as_secs().cast_signed());
    report.field("loading", 0);
    report.field("rdb_bgsave_in_progress", u8::from(is_saving));
    report.field("rdb_last_save_time", super::snapshots::last_save(caller));
    report.field("rdb_last_bgsave_status", if tally.has_last_save_failed { "err" } else { "ok" });
    report.field("rdb_last_bgsave_time_sec", seconds);
    report.field("rdb_saves", tally.saves);
    report.field("rdb_last_load_keys_expired", tally.last_load.expired);
    report.field("rdb_last_load_keys_loaded", tally.last_load.items);
    report.field("larder_last_load_keys_skipped", tally.last_load.skipped);
    report.field("larder_save_failures", tally.save_failures);
    report.field("larder_load_failures", tally.load_failures);
    report.field("aof_enabled", 0);
}

fn disk(caller: &Caller<'_>, report: &mut Report) {
    let cache = &caller.tenant.cache;
    let (stats, disk) = (cache.stats(), cache.disk_stats());
    report.field("disk_enabled", u8::from(cache.has_disk()));
    report.field("disk_items", stats.disk_items);
    report.field("disk_bytes", stats.disk_bytes);
    report.field("disk_hits", disk.hits);
    report.field("disk_reads", disk.reads);
    report.field("disk_blocking_reads", disk.unplanned_reads);
    report.field("disk_written_bytes", disk.written_bytes);
    report.field("disk_skipped", disk.skipped);
}

/// The counters that `CONFIG RESETSTAT` starts from zero, as they stand without that.
pub fn counters(caller: &Caller<'_>) -> [(&'static str, u64); 8] {
    let (totals, stats) = (caller.tenant.totals(), caller.tenant.cache.stats());
    [
        ("total_connections_received", totals.connections),
        ("total_commands_processed", totals.commands),
        ("total_net_input_bytes", totals.input_bytes),
        ("total_net_output_bytes", totals.output_bytes),
        ("expired_keys", stats.expirations),
        ("evicted_keys", stats.evictions),
        ("keyspace_hits", stats.hits),
        ("keyspace_misses", stats.misses),
    ]
}

fn stats(caller: &Caller<'_>, report: &mut Report) {
    let mut baseline = caller.tenant.monitor.records().baseline.clone().into_iter();
    for (name, count) in counters(caller) {
        report.field(name, count.saturating_sub(baseline.next().unwrap_or(0)));
    }
    report.field("pubsub_channels", caller.tenant.broker.count(Kind::Channel));
    report.field("pubsub_patterns", caller.tenant.broker.count(Kind::Pattern));
}

fn command_stats(caller: &Caller<'_>, report: &mut Report) {
    for (name, histogram) in &caller.tenant.monitor.records().by_command {
        let (calls, micros) = (histogram.calls(), histogram.micros);
        let mean = micros as f64 / calls as f64;
        let figures = format_args!("calls={calls},usec={micros},usec_per_call={mean:.2}");
        report.field(format_args!("cmdstat_{name}"), figures);
    }
}

fn replication(_: &Caller<'_>, report: &mut Report) {
    report.field("role", "master");
    report.field("connected_slaves", 0);
}

fn keyspace(caller: &Caller<'_>, report: &mut Report) {
    for db in Db::all() {
        let size = caller.tenant.cache.db_size(db);
        if size.keys > 0 {
            let counts = format_args!("keys={},expires={},avg_ttl=0", size.keys, size.expiring);
            report.field(format_args!("db{}", db.index()), counts);
        }
    }
}

/// Writing to a string cannot fail.
#[derive(Default)]
struct Report(String);

impl Report {
    fn heading(&mut self, title: &str) {
        let gap = if self.0.is_empty() { "" } else { "\r\n" };
        let _ = write!(self.0, "{gap}# {title}\r\n");
    }

    fn field(&mut self, name: impl Display, value: impl Display) {
        let _ = write!(self.0, "{name}:{value}\r\n");
    }

    /// In bytes, and again for people.
    fn size(&mut self, name: &str, bytes: u64) {
        self.field(name, bytes);
        let power = bytes.max(1).ilog(1024).min(4);
        let (amount, unit) =
            (bytes as f64 / 1024f64.powi(power as i32), b"BKMGT"[power as usize] as char);
        let decimals = if power == 0 { 0 } else { 2 };
        self.field(format_args!("{name}_human"), format_args!("{amount:.decimals$}{unit}"));
    }
}
