//! Larder's processes word a refusal as a RESP error. This reads one for the other protocols.

/// Why a request is refused whose tenant has chosen errors over delays.
pub const OVER_RATE: &str = "the tenant is over its ops_per_second or bytes_per_second";

/// What a client can do about a refusal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// Log in, or with another credential.
    Login,
    /// Mend what it sends.
    Client,
    /// Try again later.
    Unavailable,
}

/// How the errors start that have the code `ERR` and are not the client's fault.
const PASSING: [&str; 3] = ["max number of clients", "cannot check the login", "the server is"];

/// The cause of a RESP error, and its words without the code.
pub fn read(error: &str) -> (Cause, &str) {
    match error.split_once(' ').unwrap_or(("ERR", error)) {
        ("WRONGPASS", _) => (Cause::Login, "authentication failure"),
        ("NOAUTH", words) => (Cause::Login, words),
        ("ERR", words) if !PASSING.iter().any(|start| words.starts_with(start)) => {
            (Cause::Client, words)
        }
        (_, words) => (Cause::Unavailable, words),
    }
}
