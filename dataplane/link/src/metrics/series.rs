//! Every figure, declared once. A row makes a field of the sample and a series of `/metrics`.
//!
//! The rows of a family, which differ in a label, stand together, and the first has the help.
//! A field that ends in `micros` is shown in seconds.

use serde::{Deserialize, Serialize};

/// A set of figures that can be listed.
pub trait Figures {
    const SERIES: &[Series];

    /// The value of `SERIES[index]`.
    fn value(&self, index: usize) -> u64;
}

pub struct Series {
    pub name: &'static str,
    /// Such as `kind="quota"`, or empty.
    pub label: &'static str,
    pub kind: Kind,
    pub help: &'static str,
    /// It is kept in microseconds, and shown in seconds.
    pub is_micros: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Only grows, from zero at the process's start.
    Counter,
    Gauge,
}

macro_rules! figures {
    ($($set:ident {
        $($field:ident: $kind:ident $name:literal $([$key:ident = $value:literal])? $help:literal;)*
    })*) => {$(
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
        pub struct $set {
            $(pub $field: u64,)*
        }

        impl Figures for $set {
            const SERIES: &[Series] = &[$(Series {
                name: concat!("larder_", $name),
                label: concat!($(stringify!($key), "=\"", $value, "\"")?),
                kind: Kind::$kind,
                help: $help,
                is_micros: matches!(
                    stringify!($field).as_bytes(),
                    [.., b'm', b'i', b'c', b'r', b'o', b's']
                ),
            },)*];

            fn value(&self, index: usize) -> u64 {
                [$(self.$field),*][index]
            }
        }
    )*};
}

figures! {
    TenantFigures {
        commands: Counter "commands_total" "Commands answered, in any protocol.";
        hits: Counter "hits_total" "Reads that found a value.";
        misses: Counter "misses_total" "Reads that found none.";
        evictions: Counter "evictions_total" "Items that went to make room.";
        expirations: Counter "expirations_total" "Items that went because their time was up.";
        throttled: Counter "throttled_total" "Waits imposed and requests refused for a rate.";
        client_errors: Counter "errors_total" [kind = "client"] "Requests answered with an error, by whose fault it was.";
        denied_errors: Counter "errors_total" [kind = "denied"] "";
        quota_errors: Counter "errors_total" [kind = "quota"] "";
        server_errors: Counter "errors_total" [kind = "server"] "";
        input_bytes: Counter "input_bytes_total" "Bytes of requests, without TLS.";
        output_bytes: Counter "output_bytes_total" "Bytes of replies, without TLS.";
        logins: Counter "logins_total" "Connections that have logged in.";
        connections: Gauge "connections" "Open connections.";
        connection_limit: Gauge "connections_limit" "The tenant's max_connections, or 0 if it has none.";
        items: Gauge "items" "Keys, with expired ones that have not been swept yet.";
        memory_bytes: Gauge "memory_bytes" "Memory that the items and their index take.";
        memory_limit: Gauge "memory_limit_bytes" "The most memory that the tenant may hold.";
        memory_reserved: Gauge "memory_reserved_bytes" "Memory that is guaranteed to the tenant.";
        disk_bytes: Gauge "disk_bytes" "What the tenant holds on the disk tier.";
        disk_items: Gauge "disk_items" "Items on the disk tier.";
        disk_hits: Counter "disk_hits_total" "Reads that the disk tier answered.";
        disk_read_bytes: Counter "disk_read_bytes_total" "Bytes read from the disk tier.";
        disk_written_bytes: Counter "disk_written_bytes_total" "Bytes written to the disk tier.";
        disk_skipped: Counter "disk_skipped_total" "Evicted items that were dropped on their way to the disk tier.";
        disk_filter_checks: Counter "disk_filter_checks_total" "Keys that the disk tier's filter was asked about.";
        disk_filter_false_positives: Counter "disk_filter_false_positives_total" "Those that it let through though they were not on disk.";
    }

    WorkerFigures {
        commands: Counter "worker_commands_total" "Commands that the worker has answered.";
        input_bytes: Counter "worker_input_bytes_total" "Bytes of its requests, without TLS.";
        output_bytes: Counter "worker_output_bytes_total" "Bytes of its replies, without TLS.";
        cpu_micros: Counter "worker_cpu_seconds_total" "CPU time of its thread.";
        connections: Gauge "worker_connections" "Connections that it serves.";
    }

    ServerFigures {
        memory_bytes: Gauge "pool_bytes" "The memory of all tenants together: cache.memory.";
        memory_used: Gauge "pool_used_bytes" "What the tenants hold of it.";
        connection_limit: Gauge "server_connections_limit" "The most connections of all tenants together.";
        disk_size: Gauge "disk_size_bytes" "The size of the disk tier, or 0 if there is none.";
        disk_failed: Gauge "disk_failed" "1 if an error has turned the disk tier off.";
        disk_errors: Counter "disk_errors_total" "Reads and writes of the disk tier that failed.";
        snapshot_failing: Gauge "snapshot_failing" "1 from a snapshot that could not be written until one can.";
        snapshot_failures: Counter "snapshot_failures_total" "Snapshots that could not be written.";
        snapshot_saves: Counter "snapshot_saves_total" "Snapshots that were written.";
        snapshot_load_failures: Counter "snapshot_load_failures_total" "Loads of a snapshot that failed or met damage.";
    }

    GatewayFigures {
        connections: Counter "gateway_connections_total" "Connections accepted.";
        handoffs: Counter "gateway_handoffs_total" "Connections that logged in and went to the dataplane.";
        denied: Counter "gateway_refusals_total" [kind = "denied"] "Logins and connections turned away, by the cause.";
        tls: Counter "gateway_refusals_total" [kind = "tls"] "";
        client: Counter "gateway_refusals_total" [kind = "client"] "";
        quota: Counter "gateway_refusals_total" [kind = "quota"] "";
        server: Counter "gateway_refusals_total" [kind = "server"] "";
    }

    ProcessFigures {
        uptime_micros: Gauge "process_uptime_seconds" "Time since the process started.";
        cpu_micros: Counter "process_cpu_seconds_total" "CPU time of the process.";
        resident_bytes: Gauge "process_resident_bytes" "Resident memory of the process.";
    }
}
