//! The arguments of `AUTH` and `HELLO`, which the gateway and the dataplane both answer.
//!
//! Clients match on the error texts, so they are Redis 7.0's. Each starts with its code, ready
//! for [`Reply::error`](super::Reply::error).

use std::fmt;

use super::{Args, Version, parse_integer};

/// The answer to a command before login.
pub const NOAUTH: &str = "NOAUTH Authentication required.";
/// The answer to a `HELLO` without credentials before login.
pub const NOAUTH_HELLO: &str = "NOAUTH HELLO must be called with the client already authenticated, \
    otherwise the HELLO AUTH <user> <pass> option can be used to authenticate the client and \
    select the RESP protocol version at the same time";
/// The answer to a wrong login.
pub const WRONGPASS: &str = "WRONGPASS invalid username-password pair or user is disabled.";

/// How much of an unknown option its error repeats.
const MAX_QUOTED_LEN: usize = 128;

/// Why the arguments of `AUTH` or `HELLO` were refused. The connection can go on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LoginError {
    #[error("ERR wrong number of arguments for 'auth' command")]
    AuthArity,
    #[error("ERR syntax error")]
    AuthSyntax,
    #[error("ERR Protocol version is not an integer or out of range")]
    VersionNotInteger,
    #[error("NOPROTO unsupported protocol version")]
    UnsupportedVersion,
    /// The option may be a misplaced token: send this to the client, and never log it.
    #[error("ERR Syntax error in HELLO option '{0}'")]
    HelloOption(String),
    #[error("ERR Client names cannot contain spaces, newlines or special characters.")]
    ClientName,
}

/// What a client logs in with.
#[derive(Clone, Copy)]
pub struct Credentials<'a> {
    pub user: Option<&'a [u8]>,
    pub secret: &'a [u8],
}

/// Shows nothing: people put the secret in the user's place too.
impl fmt::Debug for Credentials<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").finish_non_exhaustive()
    }
}

/// What a `HELLO` asks for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hello<'a> {
    /// Without one, the connection keeps its version.
    pub version: Option<Version>,
    pub credentials: Option<Credentials<'a>>,
    /// A valid client name. An empty one removes the name.
    pub name: Option<&'a [u8]>,
}

/// Parses `AUTH [user] secret`. `args` starts with the command's name.
pub fn parse_auth(args: Args<'_>) -> Result<Credentials<'_>, LoginError> {
    match args.len() {
        0 | 1 => Err(LoginError::AuthArity),
        2 => Ok(Credentials { user: None, secret: args.at(1) }),
        3 => Ok(Credentials { user: Some(args.at(1)), secret: args.at(2) }),
        _ => Err(LoginError::AuthSyntax),
    }
}

/// Parses `HELLO [version [AUTH user secret] [SETNAME name]]`. `args` starts with the command's name.
pub fn parse_hello(args: Args<'_>) -> Result<Hello<'_>, LoginError> {
    let mut hello =
        Hello { version: args.get(1).map(parse_version).transpose()?, ..Hello::default() };
    let mut rest = args.skip(2);
    while let Some(option) = rest.get(0) {
        if option.eq_ignore_ascii_case(b"AUTH") && rest.len() >= 3 {
            hello.credentials = Some(Credentials { user: Some(rest.at(1)), secret: rest.at(2) });
            rest = rest.skip(3);
        } else if option.eq_ignore_ascii_case(b"SETNAME") && rest.len() >= 2 {
            check_client_name(rest.at(1))?;
            hello.name = Some(rest.at(1));
            rest = rest.skip(2);
        } else {
            let quoted = &option[..option.len().min(MAX_QUOTED_LEN)];
            return Err(LoginError::HelloOption(String::from_utf8_lossy(quoted).into_owned()));
        }
    }
    Ok(hello)
}

/// A client's name must be printable ASCII without spaces, so that `CLIENT LIST` can be split.
pub fn check_client_name(name: &[u8]) -> Result<(), LoginError> {
    if name.iter().all(u8::is_ascii_graphic) { Ok(()) } else { Err(LoginError::ClientName) }
}

fn parse_version(text: &[u8]) -> Result<Version, LoginError> {
    match parse_integer(text) {
        Some(2) => Ok(Version::Resp2),
        Some(3) => Ok(Version::Resp3),
        Some(_) => Err(LoginError::UnsupportedVersion),
        None => Err(LoginError::VersionNotInteger),
    }
}
