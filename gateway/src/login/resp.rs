//! RESP until a login succeeds. Every command gets exactly one reply.

use std::{fmt, io};

use larder_link::handoff::Greeting;
use larder_protocol::resp::login::{self, Credentials, NOAUTH, NOAUTH_HELLO};
use larder_protocol::resp::{ArgTable, Args, Limits, Parsed, Parser, Reply, Version};

use super::{Desk, Input, Outcome};
use crate::refusal::Refusal;

/// Far more than any login has. It bounds the parser's table.
const MAX_ARGS: usize = 1024;

/// What a command before login comes to.
enum Request<'a> {
    Login(Credentials<'a>, Greeting),
    Reply(Vec<u8>),
    Quit,
    NeedsLogin,
}

pub async fn log_in(desk: &mut Desk<'_>, input: &mut Input) -> io::Result<Outcome> {
    let longest = desk.gateway.live.limits().max_login_command;
    let limits = Limits { max_args: MAX_ARGS, max_arg_len: longest, max_command_len: longest };
    let (mut parser, mut table) = (Parser::default(), ArgTable::default());

    while desk.has_attempts_left() {
        table.clear();
        let command = match parser.parse(input.rest(), &limits, &mut table) {
            Ok(Parsed::Command(command)) => command,
            Ok(Parsed::Empty { len }) => {
                input.consume(len);
                continue;
            }
            Ok(Parsed::Incomplete { .. }) => match input.receive(desk.client).await? {
                true => continue,
                false => return Ok(Outcome::Closing(Vec::new())),
            },
            Err(cause) => {
                let reply = error(format_args!("ERR {cause} (before login)"));
                return Ok(Outcome::Closing(reply));
            }
        };
        let reply = match interpret(table.args(&command, input.rest())) {
            Request::Reply(reply) => reply,
            Request::NeedsLogin => error(desk.obstacle().unwrap_or(NOAUTH)),
            Request::Quit => return Ok(Outcome::Closing(b"+OK\r\n".into())),
            Request::Login(credentials, greeting) => match desk.check(credentials).await {
                Ok(pass) => {
                    return desk.admit(pass, greeting, &input.rest()[command.wire_len()..]).await;
                }
                Err(refusal) => error(refusal),
            },
        };
        input.consume(command.wire_len());
        desk.client.send(&reply).await?;
    }
    Ok(Outcome::Refused(Refusal::TooManyAttempts))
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
