//! Gathers the figures of the whole process in one message.

use std::collections::HashMap;
use std::slice;

use larder_link::control::Status;
use larder_link::ids::TenantId;
use larder_link::metrics::{
    Mark, ProcessFigures, Sample, ServerFigures, TenantFigures, Timed, WorkerFigures,
};

use super::{Meter, WorkerMeter};
use crate::disk::Tier;
use crate::shared::Shared;
use crate::tenant::{Blame, Tenant};

/// Remembers when each tenant's figures last changed, so that idle ones need not be sent.
pub struct Sampler {
    latest: Mark,
    tenants: HashMap<TenantId, Seen>,
}

struct Seen {
    figures: Timed<TenantFigures>,
    /// The sequences of the samples in which they last differed, and in which the tenant last was.
    changed: u64,
    present: u64,
}

impl Sampler {
    pub fn new() -> Self {
        Self { latest: Mark { run: rand::random(), sequence: 0 }, tenants: HashMap::new() }
    }

    pub fn take(&mut self, shared: &Shared, status: Status, since: Option<Mark>) -> Sample {
        let workers = shared.telemetry.workers.iter().zip(shared.loads());
        let (server, disk_problem, snapshot_problem) = server_figures(shared);
        Sample {
            tenants: self.changed_tenants(shared, since),
            mark: self.latest,
            status,
            process: ProcessFigures::measure(shared.server.started),
            server: ServerFigures {
                disk_failed: disk_problem.is_some().into(),
                snapshot_failing: snapshot_problem.is_some().into(),
                ..server
            },
            disk_problem,
            snapshot_problem,
            workers: workers.map(|(worker, load)| worker_figures(worker, load)).collect(),
        }
    }

    fn changed_tenants(
        &mut self,
        shared: &Shared,
        since: Option<Mark>,
    ) -> Vec<(TenantId, Timed<TenantFigures>)> {
        self.latest.sequence += 1;
        let now = self.latest.sequence;
        let known = since.filter(|mark| mark.run == self.latest.run).map_or(0, |it| it.sequence);
        let (tenants, mut changed) = (shared.directory.tenants(), Vec::new());
        for tenant in &tenants {
            let figures = Timed {
                figures: tenant_figures(tenant, shared.server.settings.cache.memory),
                latency: tenant.latency(),
            };
            let new = || Seen { figures, changed: now, present: now };
            let seen = self.tenants.entry(tenant.id).or_insert_with(new);
            if seen.figures != figures {
                *seen = new();
            }
            seen.present = now;
            if seen.changed > known {
                changed.push((tenant.id, figures));
            }
        }
        if self.tenants.len() > tenants.len() {
            self.tenants.retain(|_, seen| seen.present == now);
        }
        changed
    }
}

/// With what is wrong with the disk tier, and with the snapshots.
fn server_figures(shared: &Shared) -> (ServerFigures, Option<String>, Option<String>) {
    let disk = shared.directory.disk.as_ref();
    let mut figures = ServerFigures {
        memory_bytes: shared.server.settings.cache.memory,
        memory_used: shared.directory.engine.memory_used(),
        connection_limit: shared.max_connections() as u64,
        disk_size: shared.server.settings.disk.size.unwrap_or(0),
        disk_errors: disk.map_or(0, Tier::errors),
        ..ServerFigures::default()
    };
    let disk_problem = disk.and_then(Tier::problem);
    let snapshot_problem = shared.server.snapshots.as_ref().and_then(|it| it.fill_in(&mut figures));
    (figures, disk_problem, snapshot_problem)
}

fn tenant_figures(tenant: &Tenant, pool: u64) -> TenantFigures {
    let (stats, totals, disk) = (tenant.stats(), tenant.totals(), tenant.cache.disk_stats());
    TenantFigures {
        commands: stats.commands,
        hits: stats.hits,
        misses: stats.misses,
        evictions: stats.evictions,
        expirations: stats.expirations,
        throttled: stats.throttled,
        client_errors: tenant.errors(Blame::Client),
        denied_errors: tenant.errors(Blame::Denied),
        quota_errors: tenant.errors(Blame::Quota),
        server_errors: tenant.errors(Blame::Server),
        input_bytes: totals.input_bytes,
        output_bytes: totals.output_bytes,
        logins: totals.connections,
        connections: stats.connections,
        connection_limit: tenant.desired().max_connections.map_or(0, u64::from),
        items: stats.items,
        memory_bytes: stats.memory_bytes,
        memory_limit: tenant.memory_limit(pool),
        memory_reserved: tenant.cache.config().reserved,
        disk_bytes: stats.disk_bytes,
        disk_items: tenant.cache.stats().disk_items,
        disk_hits: disk.hits,
        disk_read_bytes: disk.read_bytes,
        disk_written_bytes: disk.written_bytes,
        disk_skipped: disk.skipped,
        disk_filter_checks: disk.filter_checks,
        disk_filter_false_positives: disk.filter_false_positives,
    }
}

fn worker_figures(worker: &WorkerMeter, connections: usize) -> Timed<WorkerFigures> {
    let meter = &worker.meter;
    let figures = WorkerFigures {
        commands: meter.commands.get(),
        input_bytes: meter.input_bytes.get(),
        output_bytes: meter.output_bytes.get(),
        cpu_micros: worker.cpu_micros.get(),
        connections: connections as u64,
    };
    Timed { figures, latency: Meter::latency(slice::from_ref(meter)) }
}
