//! The present state of the server and of each tenant, as the API shows it.

use std::cmp::Reverse;

use serde::Serialize;
use utoipa::ToSchema;

use super::point::{Point, Reading};
use super::present::{Present, Process};
use super::warnings::{self, Warning};
use super::{Metrics, Sight};
use crate::store::Desired;
use crate::tenant::Tenant;

const NAMED_TENANTS: usize = 20;
const MAX_WARNINGS: usize = 50;

/// For an owner, the figures are those of their tenants, and the server's own are left out.
#[derive(Serialize, ToSchema)]
pub struct Overview {
    /// The Unix second that `now` is of.
    pub time: u64,
    pub version: &'static str,
    pub tenants: usize,
    /// Null while the dataplane is down.
    pub now: Option<Reading>,
    pub memory: Pool,
    /// Null if there is no disk tier.
    pub disk: Option<Disk>,
    pub processes: Vec<ProcessHealth>,
    pub workers: Vec<WorkerLoad>,
    /// The critical ones come first. There are at most 50.
    pub warnings: Vec<Warning>,
}

#[derive(Serialize, ToSchema)]
pub struct Pool {
    pub total_bytes: Option<u64>,
    pub free_bytes: Option<u64>,
    #[serde(flatten)]
    pub held: Holding,
    /// The 20 that use or reserve the most.
    pub tenants: Vec<PoolTenant>,
    pub others: PoolRest,
}

#[derive(Clone, Copy, Default, Serialize, ToSchema)]
pub struct Holding {
    pub used_bytes: u64,
    pub reserved_bytes: u64,
    /// What is used beyond the reservation.
    pub borrowed_bytes: u64,
}

#[derive(Serialize, ToSchema)]
pub struct PoolTenant {
    pub name: String,
    #[serde(flatten)]
    pub held: Holding,
    pub limit_bytes: u64,
    pub commands_per_second: Option<f64>,
    pub hit_ratio: Option<f64>,
}

#[derive(Serialize, ToSchema)]
pub struct PoolRest {
    pub tenants: usize,
    #[serde(flatten)]
    pub held: Holding,
}

#[derive(Serialize, ToSchema)]
pub struct Disk {
    pub total_bytes: u64,
    pub used_bytes: u64,
    /// What turned the tier off.
    pub error: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct ProcessHealth {
    pub name: &'static str,
    pub state: ProcessState,
    /// Why it is not up.
    pub detail: Option<String>,
    pub uptime_seconds: Option<u64>,
    pub resident_bytes: Option<u64>,
    /// In cores.
    pub cpu: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum ProcessState {
    Up,
    Starting,
    Down,
}

#[derive(Serialize, ToSchema)]
pub struct WorkerLoad {
    pub worker: usize,
    pub connections: u64,
    pub commands_per_second: f64,
    /// In cores.
    pub cpu: f64,
}

/// One tenant's figures of the last second.
#[derive(Serialize, ToSchema)]
pub struct Usage {
    pub name: String,
    pub enabled: bool,
    pub time: u64,
    pub memory_limit: u64,
    pub memory_reserved: u64,
    /// Null while the dataplane is down.
    pub now: Option<Reading>,
    pub warnings: Vec<Warning>,
}

impl Metrics {
    pub fn overview(&self, sight: &Sight) -> Overview {
        let (desired, present) = (self.desired(), self.present.lock());
        let seen: Vec<_> = desired.tenants().filter(|tenant| sight.sees(&tenant.name)).collect();
        let mut sum = Point::idle(present.span);
        seen.iter().for_each(|tenant| sum.join(&present.point(tenant.id)));
        let now = sum.reading();
        let sample = present.dataplane.sample.as_ref().ok().filter(|_| sight.is_all());
        let processes = processes(&present, sight);

        let mut warnings = Vec::new();
        if sight.is_all() {
            let (certificate, history) = (self.certificate.lock(), self.history.fault());
            warnings = warnings::of_server(&present, &processes, &certificate, history);
        }
        let of_tenants = seen.iter().flat_map(|it| warnings::of_tenant(it, &desired, &present));
        warnings.extend(of_tenants.take(MAX_WARNINGS));
        warnings.sort_by_key(|warning| warning.severity);
        warnings.truncate(MAX_WARNINGS);

        let disk = sample.filter(|sample| sample.server.disk_size > 0).map(|sample| Disk {
            total_bytes: sample.server.disk_size,
            used_bytes: now.as_ref().map_or(0, |now| now.disk_bytes),
            error: sample.disk_problem.clone(),
        });
        let workers = present.rates.iter().enumerate().filter(|_| sample.is_some());
        let workers = workers.map(|(worker, rates)| WorkerLoad {
            worker,
            connections: rates.totals.connections,
            commands_per_second: rates.commands_per_second,
            cpu: rates.cpu,
        });
        Overview {
            time: present.time,
            version: env!("CARGO_PKG_VERSION"),
            tenants: seen.len(),
            now,
            memory: self.pool(&seen, &present, sight),
            disk,
            processes,
            workers: workers.collect(),
            warnings,
        }
    }

    /// In the order of their names.
    pub fn usages(&self, sight: &Sight) -> Vec<Usage> {
        let (desired, present) = (self.desired(), self.present.lock());
        let seen = desired.tenants().filter(|tenant| sight.sees(&tenant.name));
        seen.map(|tenant| self.describe(tenant, &desired, &present)).collect()
    }

    pub fn usage(&self, name: &str) -> Option<Usage> {
        let desired = self.desired();
        Some(self.describe(desired.tenant(name)?, &desired, &self.present.lock()))
    }

    fn describe(&self, tenant: &Tenant, desired: &Desired, present: &Present) -> Usage {
        Usage {
            name: tenant.name.clone(),
            enabled: tenant.config.enabled,
            time: present.time,
            memory_limit: self.limit(tenant, present),
            memory_reserved: holding(tenant, present).reserved_bytes,
            now: present.point(tenant.id).reading(),
            warnings: warnings::of_tenant(tenant, desired, present),
        }
    }

    fn pool(&self, seen: &[&Tenant], present: &Present, sight: &Sight) -> Pool {
        let mut held: Vec<_> = seen.iter().map(|it| (*it, holding(it, present))).collect();
        held.sort_by_key(|(_, held)| Reverse(held.used_bytes.max(held.reserved_bytes)));
        let (named, rest) = held.split_at(held.len().min(NAMED_TENANTS));
        let sum = |tenants: &[(&Tenant, Holding)]| Holding {
            used_bytes: tenants.iter().map(|(_, held)| held.used_bytes).sum(),
            reserved_bytes: tenants.iter().map(|(_, held)| held.reserved_bytes).sum(),
            borrowed_bytes: tenants.iter().map(|(_, held)| held.borrowed_bytes).sum(),
        };
        let named = named.iter().map(|&(tenant, held)| {
            let now = present.point(tenant.id).reading();
            PoolTenant {
                name: tenant.name.clone(),
                held,
                limit_bytes: self.limit(tenant, present),
                commands_per_second: now.as_ref().map(|now| now.commands_per_second),
                hit_ratio: now.and_then(|now| now.hit_ratio),
            }
        });
        let (all, total_bytes) = (sum(&held), sight.is_all().then(|| self.pool_bytes(present)));
        Pool {
            total_bytes,
            free_bytes: total_bytes.map(|total| total.saturating_sub(all.used_bytes)),
            held: all,
            tenants: named.collect(),
            others: PoolRest { tenants: rest.len(), held: sum(rest) },
        }
    }

    fn pool_bytes(&self, present: &Present) -> u64 {
        present.dataplane.sample.as_ref().map_or(self.cache_memory, |it| it.server.memory_bytes)
    }

    fn limit(&self, tenant: &Tenant, present: &Present) -> u64 {
        tenant.config.memory_limit.unwrap_or(u64::MAX).min(self.pool_bytes(present))
    }
}

fn holding(tenant: &Tenant, present: &Present) -> Holding {
    let now = present.tenants.get(&tenant.id).filter(|_| present.dataplane.sample.is_ok());
    let used_bytes = now.map_or(0, |now| now.totals.figures.memory_bytes);
    let reserved_bytes = tenant.config.reservation();
    Holding {
        used_bytes,
        reserved_bytes,
        borrowed_bytes: used_bytes.saturating_sub(reserved_bytes),
    }
}

fn processes(present: &Present, sight: &Sight) -> Vec<ProcessHealth> {
    vec![
        health("gateway", &present.gateway, |it| it.status.not_ready.clone(), sight),
        health("dataplane", &present.dataplane, |it| it.status.not_ready.clone(), sight),
        health("console", &present.console, |()| None, sight),
    ]
}

fn health<S>(
    name: &'static str,
    process: &Process<S>,
    not_ready: fn(&S) -> Option<String>,
    sight: &Sight,
) -> ProcessHealth {
    let (state, detail) = match process.sample.as_ref().map(not_ready) {
        Ok(None) => (ProcessState::Up, None),
        Ok(reason) => (ProcessState::Starting, reason),
        Err(reason) => (ProcessState::Down, Some(reason.clone())),
    };
    let shown = Some(process).filter(|_| sight.is_all() && state != ProcessState::Down);
    ProcessHealth {
        name,
        state,
        detail: detail.filter(|_| sight.is_all()),
        uptime_seconds: shown.map(|it| it.figures.uptime_micros / 1_000_000),
        resident_bytes: shown.map(|it| it.figures.resident_bytes),
        cpu: shown.map(|it| it.cpu),
    }
}
