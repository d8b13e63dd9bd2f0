//! Internal to Larder: the dataplane's workers, connections and commands.
//!
//! [`run`] starts the process. `handoff` takes sockets from the gateway and gives each to a
//! `worker`, where a `connection` moves its bytes through `tls` and a `session` serves them.
//! `control` answers the console, and keeps the `directory` of tenants in step with the engine.

#![forbid(unsafe_code)]

mod any_session;
mod budget;
mod clients;
mod connection;
mod control;
mod cpus;
mod directory;
mod disk;
pub mod embedded;
mod flush;
mod handoff;
mod http;
mod job;
mod logins;
mod mailbox;
mod memcache;
mod messages;
mod monitor;
mod output;
mod pause;
mod rates;
mod refusal;
mod replies;
mod resident;
mod resp;
mod run;
mod runs;
mod scrap;
mod session;
mod setup;
mod shared;
mod snapshots;
mod staging;
mod telemetry;
mod tenant;
mod threads;
mod tls;
mod tracking;
mod worker;

pub use run::{Error, run};
