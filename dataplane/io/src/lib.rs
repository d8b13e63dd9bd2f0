//! Internal to Larder: one completion-style driver over io_uring, mio and Tokio.
//!
//! A worker is generic over [`Driver`], and makes its own on its own thread. Each turn of its loop
//! polls once, handles the [`Completion`]s, and queues sends for the next poll. Once the tables have
//! grown, only a send with a [`Loan`] allocates.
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

mod config;
mod driver;
#[allow(unsafe_code)]
pub mod kernel_tls;
mod outgoing;
#[allow(unsafe_code)]
mod pool;
mod readiness;
mod slots;
#[cfg(target_os = "linux")]
mod uring;
mod waker;

pub use config::{Config, CreateError, Receive, ZeroCopy};
pub use driver::{Completion, Driver};
pub use outgoing::Loan;
pub use pool::RecvBuf;
pub use readiness::{MioDriver, TokioDriver};
pub use slots::SocketId;
#[cfg(target_os = "linux")]
pub use uring::UringDriver;
pub use waker::Waker;
