//! Memcached's protocols until a login succeeds: SASL PLAIN, or a text `set` of `user token`.

use std::io;

use larder_link::handoff::Greeting;
use larder_protocol::memcache::{Answer, Fault, Framing, Limits, MAX_KEY_LEN, Op, Parsed, Parser};

use super::{Desk, Input, Outcome};
use crate::refusal::Refusal;

pub async fn log_in(
    desk: &mut Desk<'_>,
    input: &mut Input,
    framing: Framing,
) -> io::Result<Outcome> {
    let limits =
        Limits { max_key: MAX_KEY_LEN, max_value: desk.gateway.live.limits().max_login_command };
    let mut parser = Parser::new(framing);

    while desk.has_attempts_left() {
        let mut reply = Vec::new();
        let (request, len) = match parser.parse(input.rest(), &limits) {
            Ok(Parsed::Request { request, len }) => (request, len),
            Ok(Parsed::Skipped { len }) => {
                input.consume(len);
                continue;
            }
            Ok(Parsed::Incomplete { .. }) => match input.receive(desk.client).await? {
                true => continue,
                false => return Ok(Outcome::Closing(reply)),
            },
            Err(cause) => {
                framing.farewell(&mut reply, &format!("ERR {cause}"));
                return Ok(Outcome::Closing(reply));
            }
        };
        match request.credentials() {
            Some(credentials) => match desk.check(credentials).await {
                Ok(pass) => {
                    request.reply(&mut reply, Answer::Done(0));
                    let is_binary = framing == Framing::Binary;
                    let greeting = Greeting::Memcache { is_binary, reply };
                    return desk.admit(pass, greeting, &input.rest()[len..]).await;
                }
                Err(refusal) => request.reply(&mut reply, Answer::Refused(&refusal)),
            },
            None => {
                let refusal =
                    desk.obstacle().map_or(Answer::Fault(Fault::NotLoggedIn), Answer::Refused);
                request.reply(&mut reply, request.public_answer().unwrap_or(refusal));
            }
        }
        if request.op == Op::Quit {
            return Ok(Outcome::Closing(reply));
        }
        input.consume(len);
        desk.client.send(&reply).await?;
    }
    Ok(Outcome::Refused(Refusal::TooManyAttempts))
}
