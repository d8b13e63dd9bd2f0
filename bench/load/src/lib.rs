//! Internal to Larder: the load generator behind `larder bench`.
//!
//! A [`Crew`] of pinned threads follows one [`Plan`]. Each thread has an I/O driver and a share of
//! the connections. They carry out one [`Job`] after another, and a [`Report`] shows the tallies.

#![forbid(unsafe_code)]

mod chart;
mod connection;
mod crew;
mod error;
mod logins;
mod pace;
mod plan;
mod replies;
mod report;
mod requests;
mod sizes;
mod tally;
mod target;
mod worker;

pub use crew::{Crew, Progress};
pub use error::Error;
pub use logins::{BadLogins, Login};
pub use pace::Timing;
pub use plan::{Io, Job, Plan, Workload};
pub use report::{Report, Run};
pub use sizes::Sizes;
pub use tally::Tally;
pub use target::{Protocol, Target};
