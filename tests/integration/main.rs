//! The integration suite: real `larder` processes, driven as users drive them.
//!
//! It is one binary, so that it links once. `LARDER_TEST_IO` chooses the I/O mode; see [`support::IoMode`].

#![forbid(unsafe_code)]

mod support;

mod admission;
mod atomicity;
mod buffers;
mod certificates;
mod cli;
mod clients;
mod collections;
mod commands;
mod console;
mod credentials;
mod dataplane;
mod differential;
mod disk;
mod handoff;
mod http;
mod io;
mod isolation;
mod load;
mod login;
mod logs;
mod memcache;
mod memory;
mod plain;
mod quotas;
mod rates;
mod replay;
mod restarts;
mod scripts;
mod settings_docs;
mod shutdown;
mod snapshots;
mod startup;
mod tls;
mod transactions;
