//! The handlers. Each file holds one family, with its rows of the table at the top.

mod acl;
mod client;
mod client_list;
mod client_tracking;
mod command;
mod config;
mod connection;
mod counters;
mod describe;
mod expiry;
mod hashes;
mod help;
mod info;
mod keys;
mod latency;
mod list_search;
mod lists;
pub mod login;
mod many_keys;
mod many_strings;
mod members;
pub mod memory;
mod messages;
mod scan;
mod scripts;
mod server;
mod set_algebra;
mod sets;
mod slowlog;
mod snapshots;
mod sorted_ranges;
mod sorted_sets;
mod strings;
mod substrings;
mod transactions;

pub use acl::log_denial;
pub use client_tracking::run_tracked;
pub use strings::position_of_value;

use super::table::Family;

/// In the order of the manual, where the families of a group stand together.
pub const FAMILIES: &[Family] = &[
    login::FAMILY,
    connection::FAMILY,
    client::FAMILY,
    server::FAMILY,
    snapshots::FAMILY,
    info::FAMILY,
    config::FAMILY,
    memory::FAMILY,
    slowlog::FAMILY,
    latency::FAMILY,
    acl::FAMILY,
    command::FAMILY,
    messages::FAMILY,
    strings::FAMILY,
    many_strings::FAMILY,
    substrings::FAMILY,
    counters::FAMILY,
    keys::FAMILY,
    many_keys::FAMILY,
    expiry::FAMILY,
    scan::FAMILY,
    hashes::FAMILY,
    lists::FAMILY,
    list_search::FAMILY,
    sets::FAMILY,
    set_algebra::FAMILY,
    sorted_sets::FAMILY,
    sorted_ranges::FAMILY,
    transactions::FAMILY,
    scripts::FAMILY,
];

/// The version of Redis whose commands these are. Clients choose what to send by it.
const REDIS_VERSION: &str = "7.0.15";
