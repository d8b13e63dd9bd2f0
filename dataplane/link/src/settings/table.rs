//! Every setting, declared once: the typed fields, the loader, `--help` and the docs all come from here.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use tracing::level_filters::LevelFilter;

use super::values::{
    DiskIo, Endpoint, HugePages, IoDriver, LogFormat, ReceiveMode, ZeroCopy, address, boolean,
    count, cpu_list, disk_io, duration, endpoint, huge_pages, io_driver, keepalive, log_format,
    log_level, memory, networks, or_auto, or_off, path, period, receive_mode, size, tenant_name,
    workers, zero_copy,
};
use super::{Choices, Key, SettingsError};
use crate::units::{GIB, KIB, MIB};

/// A key is written as its help, then `name: Type = "default", parser;`.
macro_rules! settings {
    ($($section:ident: $Section:ident {
        $($(#[doc = $doc:literal])+ $key:ident: $Type:ty = $default:literal, $parser:expr;)+
    })+) => {
        /// The value of every setting, by section.
        #[derive(Clone, Debug)]
        pub struct Settings {
            $(pub $section: $Section,)+
            pub(super) choices: Choices,
        }

        $(
            #[doc = concat!("The `", stringify!($section), ".*` settings.")]
            #[derive(Clone, Debug, PartialEq)]
            pub struct $Section {
                $($(#[doc = $doc])+ pub $key: $Type,)+
            }
        )+

        /// Every key, in the order of the docs.
        pub static KEYS: &[Key] = &[$($(Key {
            name: concat!(stringify!($section), ".", stringify!($key)),
            default: $default,
            doc: concat!($($doc),+),
        },)+)+];

        impl Settings {
            pub(super) fn parse(choices: Choices) -> Result<Self, SettingsError> {
                Ok(Self {
                    $($section: $Section {
                        $($key: choices.parse(
                            concat!(stringify!($section), ".", stringify!($key)),
                            $parser,
                        )?,)+
                    },)+
                    choices,
                })
            }
        }
    };
}

settings! {
    listen: Listen {
        /// Where cache clients connect: RESP and HTTP, over TLS.
        resp: SocketAddr = "127.0.0.1:6380", address;
        /// Where the pages, the REST API and the health checks are served, over HTTPS.
        console: SocketAddr = "127.0.0.1:8443", address;
        /// Where memcached clients connect over TLS, or `off`.
        memcache: Option<SocketAddr> = "127.0.0.1:11212", or_off(address);
        /// RESP and HTTP without TLS, for a sidecar: an address, or the path of a Unix socket.
        plain_resp: Option<Endpoint> = "off", or_off(endpoint);
        /// The memcached protocols without TLS: an address, or the path of a Unix socket.
        plain_memcache: Option<Endpoint> = "off", or_off(endpoint);
        /// The tenant that serves plain connections which do not log in.
        /// Refused when a plain listener is not on loopback.
        plain_tenant: Option<String> = "none", or_off(tenant_name);
        /// Allows `listen.plain_tenant` on any address.
        force_plain_tenant: bool = "false", boolean;
        /// An address that only answers `PING`, to measure I/O without the cache.
        ping: Option<SocketAddr> = "off", or_off(address);
        /// An address that sends length-prefixed messages back, to measure I/O without the cache.
        echo: Option<SocketAddr> = "off", or_off(address);
        /// The threads, up to 64, that accept connections and do their handshakes. With more than
        /// one, each has its own socket on a port (`SO_REUSEPORT`).
        accept_loops: usize = "1", count(1, 64);
        /// The load balancers, such as `10.0.0.5, 10.1.0.0/16`, whose connections to the cache start
        /// with a PROXY header of version 1 or 2.
        proxy_from: Option<Vec<IpNet>> = "off", or_off(networks);
        /// The silence after which TCP probes a client. One that has vanished is closed within
        /// about twice this.
        keepalive: Option<Duration> = "60s", or_off(keepalive);
    }
    tls: Tls {
        /// A PEM file with your own certificate and its chain, in place of the built-in one.
        /// It is read again when it changes.
        certificate: Option<PathBuf> = "off", or_off(path);
        /// The PEM file with that certificate's key. `auto` is the certificate's own file.
        key: Option<PathBuf> = "auto", or_auto(path);
        /// Lets Linux encrypt replies, where its `tls` module is loaded.
        kernel: bool = "false", boolean;
    }
    cache: Cache {
        /// Memory for all tenants together: a size, or a percentage of what the machine or
        /// the cgroup has, whichever is less.
        memory: u64 = "80%", memory;
        /// The pages under the cache: `off`, `transparent`, or `2MiB` or `1GiB` from those that
        /// the administrator has set aside.
        huge_pages: HugePages = "transparent", huge_pages;
        /// Takes all of `cache.memory` from the system at start, rather than as it is used.
        prefault: bool = "false", boolean;
        /// Stores keys of 4 to 128 letters, digits, `:` and `-` at six bits a letter.
        pack_keys: bool = "false", boolean;
    }
    dataplane: Dataplane {
        /// Worker threads. `auto` is one for each of `dataplane.cpus` if that is set,
        /// and otherwise the CPUs less one, at least 1.
        workers: usize = "auto", workers;
        /// The CPUs that workers are pinned to, such as `0` or `2-5,8`.
        /// `auto` chooses among those that the process may use.
        cpus: Option<Vec<usize>> = "auto", or_auto(cpu_list);
        /// The number of the NUMA node that holds the cache, and whose CPUs the workers take
        /// unless `dataplane.cpus` is set.
        numa_node: Option<u32> = "off", or_off(count(0, 1023));
        /// The I/O driver: `uring`, `mio`, `tokio`, or `auto`, which takes io_uring where it works
        /// and logs why.
        io: IoDriver = "auto", io_driver;
        /// While 24 or more connections send a worker over 25,000 requests a second, lets it sleep
        /// until a quarter of them have sent, for 100 µs at most. That saves CPU. It needs io_uring.
        coalesce: bool = "true", boolean;
        /// How io_uring receives: `multishot`, `single` for an operation each time, or `registered`
        /// for reads into registered buffers.
        receive: ReceiveMode = "multishot", receive_mode;
        /// Gives each worker a kernel thread that does its io_uring work. That needs a spare CPU.
        sqpoll: bool = "false", boolean;
        /// Whether io_uring gives the network device large values where they lie, on plain
        /// connections: `off`, `always`, or `auto`, which stops where the kernel copies anyway.
        zero_copy: ZeroCopy = "auto", zero_copy;
    }
    disk: Disk {
        /// The size of the disk tier, which takes what memory evicts.
        size: Option<u64> = "off", or_off(size(MIB, 1024 * 1024 * GIB));
        /// The disk tier's folder. `auto` is `disk` in the state folder.
        path: Option<PathBuf> = "auto", or_auto(path);
        /// How far the disk tier may be behind after a crash.
        sync_interval: Duration = "1s", period;
        /// Has the drive make writes durable. Without it the tier outlives `kill -9`,
        /// but a power cut may bring back older values.
        sync: bool = "true", boolean;
        /// `direct` goes past the page cache. `mmap` goes through it, and reads the small items
        /// that it has from a mapping.
        io: DiskIo = "direct", disk_io;
        /// Gives values checksums. Keys and the files' structure always have them.
        checksums: bool = "true", boolean;
        /// The size that the tier's files grow to, from 64KiB to 256MiB.
        segment_size: u64 = "64MiB", size(64 * KIB, 256 * MIB);
        /// Values of this size or more go straight to disk. At least 16KiB.
        blob_size: usize = "100000", size(16 * KIB, GIB);
        /// The size of a buffer of writes to the disk, from 64KiB to 256MiB.
        memtable_size: u64 = "8MiB", size(64 * KIB, 256 * MIB);
        /// How many such buffers may be full before writers wait, from 2 to 64.
        memtables: usize = "4", count(2, 64);
        /// The threads that write them, from 1 to 16.
        flush_threads: usize = "2", count(1, 16);
        /// Once so much has been written in a day (UTC), no more items go to disk that day.
        daily_writes: Option<u64> = "off", or_off(size(MIB, 1024 * 1024 * GIB));
        /// The hit on disk, from 1 to 4, that brings an item back to memory.
        promote_after: u8 = "2", count(1, 4);
    }
    snapshot: Snapshot {
        /// Writes a snapshot at shutdown, to be loaded at the next start.
        on_exit: bool = "true", boolean;
        /// How long the snapshots at shutdown may take, all together.
        exit_timeout: Duration = "2m", period;
        /// The time between automatic snapshots.
        interval: Option<Duration> = "off", or_off(period);
        /// After a crash, a snapshot older than this is not loaded. `off` loads any.
        max_age: Option<Duration> = "15m", or_off(duration);
        /// The most named snapshots that one tenant may have, up to 1000.
        max_count: usize = "16", count(0, 1000);
        /// What one tenant's named snapshots may take together. `auto` is four times what the
        /// tenant can hold, and at least 256MiB.
        max_size: Option<u64> = "auto", or_auto(size(KIB, 1024 * 1024 * GIB));
    }
    limits: Limits {
        /// The longest key, up to 64KiB.
        max_key: usize = "64KiB", size(1, 64 * KIB);
        /// The largest value, up to 512MiB.
        max_value: usize = "64MiB", size(1, 512 * MIB);
        /// The most arguments in one command.
        max_arguments: usize = "1048576", count(8, 1 << 24);
        /// The largest command before login, from 256 bytes to 1MiB.
        max_login_command: usize = "64KiB", size(256, MIB);
        /// The time that a connection has for its TLS handshake and its login.
        login_timeout: Duration = "10s", period;
        /// The connections that may be in their handshake or login at once. More wait their turn.
        pending_logins: usize = "1024", count(1, 1 << 16);
        /// The failed logins after which a connection is closed.
        login_attempts: u32 = "5", count(1, 1000);
        /// How long a connection may be stuck before it is closed: in the middle of sending a
        /// command, with replies that it does not read, or with a command that cannot go on.
        stall_timeout: Duration = "60s", period;
        /// The unsent messages at which a subscriber is closed. All the subscribers of a tenant may
        /// have four times as much.
        subscriber_backlog: usize = "32MiB", size(KIB, 1024 * MIB);
        /// How long a connection may send nothing before it is closed. Subscribers stay.
        idle_timeout: Option<Duration> = "off", or_off(period);
        /// The most connections of all tenants together. `auto` is as many as the limit on open
        /// files allows.
        max_connections: Option<usize> = "auto", or_auto(count(1, 1 << 30));
        /// What one tenant's connections may hold in queued commands and watched keys, up to 2GiB.
        transaction_memory: usize = "128MiB", size(KIB, 2 * GIB);
        /// How long a script may run. Its tenant's other clients wait meanwhile, so keep this
        /// below `limits.stall_timeout`.
        script_time: Duration = "5s", period;
        /// The memory of a running script, from 2MiB to 1GiB. A tenant runs one at a time.
        script_memory: usize = "64MiB", size(2 * MIB, GIB);
    }
    log: Log {
        /// `text`, or `json` for one object a line.
        format: LogFormat = "text", log_format;
        /// The least that is logged: `error`, `warn`, `info`, `debug`, `trace`, or `off`.
        level: LevelFilter = "info", log_level;
    }
    shutdown: Shutdown {
        /// How long a stopping process may go on with work that it has already accepted.
        drain_timeout: Duration = "10s", duration;
    }
}

/// The keys that a running process takes from the console. The limits on a command's size are
/// not among them, since a command that is half read depends on them.
pub(super) const LIVE: &[&str] = &[
    "limits.login_timeout",
    "limits.login_attempts",
    "limits.stall_timeout",
    "limits.idle_timeout",
    "limits.max_connections",
    "limits.transaction_memory",
    "limits.script_time",
    "log.level",
];

/// The keys that the console cannot set: they name the host's files, or do away with TLS or logins.
pub(super) const FOR_HOST: &[&str] = &[
    "listen.plain_resp",
    "listen.plain_memcache",
    "listen.plain_tenant",
    "listen.force_plain_tenant",
    "tls.certificate",
    "tls.key",
    "disk.path",
];
