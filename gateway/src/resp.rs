//! RESP until a login succeeds. Every command gets exactly one reply.

use std::{fmt, io};

use larder_link::handoff::{Grant, Greeting, Secret};
use larder_link::ids::ConnectionId;
use larder_protocol::resp::login::{self, Credentials, NOAUTH, NOAUTH_HELLO, WRONGPASS};
use larder_protocol::resp::{ArgTable, Args, Limits, Parsed, Parser, Reply, Version};
use zeroize::Zeroizing;

use crate::Gateway;
use crate::dataplane::Seat;
use crate::refusal::Refusal;
use crate::tls::Client;

/// Far more than any login has. It bounds the parser's table.
const MAX_ARGS: usize = 1024;

pub enum Outcome {
    Admitted(Admitted),
    Refused(Refusal),
    /// The stream cannot go on after this reply, which may be empty.
    Closing(Vec<u8>),
}

/// A login that the dataplane has agreed to serve. Its reply is the dataplane's to write.
pub struct Admitted {
    pub seat: Seat,
    pub grant: Grant,
    pub greeting: Greeting,
    /// What the client sent behind the login, as far as it has been decrypted.
    pub pipelined: Secret,
}

/// What a command before login comes to.
enum Request<'a> {
    Login(Credentials<'a>, Greeting),
    Reply(Vec<u8>),
    Quit,
    NeedsLogin,
}

/// Answers commands until one logs in. If it is cancelled, no reply is left half written.
pub async fn log_in(
    gateway: &Gateway,
    id: ConnectionId,
    client: &mut Client,
) -> io::Result<Outcome> {
    let limits = Limits {
        max_args: MAX_ARGS,
        max_arg_len: gateway.limits.max_login_command,
        max_command_len: gateway.limits.max_login_command,
    };
    let (mut parser, mut table) = (Parser::default(), ArgTable::default());
    let (mut input, mut consumed) = (Zeroizing::new(Vec::new()), 0);
    let mut failures = 0;
    let mut not_logged_in = error(NOAUTH);

    while failures < gateway.limits.login_attempts {
        table.clear();
        let rest = &input[consumed..];
        let command = match parser.parse(rest, &limits, &mut table) {
            Ok(Parsed::Command(command)) => command,
            Ok(Parsed::Empty { len }) => {
                consumed += len;
                continue;
            }
            Ok(Parsed::Incomplete { .. }) => {
                input.drain(..std::mem::take(&mut consumed));
                if !client.receive(&mut input).await? {
                    return Ok(Outcome::Closing(Vec::new()));
                }
                continue;
            }
            Err(cause) => {
                let reply = error(format_args!("ERR {cause} (before login)"));
                return Ok(Outcome::Closing(reply));
            }
        };
        consumed += command.wire_len();

        match interpret(table.args(&command, rest)) {
            Request::Reply(reply) => client.send(&reply).await?,
            Request::NeedsLogin => client.send(&not_logged_in).await?,
            Request::Quit => return Ok(Outcome::Closing(b"+OK\r\n".into())),
            Request::Login(credentials, greeting) => match admit(gateway, id, credentials).await {
                Ok((grant, seat)) => {
                    client.settle().await?;
                    return Ok(Outcome::Admitted(Admitted {
                        seat,
                        grant,
                        greeting,
                        pipelined: input[consumed..].into(),
                    }));
                }
                Err(refusal) => {
                    refusal.log();
                    failures += 1;
                    // Behind a good login that could not be served, NOAUTH would blame the token.
                    not_logged_in = match refusal {
                        Refusal::Denied(_) => error(NOAUTH),
                        _ => encode(&refusal),
                    };
                    client.send(&encode(&refusal)).await?;
                }
            },
        }
    }
    Ok(Outcome::Refused(Refusal::TooManyAttempts))
}

/// A refusal as the text of a RESP error. Clients retry what starts with `LOADING`.
pub fn text(refusal: &Refusal) -> String {
    use Refusal::*;
    match refusal {
        Denied(_) => WRONGPASS.into(),
        Verdict(text) => text.clone(),
        NoState | DataplaneDown | DataplaneSilent | Stopping => format!("LOADING {refusal}"),
        TooSlow(_) | TooManyAttempts | Crowded | NotTls => format!("ERR {refusal}"),
    }
}

pub fn encode(refusal: &Refusal) -> Vec<u8> {
    error(text(refusal))
}

async fn admit(
    gateway: &Gateway,
    id: ConnectionId,
    Credentials { user, secret }: Credentials<'_>,
) -> Result<(Grant, Seat), Refusal> {
    let grant = gateway.directory.check(user, secret)?;
    let seat = gateway.dataplane.offer(id, &grant).await?;
    Ok((grant, seat))
}

fn interpret(args: Args<'_>) -> Request<'_> {
    let is = |name: &str| args.at(0).eq_ignore_ascii_case(name.as_bytes());
    let request = if is("AUTH") {
        login::parse_auth(args).map(|credentials| Request::Login(credentials, Greeting::Auth))
    } else if is("HELLO") {
        login::parse_hello(args).map(|hello| match hello.credentials {
            Some(credentials) => {
                let version = hello.version.unwrap_or(Version::Resp2).number();
                let name = hello.name.map(<[u8]>::to_vec);
                Request::Login(credentials, Greeting::Hello { version, name })
            }
            None => Request::Reply(error(NOAUTH_HELLO)),
        })
    } else if is("QUIT") {
        Ok(Request::Quit)
    } else if is("RESET") {
        Ok(Request::Reply(match args.len() {
            1 => b"+RESET\r\n".into(),
            _ => error("ERR wrong number of arguments for 'reset' command"),
        }))
    } else {
        Ok(Request::NeedsLogin)
    };
    request.unwrap_or_else(|cause| Request::Reply(error(cause)))
}

fn error(text: impl fmt::Display) -> Vec<u8> {
    let mut reply = Vec::new();
    Reply::new(&mut reply, Version::Resp2).error(text);
    reply
}
