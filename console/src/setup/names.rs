//! The names and addresses by which clients may know this host.

use std::collections::BTreeSet;
use std::net::IpAddr;

use larder_link::settings::Listen;
use rustls::pki_types::DnsName;

/// What the servers' certificates must be valid for.
pub fn of_this_host(listen: &Listen) -> BTreeSet<String> {
    let mut names = BTreeSet::from(["localhost", "127.0.0.1", "::1"].map(String::from));
    if let Ok(hostname) = nix::unistd::gethostname() {
        // The resolver is not asked: it can take seconds, and its answer is not ours to vouch for.
        let hosts_file = std::fs::read_to_string("/etc/hosts").unwrap_or_default();
        names.extend(host_names(&hostname.to_string_lossy(), &hosts_file));
    }
    let listeners = [Some(listen.resp), Some(listen.console), listen.memcache];
    for ip in listeners.iter().flatten().map(|at| at.ip().to_canonical()) {
        if ip.is_unspecified() {
            names.extend(interface_addresses().map(|ip| ip.to_string()));
        } else {
            names.insert(ip.to_string());
        }
    }
    names
}

/// The host's name in its short form, and in the longer ones that the hosts file gives.
fn host_names(hostname: &str, hosts_file: &str) -> Vec<String> {
    fn first_label(name: &str) -> &str {
        name.split('.').next().unwrap_or(name)
    }
    let short = first_label(hostname);
    let listed = hosts_file
        .lines()
        .flat_map(|line| line.split('#').next())
        .flat_map(|line| line.split_whitespace().skip(1))
        .filter(|name| first_label(name).eq_ignore_ascii_case(short));
    [hostname, short]
        .into_iter()
        .chain(listed)
        .map(|name| name.trim_end_matches('.').to_ascii_lowercase())
        .filter(|name| DnsName::try_from(name.as_str()).is_ok())
        .collect()
}

/// Without the link-local ones of IPv6, which mean nothing apart from their interface.
pub fn interface_addresses() -> impl Iterator<Item = IpAddr> {
    let interfaces = nix::ifaddrs::getifaddrs().into_iter().flatten();
    interfaces.filter_map(|interface| {
        let address = interface.address?;
        if let Some(v4) = address.as_sockaddr_in() {
            return Some(v4.ip().into());
        }
        let v6 = address.as_sockaddr_in6()?.ip();
        (!v6.is_unicast_link_local()).then_some(v6.into())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hosts_file_adds_only_this_hosts_names() {
        let hosts = "127.0.1.1 Cache1.example.org db\n# 10.0.0.1 cache1.old\n10.0.0.2 cache10\n";
        let names = BTreeSet::from_iter(host_names("Cache1.lan", hosts));
        let expected = ["cache1", "cache1.example.org", "cache1.lan"];
        assert_eq!(Vec::from_iter(names), expected);
    }

    #[test]
    fn a_host_name_that_no_certificate_can_hold_is_left_out() {
        for hostname in ["", "(none)", "café", "a b", "1234"] {
            assert!(host_names(hostname, "").is_empty(), "{hostname}");
        }
    }
}
