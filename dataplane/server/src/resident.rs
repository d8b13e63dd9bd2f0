//! Compares the memory that the process really takes with `cache.memory`.
//!
//! The engine counts what it holds, but not the allocators' waste, nor buffers and scripts. When
//! those outgrow their allowance, the cache shrinks to make up for it.

use std::fs;

use larder_engine::internal::Engine;
use larder_link::metrics::status_bytes;
use larder_link::units::MIB;

/// The process may take this much beyond `cache.memory`, and a twenty-fifth of that setting.
const ALLOWANCE: u64 = 32 * MIB;

pub struct Monitor {
    engine: Engine,
    allowed: u64,
    was_over: bool,
}

impl Monitor {
    pub fn new(engine: Engine, memory: u64) -> Self {
        Self { engine, allowed: memory + memory / 25 + ALLOWANCE, was_over: false }
    }

    pub fn check(&mut self) {
        let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
        let Some(resident) = anonymous_bytes(&status) else { return };
        let shrunk_by = self.engine.observe_resident(resident, self.allowed);
        if resident > self.allowed && !self.was_over {
            tracing::warn!(
                resident,
                allowed = self.allowed,
                shrunk_by,
                "the dataplane takes more memory than cache.memory allows, so the cache shrinks"
            );
        }
        self.was_over = resident > self.allowed || (self.was_over && shrunk_by > 0);
    }
}

/// Pages of the program's own file are left out: the system can drop those.
fn anonymous_bytes(status: &str) -> Option<u64> {
    status_bytes(status, "RssAnon:")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kernels_figure_follows_what_the_process_touches() {
        let touched = std::hint::black_box(vec![1u8; 64 << 20]);
        let status = fs::read_to_string("/proc/self/status").unwrap();
        assert!(anonymous_bytes(&status).unwrap() >= touched.len() as u64);
    }
}
