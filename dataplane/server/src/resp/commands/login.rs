//! Logging in and out. Only the gateway can judge a credential, so a login waits for its answer.

use larder_link::handoff::Greeting;
use larder_protocol::resp::login::{Credentials, WRONGPASS, parse_auth, parse_hello};
use larder_protocol::resp::{Reply, Version};

use super::REDIS_VERSION;
use super::client::{MAX_LABEL_LEN, check_label_len};
use crate::clients::Client;
use crate::output::Output;
use crate::resp::state::{ReplyMode, State};
use crate::resp::table::{Family, Group, Spec};
use crate::resp::{Call, Error, Halt, Outcome};
use crate::session::Login;

pub const FAMILY: Family = Family {
    group: Group::CONNECTION,
    commands: &[
        Spec::new("auth", -2, auth)
            .fast()
            .before_login()
            .no_multi()
            .doc("[user] token", "Logs in with a token."),
        Spec::new("hello", -1, hello).fast().before_login().no_multi().doc(
            "[2|3] [AUTH user token] [SETNAME name]",
            "Chooses the protocol's version, may log in, and describes the server.",
        ),
        Spec::new("reset", 1, reset)
            .fast()
            .before_login()
            .while_subscribed()
            .never_queued()
            .doc("", "Logs out, and makes the connection as it was when new."),
    ],
};

/// Answers the login that the gateway accepted before it handed the connection over.
pub fn greet(greeting: Greeting, state: &mut State, client: &Client, output: &mut Output) {
    match greeting {
        Greeting::Auth => Reply::new(output.buffer(), state.version).ok(),
        Greeting::Hello { version, name } => {
            if version == Version::Resp3.number() {
                state.version = Version::Resp3;
            }
            let mut name = name.unwrap_or_default();
            name.truncate(MAX_LABEL_LEN);
            client.labels().name = name.into();
            describe_server(Reply::new(output.buffer(), state.version), client);
        }
        Greeting::None(_) | Greeting::Http { .. } | Greeting::Memcache { .. } => {}
    }
}

fn auth(call: &mut Call) -> Outcome {
    let credentials = parse_auth(call.args).map_err(Error::from)?;
    log_in(call, credentials)?;
    call.ok()
}

fn hello(call: &mut Call) -> Outcome {
    let hello = parse_hello(call.args).map_err(Error::from)?;
    hello.name.map(check_label_len).transpose()?;
    match hello.credentials {
        Some(credentials) => log_in(call, credentials)?,
        None if call.state.logged_out => return Err(Error::HelloLoggedOut.into()),
        None => {}
    }
    let client = call.caller.client;
    if let Some(name) = hello.name {
        client.labels().name = name.into();
    }
    call.state.version = hello.version.unwrap_or(call.state.version);
    describe_server(call.reply(), client);
    Ok(())
}

fn reset(call: &mut Call) -> Outcome {
    call.state.version = Version::default();
    call.state.db = Default::default();
    call.state.reply_mode = ReplyMode::On;
    call.state.listener = None;
    call.state.tracker = None;
    call.state.logged_out = call.caller.grant.token.is_some();
    call.state.transaction.end();
    call.caller.client.labels().name = Box::default();
    call.reply().simple("RESET");
    Ok(())
}

/// The first time, this suspends the command. It runs again with the gateway's answer.
fn log_in(call: &mut Call, Credentials { user, secret }: Credentials<'_>) -> Outcome {
    let limits = call.caller.limits();
    let answer = match call.state.login_answer.take() {
        Some(answer) => answer,
        None if user.map_or(0, <[u8]>::len) + secret.len() > limits.max_login_command => {
            Err(WRONGPASS.to_owned())
        }
        None => {
            let login = Login { user: user.map(<[u8]>::to_vec), secret: secret.into() };
            return Err(Halt::Login(Box::new(login)));
        }
    };
    let Err(refusal) = answer else {
        call.state.logged_out = false;
        call.state.transaction.follow_login(call.caller.tenant);
        call.state.tracker.take_if(|tracker| !tracker.is_with(call.caller.tenant));
        return Ok(());
    };
    // What is pipelined behind the login was not meant for `listen.plain_tenant`.
    call.state.logged_out |= call.caller.grant.token.is_none();
    // A gateway that is down is not the client's fault.
    call.state.failed_logins += u32::from(refusal.starts_with("WRONGPASS"));
    if call.state.failed_logins < limits.login_attempts {
        return Err(Error::LoginRefused(refusal.into()).into());
    }
    call.reply().error(refusal);
    Err(Halt::Close(Some("too many failed logins")))
}

fn describe_server(mut reply: Reply<'_>, client: &Client) {
    reply.map(7);
    for word in ["server", "redis", "version", REDIS_VERSION, "proto"] {
        reply.bulk(word);
    }
    reply.integer(reply.version().number().into());
    reply.bulk("id");
    reply.integer(client.id.0.cast_signed());
    for word in ["mode", "standalone", "role", "master", "modules"] {
        reply.bulk(word);
    }
    reply.array(0);
}
