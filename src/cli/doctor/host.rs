//! The checks of the kernel and its limits. One that the host gives no figures for is left out.

use std::fs;
use std::path::Path;

use bytesize::ByteSize;
use larder_link::metrics::status_bytes;
use larder_link::settings::{HugePages, Settings, memory};
use larder_link::units::{GIB, KIB, MIB};
use nix::sys::resource::{Resource, getrlimit};

use super::Finding;
use crate::cli::output::counted;

/// Enough for the connections of a busy server, where the settings name no number.
const USUAL_CONNECTIONS: u64 = 10_000;
/// The descriptors that are not connections: links, rings, snapshots and the disk tier's files.
const OTHER_FILES: u64 = 128;
const USUAL_BACKLOG: u64 = 1024;
const TRANSPARENT: &str = "sys/kernel/mm/transparent_hugepage/enabled";

pub struct Host<'a> {
    /// Where `proc` and `sys` are.
    pub root: &'a Path,
    pub settings: &'a Settings,
    /// A server that runs has taken the memory that it is to find free.
    pub is_running: bool,
}

impl Host<'_> {
    #[cfg(not(target_os = "linux"))]
    pub fn io_uring(&self) -> Finding {
        Finding::ok("only Linux has it, so mio is used")
    }

    #[cfg(target_os = "linux")]
    pub fn io_uring(&self) -> Finding {
        use larder_io::{Config, CreateError, Driver, UringDriver};
        use larder_link::settings::IoDriver;

        let driver = self.settings.dataplane.io;
        match driver {
            IoDriver::Mio => return Finding::ok("not used, since dataplane.io is mio"),
            IoDriver::Tokio => return Finding::ok("not used, since dataplane.io is tokio"),
            IoDriver::Auto | IoDriver::Uring => {}
        }
        let Err(error) = UringDriver::new(&Config::default()) else {
            return Finding::ok("works");
        };
        let mend = match error {
            CreateError::DisabledBySysctl => "sysctl kernel.io_uring_disabled=0",
            CreateError::Denied(_) => {
                "allow io_uring_setup, io_uring_enter and io_uring_register in the seccomp profile"
            }
            CreateError::LockedMemory => "ulimit -l 65536, or LimitMEMLOCK=64M under systemd",
            _ => "run Linux 6.1 or later, with io_uring built in and not filtered",
        };
        match driver {
            IoDriver::Uring => Finding::failure(error, format!("{mend}; or set dataplane.io=auto")),
            _ => Finding::warning(format!("{error}; mio is used, at a cost in CPU"), mend),
        }
    }

    pub fn kernel_tls(&self) -> Option<Finding> {
        let protocols = self.read("proc/sys/net/ipv4/tcp_available_ulp");
        let is_loaded = protocols?.split_whitespace().any(|name| name == "tls");
        self.settings.tls.kernel.then(|| match is_loaded {
            true => Finding::ok("the tls module is loaded"),
            false => Finding::warning("the tls module is not loaded", "modprobe tls"),
        })
    }

    pub fn cpus(&self) -> Option<Finding> {
        let allowed = Vec::from_iter(core_affinity::get_core_ids()?.iter().map(|core| core.id));
        let wanted = &self.settings.dataplane;
        let named = wanted.cpus.as_deref().unwrap_or(&allowed);
        if let Some(cpu) = named.iter().find(|cpu| !allowed.contains(cpu)) {
            let found = format!("dataplane.cpus names CPU {cpu}, which this process may not use");
            return Some(Finding::failure(found, format!("choose among {allowed:?}")));
        }
        if let Some(node) = wanted.numa_node
            && self.read(&format!("sys/devices/system/node/node{node}/cpulist")).is_none()
        {
            let mend = "set dataplane.numa_node to one that lscpu lists, or to off";
            return Some(Finding::warning(format!("there is no NUMA node {node}"), mend));
        }
        let (workers, cpus) = (wanted.workers as u64, named.len() as u64);
        let found = format!("{} on {}", counted(workers, "worker"), counted(cpus, "CPU"));
        Some(match workers > cpus {
            true => Finding::warning(found, format!("set dataplane.workers to {cpus} or fewer")),
            false => Finding::ok(found),
        })
    }

    /// A server raises its soft limit, so only the hard one counts.
    pub fn open_files(&self) -> Option<Finding> {
        let (_, limit) = getrlimit(Resource::RLIMIT_NOFILE).ok()?;
        let asked = self.settings.limits.max_connections;
        let connections = asked.map_or(USUAL_CONNECTIONS, |count| count as u64);
        let needed = connections + OTHER_FILES;
        if limit >= needed {
            return Some(Finding::ok(format!("the limit is {limit}")));
        }
        Some(Finding::warning(
            format!("the limit of {limit} leaves no room for {connections} connections"),
            format!("raise the hard limit to {needed}: ulimit -Hn, or LimitNOFILE= under systemd"),
        ))
    }

    pub fn backlog(&self) -> Option<Finding> {
        let limit: u64 = self.read("proc/sys/net/core/somaxconn")?.trim().parse().ok()?;
        let found = format!("{limit} new connections can wait to be accepted");
        Some(match limit < USUAL_BACKLOG {
            true => Finding::warning(format!("only {found}"), "sysctl net.core.somaxconn=4096"),
            false => Finding::ok(found),
        })
    }

    pub fn memory(&self) -> Option<Finding> {
        let (cache, total) = (self.settings.cache.memory, memory::total()?);
        let found = format!("cache.memory is {} of {}", ByteSize(cache), ByteSize(total));
        let mend = "set cache.memory to 80% or less";
        if cache > total {
            return Some(Finding::failure(format!("{found}, so a full cache is killed"), mend));
        } else if cache > total / 10 * 9 {
            return Some(Finding::warning(format!("{found}, with little left for buffers"), mend));
        }
        let is_set_aside = self.page_size().is_some();
        Some(match self.available().filter(|_| !self.is_running && !is_set_aside) {
            Some(available) if available < cache => Finding::warning(
                format!("{found}, but other programs leave only {}", ByteSize(available)),
                "lower cache.memory, or stop those programs",
            ),
            _ => Finding::ok(found),
        })
    }

    pub fn huge_pages(&self) -> Finding {
        if let Some(size) = self.page_size() {
            return self.pages_set_aside(size);
        } else if self.settings.cache.huge_pages == HugePages::Off {
            return Finding::ok("not used, since cache.huge_pages is off");
        }
        let without = "or set cache.huge_pages=off";
        match self.read(TRANSPARENT) {
            Some(modes) if !modes.contains("[never]") => Finding::ok("transparent ones are on"),
            Some(_) => Finding::warning(
                "transparent ones are turned off, which slows a large cache",
                format!("echo madvise > /{TRANSPARENT}; {without}"),
            ),
            None => Finding::warning(
                "this kernel has no transparent ones, which slows a large cache",
                format!("run a kernel with CONFIG_TRANSPARENT_HUGEPAGE; {without}"),
            ),
        }
    }

    fn pages_set_aside(&self, size: u64) -> Finding {
        let folder = format!("sys/kernel/mm/hugepages/hugepages-{}kB", size / KIB);
        let count = |name: &str| -> u64 {
            let text = self.read(&format!("{folder}/{name}_hugepages"));
            text.and_then(|text| text.trim().parse().ok()).unwrap_or(0)
        };
        let (all, needed) = (count("nr"), self.settings.cache.memory.div_ceil(size));
        let usable = if self.is_running { all } else { count("free") };
        let found = format!("{usable} of {} are at hand, and {needed} are needed", ByteSize(size));
        if usable >= needed {
            return Finding::ok(found);
        }
        Finding::warning(found, format!("echo {} > /{folder}/nr_hugepages", all + needed - usable))
    }

    /// Of the pages that an administrator must set aside, if the settings ask for such.
    fn page_size(&self) -> Option<u64> {
        match self.settings.cache.huge_pages {
            HugePages::Explicit2MiB => Some(2 * MIB),
            HugePages::Explicit1GiB => Some(GIB),
            HugePages::Off | HugePages::Transparent => None,
        }
    }

    fn available(&self) -> Option<u64> {
        status_bytes(&self.read("proc/meminfo")?, "MemAvailable:")
    }

    fn read(&self, path: &str) -> Option<String> {
        fs::read_to_string(self.root.join(path)).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What `check` advises on a host that has only these files.
    fn advice(files: &[(&str, &str)], pages: &str, check: fn(&Host) -> Finding) -> Option<String> {
        let root = tempfile::tempdir().unwrap();
        for (path, text) in files {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        let pairs = ["cache.memory=64MiB", "tls.kernel=true", &format!("cache.huge_pages={pages}")];
        let settings = Settings::from_overrides(&pairs).unwrap();
        check(&Host { root: root.path(), settings: &settings, is_running: false }).mend
    }

    #[test]
    fn the_advice_on_huge_pages_is_a_command_with_the_right_number() {
        let transparent =
            |modes| advice(&[(TRANSPARENT, modes)], "transparent", |h| h.huge_pages());
        assert_eq!(transparent("always [madvise] never\n"), None);
        assert!(
            transparent("always madvise [never]\n").unwrap().starts_with("echo madvise > /sys")
        );

        let set_aside = |free| {
            let files = [
                ("sys/kernel/mm/hugepages/hugepages-2048kB/nr_hugepages", "40\n"),
                ("sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages", free),
            ];
            advice(&files, "2MiB", |host| host.huge_pages())
        };
        assert_eq!(set_aside("32\n"), None);
        assert!(set_aside("30\n").unwrap().starts_with("echo 42 > /sys"));
    }

    #[test]
    fn kernel_tls_needs_its_module() {
        let with = |protocols| {
            let files = [("proc/sys/net/ipv4/tcp_available_ulp", protocols)];
            advice(&files, "off", |host| host.kernel_tls().unwrap())
        };
        assert_eq!(with("mptcp tls\n"), None);
        assert_eq!(with("mptcp\n").unwrap(), "modprobe tls");
    }

    #[test]
    fn a_short_backlog_and_memory_that_others_hold_are_found() {
        let files =
            [("proc/sys/net/core/somaxconn", "128\n"), ("proc/meminfo", "MemAvailable: 9000 kB\n")];
        assert!(advice(&files, "off", |host| host.backlog().unwrap()).unwrap().contains("sysctl"));
        assert!(advice(&files, "off", |host| host.memory().unwrap()).unwrap().contains("lower"));
    }
}
