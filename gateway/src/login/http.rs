//! HTTP until a request has a good token. That request is the dataplane's to answer.

use std::io;

use larder_link::handoff::Greeting;
use larder_protocol::http::routes::Action;
use larder_protocol::http::{Manner, Parsed, Parser, Problem, Response};
use larder_protocol::resp::login::Credentials;

use super::{Desk, Input, Outcome};
use crate::refusal::Refusal;

pub async fn log_in(desk: &mut Desk<'_>, input: &mut Input) -> io::Result<Outcome> {
    let gateway = desk.gateway;
    let mut parser = Parser::default();
    loop {
        let mut reply = Vec::new();
        let (head, len) = match parser.parse(input.rest(), gateway.live.limits().max_login_command)
        {
            Ok(Parsed::Head { head, len }) => (head, len),
            Ok(Parsed::Incomplete) => match input.receive(desk.client).await? {
                true => continue,
                false => return Ok(Outcome::Closing(reply)),
            },
            Err(problem) => {
                Response::from(problem).write(&mut reply, Manner::LAST);
                return Ok(Outcome::Closing(reply));
            }
        };
        let action = head.route(gateway.live.limits().max_key).map(|routed| routed.action);
        let refusal = match head.bearer.filter(|bearer| !bearer.is_empty()) {
            _ if action == Ok(Action::Health) => {
                (!gateway.dataplane.is_linked()).then(|| Refusal::DataplaneDown.text())
            }
            Some(secret) => match desk.check(Credentials { user: None, secret }).await {
                Ok(pass) => {
                    let greeting = Greeting::Http { bearer: secret.into() };
                    return desk.admit(pass, greeting, input.rest()).await;
                }
                Err(refusal) => Some(refusal),
            },
            None => desk.obstacle().map(str::to_owned),
        };
        let response = match &refusal {
            Some(error) => Problem::of_refusal(error).into(),
            None if action == Ok(Action::Health) => Response::HEALTHY,
            None => Problem::NO_TOKEN.into(),
        };
        let mut manner = head.manner_unread();
        manner.closes |= !desk.has_attempts_left();
        response.write(&mut reply, manner);
        if manner.closes {
            return Ok(Outcome::Closing(reply));
        }
        input.consume(len);
        desk.client.send(&reply).await?;
    }
}
