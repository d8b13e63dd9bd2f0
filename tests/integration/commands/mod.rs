//! What the comparison with Redis cannot show: several connections, several tenants, and limits.

mod connections;
mod messages;
mod table;
mod tenancy;
mod tenant;
mod tracking;

use crate::support::{Client, Reply};

/// Sends a line of words.
#[track_caller]
fn say(client: &mut Client, line: &str) -> Reply {
    client.call(&line.split(' ').collect::<Vec<_>>())
}

/// One field of `INFO`.
#[track_caller]
fn info(client: &mut Client, field: &str) -> String {
    let text = say(client, "INFO all").text();
    let value = text.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
    value.unwrap_or_else(|| panic!("no {field} in {text}")).to_owned()
}
