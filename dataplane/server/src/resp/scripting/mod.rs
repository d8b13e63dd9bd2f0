//! Serves scripts: `compiling` turns a source into one of the tenant's scripts, a `run` gives that
//! to one of the worker's `machines`, and the `relay` carries out its commands.

mod compiling;
mod machines;
mod relay;
mod run;

use std::sync::atomic::AtomicBool;

use larder_script::Cache;

pub use compiling::with_script;
pub use run::{FIRST_KEY, Invocation, key_positions, run};

/// What all workers share of one tenant's scripts.
#[derive(Default)]
pub struct Scripts {
    pub cache: Cache,
    /// A thread is compiling for this tenant. It gets one at a time.
    compiling: AtomicBool,
}
