//! Later logins: questions that workers put to the gateway, which alone can check a credential.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Instant;

use larder_link::handoff::{Grant, ToGateway};
use larder_link::ids::ConnectionId;
use parking_lot::Mutex;

use crate::clients::Client;
use crate::mailbox::{Address, Mail};
use crate::session::Login;
use crate::tenant::Tenant;

const MAX_QUESTIONS: usize = 4096;

/// Why a login could not be checked. The connection goes on under its old one.
#[derive(Debug, thiserror::Error)]
pub enum Unchecked {
    #[error("ERR cannot check the login while the gateway is down; try again")]
    Down,
    #[error("ERR cannot check the login: the gateway is slow to answer; try again")]
    Slow,
    #[error("ERR this server has no logins: connect without a password or token")]
    Never,
}

/// The way to the gateway that connected last.
#[derive(Default)]
pub struct Logins {
    line: Mutex<Option<Arc<Line>>>,
    /// There will never be one.
    is_alone: bool,
}

/// The questions put to one gateway. `None` once it has gone.
pub struct Line(Mutex<Option<Questions>>);

struct Questions {
    outgoing: SyncSender<ToGateway>,
    /// An answer names only its connection. So a question stays here until it is answered, even
    /// if nobody waits any longer, and meanwhile that connection cannot put another.
    open: HashMap<ConnectionId, (Address, Instant)>,
}

impl Logins {
    pub fn without_gateway() -> Self {
        Self { is_alone: true, ..Self::default() }
    }

    /// Directs questions to a new gateway. The caller passes on what the receiver yields.
    pub fn connect(&self) -> (Arc<Line>, Receiver<ToGateway>) {
        let (outgoing, receiver) = sync_channel(MAX_QUESTIONS);
        let open = HashMap::new();
        let line = Arc::new(Line(Mutex::new(Some(Questions { outgoing, open }))));
        *self.line.lock() = Some(Arc::clone(&line));
        (line, receiver)
    }

    /// Never waits. The answer comes by mail.
    pub fn ask(
        &self,
        login: Login,
        client: &Client,
        address: Address,
        now: Instant,
    ) -> Result<(), Unchecked> {
        let absence = if self.is_alone { Unchecked::Never } else { Unchecked::Down };
        let line = self.line.lock().clone().ok_or(absence)?;
        let mut questions = line.0.lock();
        let Questions { outgoing, open } = questions.as_mut().ok_or(Unchecked::Down)?;
        if open.len() >= MAX_QUESTIONS || open.contains_key(&client.id) {
            return Err(Unchecked::Slow);
        }
        let question = ToGateway::Login {
            connection: client.id,
            peer: client.peer.clone(),
            user: login.user,
            secret: login.secret,
        };
        outgoing.try_send(question).map_err(|_| Unchecked::Down)?;
        open.insert(client.id, (address, now));
        Ok(())
    }
}

impl Line {
    pub fn answer(&self, connection: ConnectionId, result: Result<(Arc<Tenant>, Grant), String>) {
        let question = (self.0.lock().as_mut()).and_then(|line| line.open.remove(&connection));
        if let Some((address, asked)) = question {
            address.post(Mail::Login { asked, result });
        }
    }

    /// Fails the open questions, and any that follow.
    pub fn hang_up(&self) {
        let questions = self.0.lock().take();
        for (address, asked) in questions.into_iter().flat_map(|q| q.open.into_values()) {
            let result = Err(Unchecked::Down.to_string());
            address.post(Mail::Login { asked, result });
        }
    }
}
