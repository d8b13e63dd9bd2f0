//! One RESP connection, on which commands are sent ahead of their replies.

use std::time::Duration;

use redis::{Cmd, ConnectionInfo, ErrorKind, RedisError, TlsCertificates, Value};

use super::Error;

const CONNECT_TIME: Duration = Duration::from_secs(10);

pub struct Link {
    connection: redis::Connection,
    /// How messages name the other side.
    peer: String,
}

impl Link {
    /// `trust_hint` says what to do about a certificate that is refused.
    pub fn open(
        info: ConnectionInfo,
        tls: Option<TlsCertificates>,
        peer: String,
        trust_hint: &str,
        patience: Duration,
    ) -> Result<Self, Error> {
        let login = info.redis_settings().clone().set_skip_set_lib_name();
        let info = info.set_redis_settings(login);
        let opened = (|| {
            let client = match tls {
                Some(tls) => redis::Client::build_with_tls(info, tls)?,
                None => redis::Client::open(info)?,
            };
            let mut connection = client.get_connection_with_timeout(CONNECT_TIME)?;
            connection.set_write_timeout(Some(patience))?;
            connection.set_read_timeout(Some(CONNECT_TIME))?;
            // Any other refusal, such as of a user who may only read, shows that a server is there.
            match redis::cmd("PING").exec(&mut connection) {
                Err(error) if matches!(error.code(), None | Some("NOAUTH" | "DENIED")) => {
                    return Err(error);
                }
                _ => connection.set_read_timeout(Some(patience))?,
            }
            Ok::<_, RedisError>(connection)
        })();
        match opened {
            Ok(connection) => Ok(Self { connection, peer }),
            Err(error) if error.code() == Some("NOAUTH") => Err(Error::NoPassword(peer)),
            // Its text may quote the password.
            Err(error) if error.kind() == ErrorKind::AuthenticationFailed => {
                Err(Error::WrongPassword(peer))
            }
            Err(error) => {
                let mut reason = explain(&error);
                if reason.contains("invalid peer certificate") {
                    reason = format!("{reason}; {trust_hint}");
                } else if !error.is_connection_refusal() && error.code().is_none() {
                    reason += "; check the address, and whether it speaks TLS";
                }
                Err(Error::Connect { peer, reason })
            }
        }
    }

    pub fn send<'a>(&mut self, commands: impl IntoIterator<Item = &'a Cmd>) -> Result<(), Error> {
        let mut packed = Vec::new();
        commands.into_iter().for_each(|command| command.write_packed_command(&mut packed));
        // The crate takes nothing to send for a mistake.
        if packed.is_empty() {
            return Ok(());
        }
        self.connection.send_packed_command(&packed).map_err(|error| self.lost(&error))
    }

    /// The next reply. A refusal is a reply like any other.
    pub fn receive(&mut self) -> Result<Value, Error> {
        self.connection.recv_response().map_err(|error| self.lost(&error))
    }

    /// A reply to each command.
    pub fn exchange(&mut self, commands: &[Cmd]) -> Result<Vec<Value>, Error> {
        self.send(commands)?;
        commands.iter().map(|_| self.receive()).collect()
    }

    pub fn call(&mut self, command: &Cmd) -> Result<Value, Error> {
        self.send([command])?;
        self.receive()
    }

    /// The error for a command without which nothing can go on.
    pub fn refused(&self, command: &'static str, reply: &Value) -> Error {
        let reason = refusal(reply).unwrap_or_else(|| "its reply is not as Redis's".into());
        Error::Refused { peer: self.peer.clone(), command, reason }
    }

    fn lost(&self, error: &RedisError) -> Error {
        Error::Lost { peer: self.peer.clone(), reason: explain(error) }
    }
}

/// The words of the first error in a reply, which may be that of a transaction.
pub fn refusal(reply: &Value) -> Option<String> {
    match reply {
        Value::ServerError(error) => {
            Some(format!("{} {}", error.code(), error.details().unwrap_or_default()))
        }
        Value::Array(replies) => replies.iter().find_map(refusal),
        _ => None,
    }
}

/// A command from its name and one key.
pub fn on_key(name: &str, key: &[u8]) -> Cmd {
    redis::cmd(name).arg(key).take()
}

fn explain(error: &RedisError) -> String {
    match error.kind() {
        _ if error.is_connection_refusal() => "nothing listens there".into(),
        _ if error.is_timeout() => "it did not answer in time".into(),
        ErrorKind::Parse => "what it sends is not RESP".into(),
        _ => error.to_string(),
    }
}
