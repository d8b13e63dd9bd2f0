//! A tenant's fields as flags. The server checks the values, so that the rules are in one place.

use serde_json::{Map, Value};

/// The word that puts a field back to its default. `none` is taken: it is also a policy.
const RESET: &str = "default";

macro_rules! tenant_options {
    ($($(#[doc = $help:literal])+ $field:ident: $value:literal,)+) => {
        #[derive(clap::Args)]
        #[command(next_help_heading = "Fields (the value `default` resets one)")]
        pub struct TenantOptions {
            $(
                $(#[doc = $help])+
                #[arg(long, value_name = $value, allow_negative_numbers = true)]
                $field: Option<String>,
            )+
        }

        /// Every field of a tenant, in the order in which it is shown.
        pub const FIELDS: &[&str] = &["name", $(stringify!($field),)+];

        impl TenantOptions {
            /// The fields that were given, as the API names them.
            pub fn into_fields(self) -> Map<String, Value> {
                let flags = [$((stringify!($field), self.$field),)+].into_iter();
                flags.filter_map(|(name, text)| Some((name.into(), to_json(&text?)))).collect()
            }
        }
    };
}

tenant_options! {
    /// Whether clients may log in [default: true]
    enabled: "true|false",
    /// The most memory it may use, such as 512MiB [default: the whole cache]
    memory_limit: "SIZE",
    /// Memory that no other tenant can take [default: 0]
    memory_reserved: "SIZE",
    /// The most that it may keep on the disk tier [default: no limit]
    disk_limit: "SIZE",
    /// Its rate of operations, over all its connections [default: no limit]
    ops_per_second: "N",
    /// Its rate of requests and replies together, such as 100MB [default: no limit]
    bytes_per_second: "SIZE",
    /// What happens to requests beyond a rate [default: delay]
    over_rate: "delay|reject",
    /// The most open connections [default: no limit]
    max_connections: "N",
    /// Its share of a busy server, against other tenants' weights [default: 1]
    weight: "N",
    /// How strings are stored: segment, slab or heap [default: segment]
    backend: "NAME",
    /// What is evicted first [default: depends on the backend]
    policy: "NAME",
    /// The life of items that are stored without one, such as 600 or 12h [default: for ever]
    default_ttl: "TIME",
}

fn to_json(text: &str) -> Value {
    let word = text.trim().to_ascii_lowercase();
    match serde_json::from_str(&word) {
        _ if word == RESET => Value::Null,
        Ok(value @ (Value::Bool(_) | Value::Number(_))) => value,
        _ => text.into(),
    }
}
