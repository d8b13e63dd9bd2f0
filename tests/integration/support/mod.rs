//! What every test needs: a server of its own, and clients for it.
//!
//! ```ignore
//! let larder = Larder::start_with(&["limits.max_value=1MiB"]);
//! let token = larder.tenant("shop");
//! let mut client = larder.login(&token);
//! assert_eq!(client.call(&["SET", "k", "v"]), Reply::ok());
//! assert_eq!(larder.api().get("/api/v1/tenants/shop/stats").json()["items"], 1);
//! ```

mod api;
mod client;
mod io_mode;
mod larder;
mod port;
mod process;
mod program;
mod resp;
mod wire;

use std::thread;
use std::time::{Duration, Instant};

pub use api::{Api, Response};
pub use client::Client;
pub use io_mode::{IoMode, with_failing};
pub use larder::Larder;
pub use larder_link::folder::Role;
pub use port::Port;
pub use process::{Process, freeze, larder_command};
pub use program::Program;
pub use resp::{Frame, Reply, encode};
pub use wire::Wire;

/// How long a test waits for anything. It is generous, since only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `probe` gives a value.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        thread::sleep(Duration::from_millis(20));
    }
}

/// Polls until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}
