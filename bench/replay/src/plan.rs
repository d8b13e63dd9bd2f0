//! Chooses what to replay.

use std::fmt;

use larder_engine::{Backend, Policy};

/// The smallest limit that a tenant can have.
pub const LEAST_MEMORY: u64 = 1 << 20;
/// A replay takes the memory that it tries, so larger sizes have to be asked for.
const MOST_BY_DEFAULT: u64 = 1 << 30;
const SIZES_BY_DEFAULT: usize = 7;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pair {
    pub backend: Backend,
    pub policy: Policy,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("no chosen backend has the policy {0}; {offers}", offers = offers())]
pub struct NoSuchPair(Policy);

/// Each of `policies` on each of `backends` that has it. No policies means all that evict, and no
/// backends means that each policy runs once, on the first backend that has it.
pub fn pairs(backends: &[Backend], policies: &[Policy]) -> Result<Vec<Pair>, NoSuchPair> {
    let mut pairs: Vec<Pair> = Vec::new();
    for &backend in Backend::ALL.iter().filter(|it| backends.is_empty() || backends.contains(it)) {
        for &policy in backend.policies() {
            let wanted = match policies {
                [] => policy != Policy::None,
                _ => policies.contains(&policy),
            };
            if wanted && !(backends.is_empty() && pairs.iter().any(|it| it.policy == policy)) {
                pairs.push(Pair { backend, policy });
            }
        }
    }
    match policies.iter().find(|&&policy| pairs.iter().all(|it| it.policy != policy)) {
        Some(&missing) => Err(NoSuchPair(missing)),
        None => Ok(pairs),
    }
}

/// Powers of two, up to the first that holds the `footprint`.
pub fn default_sizes(footprint: u64) -> Vec<u64> {
    let largest = footprint.clamp(LEAST_MEMORY, MOST_BY_DEFAULT).next_power_of_two();
    let sizes = (0..SIZES_BY_DEFAULT).rev().map(|halvings| largest >> halvings);
    sizes.filter(|&size| size >= LEAST_MEMORY).collect()
}

fn offers() -> String {
    let offer = |backend: &Backend| {
        let names = Vec::from_iter(backend.policies().iter().map(Policy::to_string));
        format!("{backend} has {}", names.join(", "))
    };
    Vec::from_iter(Backend::ALL.iter().map(offer)).join("; ")
}

impl fmt::Display for Pair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{} {}", self.backend, self.policy))
    }
}
