//! `INFO`: Redis's sections, filled in as if the caller's tenant had the server to itself.

use std::fmt::{Display, Write};

use larder_engine::internal::Db;

use super::REDIS_VERSION;
use super::config::redis_policy;
use crate::budget::Work;
use crate::resp::call::Caller;
use crate::resp::table::{Family, Group, Spec};
use crate::resp::{Call, Outcome};

pub const FAMILY: Family = Family {
    group: Group::SERVER,
    commands: &[
        Spec::new("info", -1, info).doc("[section ...]", "Reports on the server and the tenant.")
    ],
};

type Section = fn(&Caller<'_>, &mut Report);

const SECTIONS: &[(&str, Section)] = &[
    ("Server", server),
    ("Clients", clients),
    ("Memory", memory),
    ("Persistence", |_, report| report.field("loading", 0)),
    ("Stats", stats),
    ("Replication", replication),
    ("Cluster", |_, report| report.field("cluster_enabled", 0)),
    ("Keyspace", keyspace),
];

/// About what one section costs.
const SECTION: Work = 1000;

fn info(call: &mut Call) -> Outcome {
    call.require_short()?;
    let asked = call.args.skip(1);
    let is_asked = |name: &str| asked.iter().any(|word| word.eq_ignore_ascii_case(name.as_bytes()));
    let all = asked.is_empty() || ["default", "all", "everything"].into_iter().any(is_asked);
    let mut report = Report::default();
    for (title, fill) in SECTIONS.iter().filter(|(title, _)| all || is_asked(title)) {
        report.heading(title);
        fill(call.caller, &mut report);
        call.budget.charge(SECTION);
    }
    call.reply().verbatim(report.0);
    Ok(())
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
    report.field("blocked_clients", 0);
}

fn memory(caller: &Caller<'_>, report: &mut Report) {
    let desired = caller.tenant.desired();
    report.size("used_memory", caller.tenant.cache.stats().memory_bytes);
    report.size("maxmemory", caller.memory_limit());
    report.field("maxmemory_policy", redis_policy(&desired.policy));
    report.field("larder_backend", &desired.backend);
    report.field("larder_policy", &desired.policy);
}

fn stats(caller: &Caller<'_>, report: &mut Report) {
    let (totals, stats) = (caller.tenant.totals(), caller.tenant.cache.stats());
    report.field("total_connections_received", totals.connections);
    report.field("total_commands_processed", totals.commands);
    report.field("total_net_input_bytes", totals.input_bytes);
    report.field("total_net_output_bytes", totals.output_bytes);
    report.field("expired_keys", stats.expirations);
    report.field("evicted_keys", stats.evictions);
    report.field("keyspace_hits", stats.hits);
    report.field("keyspace_misses", stats.misses);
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
