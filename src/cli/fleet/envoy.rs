//! Envoy's configuration, in version 3 of its API.

use std::fmt::Display;
use std::net::SocketAddr;

use larder_link::token::Token;
use serde_json::{Value, json};

use super::node::{Host, Node};

const CLUSTER: &str = "larder";
const REDIS_PROXY: &str = "envoy.filters.network.redis_proxy";

/// Envoy would answer these as if they had worked. It sends the first two over connections that all
/// clients share. It means to send the rest to every node, but finds the nodes by hashing their
/// numbers, and so misses some.
const REFUSED: &[&str] =
    &["SELECT", "WATCH", "CONFIG", "FLUSHALL", "FLUSHDB", "KEYS", "SCAN", "SCRIPT", "SLOWLOG"];

pub struct Proxy<'a> {
    pub nodes: &'a [Node],
    /// The servers' CAs, as PEM.
    pub trusted: String,
    pub server_name: Option<&'a Host>,
    pub token: Token,
    pub listen: SocketAddr,
    /// Paths on Envoy's host.
    pub certificate: String,
    pub key: String,
    pub resp3: bool,
    pub admin: Option<SocketAddr>,
}

impl Proxy<'_> {
    pub fn configuration(&self) -> Value {
        let mut whole = json!({
            "static_resources": { "listeners": [self.listener()], "clusters": [self.cluster()] },
        });
        if let Some(admin) = self.admin {
            whole["admin"] = json!({ "address": address(admin.ip(), admin.port()) });
        }
        whole
    }

    fn listener(&self) -> Value {
        let mut proxy = json!({
            "@type": type_of("filters.network.redis_proxy.v3.RedisProxy"),
            "stat_prefix": CLUSTER,
            "settings": { "op_timeout": "5s", "enable_hashtagging": true },
            "prefix_routes": { "catch_all_route": { "cluster": CLUSTER } },
            "downstream_auth_passwords": [self.password()],
            "faults": [{
                "commands": REFUSED,
                "fault_type": "ERROR",
                "fault_enabled": { "default_value": { "numerator": 100 } },
            }],
        });
        // Left out otherwise, since older versions of Envoy do not know the field.
        if self.resp3 {
            proxy["protocol_version"] = "RESP3".into();
        }
        let tls = tls(json!({
            "@type": type_of("transport_sockets.tls.v3.DownstreamTlsContext"),
            "common_tls_context": {
                "tls_certificates": [{
                    "certificate_chain": { "filename": self.certificate },
                    "private_key": { "filename": self.key },
                }],
            },
        }));
        let mut address = address(self.listen.ip(), self.listen.port());
        // As in Larder itself, `[::]` takes IPv4 too.
        address["socket_address"]["ipv4_compat"] =
            (self.listen.is_ipv6() && self.listen.ip().is_unspecified()).into();
        json!({
            "name": CLUSTER,
            "address": address,
            "filter_chains": [{
                "transport_socket": tls,
                "filters": [{ "name": REDIS_PROXY, "typed_config": proxy }],
            }],
        })
    }

    fn cluster(&self) -> Value {
        let has_names = self.nodes.iter().any(|node| matches!(node.host, Host::Name(_)));
        let endpoints = Vec::from_iter(self.nodes.iter().map(endpoint));
        let sockets = Vec::from_iter(self.nodes.iter().map(|node| self.socket_for(node)));
        json!({
            "name": CLUSTER,
            "type": if has_names { "STRICT_DNS" } else { "STATIC" },
            "dns_lookup_family": "V4_PREFERRED",
            "connect_timeout": "5s",
            // Envoy's ring gives the survivors more points when a node goes, which moves keys
            // among them. Maglev moves far fewer.
            "lb_policy": "MAGLEV",
            // Or with half of the nodes down, Envoy would send keys to the dead ones again.
            "common_lb_config": { "healthy_panic_threshold": { "value": 0 } },
            "load_assignment": {
                "cluster_name": CLUSTER,
                "endpoints": [{ "lb_endpoints": endpoints }],
            },
            "transport_socket_matches": sockets,
            "typed_extension_protocol_options": {
                REDIS_PROXY: {
                    "@type": type_of("filters.network.redis_proxy.v3.RedisProtocolOptions"),
                    "auth_password": self.password(),
                },
            },
            // It logs in and sends `PING`, so it tries the token and the dataplane too.
            "health_checks": [{
                "interval": "1s",
                "no_traffic_interval": "1s",
                "timeout": "3s",
                "unhealthy_threshold": 3,
                "healthy_threshold": 2,
                "custom_health_check": {
                    "name": "envoy.health_checkers.redis",
                    "typed_config": { "@type": type_of("health_checkers.redis.v3.Redis") },
                },
            }],
        })
    }

    /// Envoy checks no name in a certificate unless it is told which.
    fn socket_for(&self, node: &Node) -> Value {
        let (kind, name, sni) = match self.server_name.unwrap_or(&node.host) {
            Host::Address(address) => ("IP_ADDRESS", address.to_string(), ""),
            Host::Name(name) => {
                let name = name.trim_end_matches('.');
                ("DNS", name.to_owned(), name)
            }
        };
        let tls = tls(json!({
            "@type": type_of("transport_sockets.tls.v3.UpstreamTlsContext"),
            "sni": sni,
            "common_tls_context": {
                "tls_params": { "tls_maximum_protocol_version": "TLSv1_3" },
                "validation_context": {
                    "trusted_ca": { "inline_string": self.trusted },
                    "match_typed_subject_alt_names": [
                        { "san_type": kind, "matcher": { "exact": name } },
                    ],
                },
            },
        }));
        let node = node.to_string();
        json!({ "name": node, "match": { "node": node }, "transport_socket": tls })
    }

    /// Not a file's name: Envoy would take the end of its line for part of the token.
    fn password(&self) -> Value {
        json!({ "inline_string": *self.token.reveal() })
    }
}

fn endpoint(node: &Node) -> Value {
    json!({
        "endpoint": { "address": address(&node.host, node.port) },
        "metadata": {
            "filter_metadata": {
                // A node keeps its keys when its name comes to mean another address.
                "envoy.lb": { "hash_key": node.to_string() },
                "envoy.transport_socket_match": { "node": node.to_string() },
            },
        },
    })
}

fn address(host: impl Display, port: u16) -> Value {
    json!({ "socket_address": { "address": host.to_string(), "port_value": port } })
}

fn tls(context: Value) -> Value {
    json!({ "name": "envoy.transport_sockets.tls", "typed_config": context })
}

fn type_of(extension: &str) -> String {
    format!("type.googleapis.com/envoy.extensions.{extension}")
}
