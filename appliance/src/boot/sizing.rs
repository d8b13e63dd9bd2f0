//! The settings that follow from the machine. The workers' own default does so already.

use larder_link::units::{GIB, MIB};

/// What the kernel, systemd, the gateway and the console need at the least.
const SYSTEM: u64 = 512 * MIB;
const MIN_CACHE: u64 = 64 * MIB;

/// Only what differs from Larder's defaults, since the console cannot change what a file sets.
pub fn settings(memory: u64, tier: Option<u64>) -> Vec<(&'static str, String)> {
    let mebibytes = |bytes: u64| format!("{}MiB", bytes / MIB);
    let mut settings = Vec::new();
    if memory / 5 < SYSTEM {
        settings.push(("cache.memory", mebibytes(memory.saturating_sub(SYSTEM).max(MIN_CACHE))));
    }
    if memory < GIB {
        settings.push(("cache.huge_pages", "off".into()));
    }
    settings.extend(tier.map(|size| ("disk.size", mebibytes(size / 10 * 9))));
    settings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_machine_keeps_room_for_the_system_and_a_large_one_has_the_defaults() {
        let words = |memory, tier| {
            let pairs = settings(memory, tier).into_iter();
            Vec::from_iter(pairs.map(|(key, value)| format!("{key}={value}")))
        };
        assert_eq!(words(400 * MIB, None), ["cache.memory=64MiB", "cache.huge_pages=off"]);
        assert_eq!(words(2 * GIB, None), ["cache.memory=1536MiB"]);
        assert_eq!(words(64 * GIB, Some(1000 * MIB)), ["disk.size=900MiB"]);
    }
}
