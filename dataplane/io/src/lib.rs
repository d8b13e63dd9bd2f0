//! Internal to Larder: one completion-style driver over io_uring and mio.
//!
//! A worker is generic over [`Driver`], and makes its own on its own thread. Each turn of its loop
//! polls once, handles the [`Completion`]s, and queues sends for the next poll. No operation
//! allocates once the tables have grown.
//!
//! ```
//! use std::{io::Write, os::unix::net::UnixStream};
//! use larder_io::{Completion, Config, Driver, MioDriver};
//!
//! let mut driver = MioDriver::new(&Config::default())?;
//! let (ours, mut peer) = UnixStream::pair()?;
//! ours.set_nonblocking(true)?;
//! let socket = driver.adopt(ours.into())?;
//! driver.start_receiving(socket);
//! peer.write_all(b"ping")?;
//!
//! let mut completions = Vec::new();
//! while completions.is_empty() {
//!     driver.poll(None, &mut completions)?;
//! }
//! assert!(matches!(&completions[0], Completion::Received { data, .. } if **data == *b"ping"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod driver;
mod outgoing;
#[allow(unsafe_code)]
mod pool;
mod readiness;
mod slots;
#[cfg(target_os = "linux")]
mod uring;
mod waker;

pub use driver::{Completion, Config, CreateError, Driver};
pub use pool::RecvBuf;
pub use readiness::MioDriver;
pub use slots::SocketId;
#[cfg(target_os = "linux")]
pub use uring::UringDriver;
pub use waker::Waker;
