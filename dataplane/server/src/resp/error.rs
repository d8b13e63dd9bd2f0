//! The error replies. Clients match on their words, so these are Redis 7.0's wherever it has some.

use larder_link::snapshots::{BadName, Failure};
use larder_protocol::refusal::OVER_RATE;
use larder_protocol::resp::Args;
use larder_protocol::resp::login::{LoginError, NOAUTH, NOAUTH_HELLO};

use crate::tenant::Blame;

/// How much of a client's text an error repeats.
const MAX_QUOTED_LEN: usize = 128;

/// Why a command was refused. It has changed nothing, and the connection goes on.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("ERR unknown command '{0}', with args beginning with: {1}")]
    UnknownCommand(Box<str>, Box<str>),
    #[error("ERR unknown subcommand '{}'. Try {} HELP.", .0, .1.to_uppercase())]
    UnknownSubcommand(Box<str>, &'static str),
    #[error("ERR wrong number of arguments for '{0}' command")]
    Arity(&'static str),
    #[error("ERR syntax error")]
    Syntax,
    #[error("ERR value is not an integer or out of range")]
    NotInteger,
    #[error("ERR value is not a valid float")]
    NotFloat,
    #[error("ERR invalid expire time in '{0}' command")]
    ExpireTime(&'static str),
    #[error("WRONGTYPE Operation against a key holding the wrong kind of value")]
    WrongType,
    /// A fault that only one command knows.
    #[error("ERR {0}")]
    Invalid(&'static str),
    /// The same, around a word of the client's.
    #[error("ERR {0}{1}{2}")]
    InvalidWord(&'static str, Box<str>, &'static str),

    #[error("{NOAUTH}")]
    LoggedOut,
    #[error("{NOAUTH_HELLO}")]
    HelloLoggedOut,
    #[error(transparent)]
    Login(#[from] LoginError),
    /// The gateway's words.
    #[error("{0}")]
    LoginRefused(Box<str>),
    #[error("NOPERM this user has no permissions to run the '{0}' command: its token is read-only")]
    ReadOnly(&'static str),
    /// A command of Redis's that has no place here, and why.
    #[error("ERR '{0}' is not offered: {1}")]
    NotOffered(&'static str, &'static str),
    #[error("ERR unknown subcommand or wrong number of arguments for '{}'. Try {} HELP.", .0, .1.to_uppercase())]
    SubcommandSyntax(Box<str>, Box<str>),
    #[error("ERR CONFIG SET failed (possibly related to argument '{0}') - {1}")]
    ConfigSet(&'static str, &'static str),
    #[error(
        "ERR Can't execute '{0}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context"
    )]
    Subscribed(&'static str),
    #[error("ERR channel or pattern is too long: {len} bytes, and the limit is {limit}")]
    ChannelTooLong { len: usize, limit: usize },
    #[error(
        "ERR Prefix '{0}' overlaps with {1} prefix '{2}'. Prefixes for a single client must not overlap."
    )]
    Overlap(Box<str>, &'static str, Box<str>),
    #[error("ERR too many subscriptions: those of one tenant may take {0} bytes")]
    TooManySubscriptions(usize),

    #[error("EXECABORT Transaction discarded because of previous errors.")]
    Spoiled,
    #[error(
        "EXECABORT Transaction discarded because of: wrong number of arguments for 'exec' command"
    )]
    ExecArity,
    #[error(
        "ERR the tenant's queued commands and watched keys would pass {0} bytes \
         (limits.transaction_memory)"
    )]
    TransactionTooLarge(usize),
    #[error("NOSCRIPT No matching script. Please use EVAL.")]
    NoScript,
    #[error("NOTBUSY No scripts in execution right now.")]
    NotBusy,
    #[error("ERR {0}")]
    Compile(#[source] Box<larder_script::CompileError>),
    #[error("ERR the script is too long: {len} bytes, and the limit is {limit}")]
    ScriptTooLong { len: usize, limit: usize },
    #[error("ERR the script was stopped after {0:?} (limits.script_time); what it wrote stays")]
    ScriptTimeout(std::time::Duration),

    #[error("ERR {BadName}")]
    SnapshotName,
    #[error("ERR {0}")]
    Snapshot(Box<Failure>),

    #[error("ERR key is too long: {len} bytes, and limits.max_key is {limit}")]
    KeyTooLong { len: usize, limit: usize },
    #[error(
        "ERR string exceeds maximum allowed size: {len} bytes, and limits.max_value is {limit}"
    )]
    ValueTooLong { len: u64, limit: usize },
    #[error("ERR too big request: this command takes at most {args} arguments and {bytes} bytes")]
    RequestTooLong { args: usize, bytes: usize },
    #[error("ERR the reply would pass the limit of {0} bytes; ask for less at a time")]
    ReplyTooLong(usize),
    #[error("THROTTLED {OVER_RATE}")]
    OverRate,
    #[error("EXECABORT Transaction discarded because of: THROTTLED {OVER_RATE}")]
    ExecOverRate,
    #[error("OOM command not allowed when used memory > 'maxmemory'.")]
    Full,
    #[error(
        "OOM command not allowed: the data can never fit the tenant's memory_limit of {0} bytes"
    )]
    TooLarge(u64),
}

impl Error {
    pub fn blame(&self) -> Blame {
        match self {
            Self::LoggedOut | Self::HelloLoggedOut | Self::ReadOnly(_) => Blame::Denied,
            Self::LoginRefused(error) => Blame::of_refusal(error),
            Self::OverRate | Self::ExecOverRate => Blame::Quota,
            Self::Full | Self::TooLarge(_) => Blame::Quota,
            Self::TransactionTooLarge(_) | Self::ScriptTimeout(_) => Blame::Quota,
            Self::Snapshot(failure) => crate::snapshots::blame(failure),
            _ => Blame::Client,
        }
    }

    pub fn unknown_command(name: &[u8], args: Args<'_>) -> Self {
        let mut shown = Vec::new();
        for arg in args.iter() {
            let Some(room @ 1..) = MAX_QUOTED_LEN.checked_sub(shown.len()) else {
                break;
            };
            shown.extend([b"'", excerpt(arg, room), b"' "].concat());
        }
        Self::UnknownCommand(quote(name), String::from_utf8_lossy(&shown).into())
    }
}

/// The start of a client's word, as text.
pub fn quote(word: &[u8]) -> Box<str> {
    String::from_utf8_lossy(excerpt(word, MAX_QUOTED_LEN)).into()
}

fn excerpt(word: &[u8], limit: usize) -> &[u8] {
    let len = word.iter().take(limit).take_while(|byte| **byte != 0).count();
    &word[..len]
}
