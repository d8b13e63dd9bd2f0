//! What needs the operator's attention, and what to do about it.

use larder_link::metrics::Sample;
use serde::Serialize;
use utoipa::ToSchema;

use super::overview::{ProcessHealth, ProcessState};
use super::present::{Present, TenantNow};
use crate::setup::CertificateHealth;
use crate::store::Desired;
use crate::tenant::Tenant;

/// For how many seconds an event is warned of.
const RECENT: u64 = 60;
const DAY: u64 = 86_400;
const CERTIFICATE_NOTICE: u64 = 14 * DAY;
/// The part of a limit, or of a core, from which it is nearly reached.
const NEARLY: f64 = 0.9;

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Warning {
    /// A word for programs, such as `throttled` or `disk`.
    pub kind: &'static str,
    pub severity: Severity,
    pub tenant: Option<String>,
    /// What is wrong.
    pub message: String,
    /// What to do.
    pub action: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Critical,
    Warning,
}

#[derive(Default)]
struct List<'a> {
    tenant: Option<&'a str>,
    warnings: Vec<Warning>,
}

impl List<'_> {
    fn add(&mut self, kind: &'static str, message: impl Into<String>, action: &'static str) {
        let severity = match kind {
            "process_down" | "disk" => Severity::Critical,
            _ => Severity::Warning,
        };
        let tenant = self.tenant.map(str::to_owned);
        self.warnings.push(Warning { kind, severity, tenant, message: message.into(), action });
    }
}

pub fn is_recent(at: Option<u64>, now: u64) -> bool {
    at.is_some_and(|at| at.abs_diff(now) < RECENT)
}

pub fn of_server(
    present: &Present,
    processes: &[ProcessHealth],
    certificate: &CertificateHealth,
    history_fault: Option<String>,
) -> Vec<Warning> {
    let mut list = List::default();
    for ProcessHealth { name, state, detail, .. } in processes {
        match (state, detail) {
            (ProcessState::Down, _) => list.add(
                "process_down",
                format!("The {name} is not running, or does not answer."),
                "Read its log. If it has ended, larder up starts it again.",
            ),
            (ProcessState::Starting, Some(reason)) => list.add(
                "process_starting",
                format!("The {name} is not ready: {reason}."),
                "Read its log if this lasts.",
            ),
            _ => {}
        }
    }
    if let Ok(sample) = &present.dataplane.sample {
        of_dataplane(&mut list, sample, present);
    }
    if let Some(complaint) = &certificate.complaint {
        list.add(
            "certificate",
            format!("The server's certificate needs attention: {complaint}."),
            "Put a valid pair at tls.certificate and tls.key. It is taken up without a restart.",
        );
    }
    if is_recent(present.denied_at, present.time) {
        list.add(
            "logins",
            "A client has failed to log in to the cache in the last minute.",
            "The gateway's log has its address and the reason. It may need a new token.",
        );
    }
    if let Some(fault) = history_fault {
        list.add(
            "history",
            format!("The history of these figures is not being saved: {fault}."),
            "Free some space in the state folder, or delete console/history.db and restart.",
        );
    }
    list.warnings
}

fn of_dataplane(list: &mut List, sample: &Sample, present: &Present) {
    if let Some(error) = &sample.disk_problem {
        list.add(
            "disk",
            format!("The disk tier is off after an error: {error}."),
            "Memory keeps serving. Check the disk at disk.path, then restart the dataplane.",
        );
    } else if is_recent(present.disk_error_at, present.time) {
        list.add(
            "disk_errors",
            "The disk tier has failed to read or write in the last minute. Such reads are misses.",
            "Read the dataplane's log and the kernel's, and check the disk at disk.path.",
        );
    }
    if let Some(error) = &sample.snapshot_problem {
        list.add(
            "snapshot",
            format!("The latest snapshot failed: {error}."),
            "Check the free space and the permissions of the snapshots folder.",
        );
    }
    let open = sample.workers.iter().map(|worker| worker.figures.connections).sum();
    let limit = sample.server.connection_limit;
    if is_near(open, limit) {
        list.add(
            "server_connections",
            format!("The server has {open} of at most {limit} connections."),
            "Raise limits.max_connections, and the limit on open files.",
        );
    }
    if let Some(worker) = present.rates.iter().position(|rates| rates.cpu >= NEARLY) {
        list.add(
            "busy_worker",
            format!("Worker {worker} uses all of its core, so requests wait."),
            "Raise dataplane.workers if there are cores to spare, or give the busiest tenant a rate.",
        );
    }
}

pub fn of_tenant(tenant: &Tenant, desired: &Desired, present: &Present) -> Vec<Warning> {
    let name = &tenant.name;
    let mut list = List { tenant: Some(name), warnings: Vec::new() };
    if let Some(now) = present.tenants.get(&tenant.id).filter(|_| present.span > 0) {
        of_quotas(&mut list, name, now, present.time);
    }
    // A later certificate is taken for the successor of the earlier ones.
    let left =
        desired.certificates_end(name).and_then(|end| (end.0 / 1000).checked_sub(present.time));
    if let Some(left) = left.filter(|left| *left < CERTIFICATE_NOTICE) {
        let time = match left / DAY {
            0 => "a day".into(),
            days => format!("{} days", days + 1),
        };
        list.add(
            "client_certificate",
            format!("The last client certificate of {name} ends within {time}."),
            "Make a new one, and give it to the application.",
        );
    }
    list.warnings
}

fn of_quotas(list: &mut List, name: &str, now: &TenantNow, time: u64) {
    if is_recent(now.throttled_at, time) {
        list.add(
            "throttled",
            format!("{name} has been held to its rate in the last minute."),
            "Raise its ops_per_second or bytes_per_second, or find the client that asks so much.",
        );
    }
    if is_recent(now.refused_at, time) {
        list.add(
            "refused",
            format!("{name} has had requests refused for memory, size or time in the last minute."),
            "Its clients' errors name the limit. For OOM, raise its memory_limit or let it evict.",
        );
    }
    if let Some(advice) = now.advice.as_ref().filter(|_| is_recent(now.evicted_at, time)) {
        let figures = &now.totals.figures;
        let action = match is_near(figures.memory_bytes, figures.memory_limit) {
            true => "Raise its memory_limit, or cache.memory if it has all of that.",
            false => "The pool is full: raise its memory_reserved, or cache.memory.",
        };
        list.add("memory", format!("{name} is short of memory. {advice}"), action);
    }
    if is_recent(now.skipped_at, time) {
        list.add(
            "disk_skipped",
            format!("{name} has lost evicted items that the disk did not take in the last minute."),
            "Give it more memory or a rate, so that it evicts less, or use a faster disk.",
        );
    }
    let (open, limit) = (now.totals.figures.connections, now.totals.figures.connection_limit);
    if is_near(open, limit) {
        list.add(
            "connections",
            format!("{name} has {open} of at most {limit} connections."),
            "Raise its max_connections, or make its clients' pools smaller.",
        );
    }
}

/// A limit of zero is none.
fn is_near(used: u64, limit: u64) -> bool {
    limit > 0 && used as f64 >= limit as f64 * NEARLY
}
