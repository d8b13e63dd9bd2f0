//! Internal to Larder: the dataplane's workers, connections and commands.
//!
//! [`run`] starts the process. `handoff` takes sockets from the gateway and gives each to a
//! `worker`, where a `connection` moves its bytes through `tls` and a `session` serves them.
//! `control` answers the console, and keeps the `directory` of tenants in step with the engine.

#![forbid(unsafe_code)]

mod budget;
mod clients;
mod connection;
mod control;
mod cpus;
mod directory;
mod handoff;
mod logins;
mod mailbox;
mod output;
mod refusal;
mod resp;
mod run;
mod session;
mod shared;
mod tenant;
mod threads;
mod tls;
mod worker;

pub use run::{Error, run};
