//! The console's looks into one tenant. Each is a short step, and counts as no hit, miss or use.

use serde::{Deserialize, Serialize};

use crate::ids::ConnectionId;

/// A longer key is cut in a list, and cannot be looked at.
pub const MAX_SHOWN_KEY: usize = 4096;
/// The length of the lists of hot and of large keys.
pub const TOP_KEYS: usize = 20;
pub const DATABASES: u8 = 16;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Question {
    HotKeys,
    SlowCommands,
    Connections {
        after: Option<ConnectionId>,
        count: u32,
    },
    /// How many keys each database has.
    Databases,
    /// One step of a walk, which ends early when it has found `count` keys.
    Keys {
        db: u8,
        cursor: u64,
        pattern: Vec<u8>,
        count: u32,
    },
    /// One step of a walk, of which only the [`TOP_KEYS`] largest are told.
    LargeKeys {
        db: u8,
        cursor: u64,
    },
    Preview {
        db: u8,
        key: Vec<u8>,
    },
    Delete {
        db: u8,
        key: Vec<u8>,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Answer {
    HotKeys(Vec<HotKey>),
    SlowCommands {
        threshold_micros: Option<u64>,
        commands: Vec<SlowCommand>,
    },
    Connections(Vec<Connection>),
    Databases(Vec<u64>),
    Keys(Step),
    Preview(Option<Preview>),
    Deleted(bool),
    /// The pattern would take too long on some key.
    TooCostly,
    /// A command has the tenant to itself. Ask again.
    Busy,
}

/// The start of some bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Excerpt {
    pub bytes: Vec<u8>,
    pub is_cut: bool,
}

impl Excerpt {
    pub fn of(bytes: &[u8], most: usize) -> Self {
        Self { bytes: bytes[..bytes.len().min(most)].to_vec(), is_cut: bytes.len() > most }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HotKey {
    pub db: u8,
    pub key: Excerpt,
    pub per_second: f64,
    /// Of the tenant's commands that have a key.
    pub share: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SlowCommand {
    pub id: u64,
    pub unix_seconds: u64,
    pub micros: u64,
    pub args: Vec<Vec<u8>>,
    pub peer: String,
    pub client_name: Vec<u8>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Connection {
    pub id: ConnectionId,
    pub peer: String,
    pub name: Vec<u8>,
    /// With its version.
    pub library: Vec<u8>,
    /// The version of RESP, or zero for another protocol.
    pub resp: u8,
    pub db: u8,
    pub last_command: Option<String>,
    pub age_seconds: u64,
    pub idle_seconds: u64,
    pub subscriptions: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Step {
    pub keys: Vec<KeyInfo>,
    /// How many were looked at.
    pub visited: u64,
    /// Zero at the end.
    pub cursor: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KeyInfo {
    pub db: u8,
    pub key: Excerpt,
    /// What `TYPE` says.
    pub kind: String,
    pub ttl_millis: Option<u64>,
    /// What `MEMORY USAGE` says.
    pub size: u64,
    /// The bytes of a string, or the elements of a collection.
    pub length: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Preview {
    pub info: KeyInfo,
    pub elements: Vec<Element>,
    /// There are further elements.
    pub is_cut: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Element {
    /// A field or a member.
    pub name: Option<Excerpt>,
    pub value: Option<Excerpt>,
    pub score: Option<f64>,
}
