//! The storage backends that a tenant may choose, and the eviction policies of each.

/// A way of storing a tenant's strings.
#[derive(Debug, PartialEq, Eq)]
pub struct Backend {
    pub name: &'static str,
    /// The first is the default.
    pub policies: &'static [&'static str],
}

/// Every backend. The first is the default.
pub static BACKENDS: &[Backend] = &[
    Backend { name: "segment", policies: &["s3fifo", "merge", "fifo", "random", "cte", "none"] },
    Backend { name: "slab", policies: &["lra", "lrc", "fifo", "random", "s3fifo", "none"] },
    Backend { name: "heap", policies: &["s3fifo", "lfu", "climb", "fifo", "random", "none"] },
];

impl Backend {
    /// The backend of a tenant that chooses none.
    pub fn standard() -> &'static Self {
        &BACKENDS[0]
    }

    /// The backend called `name`, in any letter case.
    pub fn named(name: &str) -> Option<&'static Self> {
        BACKENDS.iter().find(|backend| backend.name.eq_ignore_ascii_case(name))
    }

    pub fn default_policy(&self) -> &'static str {
        self.policies[0]
    }

    /// This backend's policy called `name`, in any letter case.
    pub fn policy(&self, name: &str) -> Option<&'static str> {
        let mut policies = self.policies.iter().copied();
        policies.find(|policy| policy.eq_ignore_ascii_case(name))
    }
}

/// Every pair that exists, in words, for a message that refuses one that does not.
pub fn describe() -> String {
    let each = BACKENDS
        .iter()
        .map(|backend| format!("{} ({})", backend.name, backend.policies.join(", ")));
    each.collect::<Vec<_>>().join(", ")
}
