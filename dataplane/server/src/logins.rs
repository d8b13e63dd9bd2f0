//! Later logins: questions that workers put to the gateway, which alone can check a credential.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Instant;

use larder_link::handoff::{Grant, ToGateway};
use larder_link::ids::{ConnectionId, TenantId};
use parking_lot::Mutex;

use crate::clients::Client;
use crate::mailbox::{Address, Mail};
use crate::session::Login;
use crate::tenant::Tenant;

const MAX_QUESTIONS: usize = 4096;
/// What a tenant may have open even beyond that. A wrong login is answered late, so without this
/// one tenant's would keep all others from logging in again.
const ASSURED_QUESTIONS: usize = 16;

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
    open: HashMap<ConnectionId, (TenantId, Address, Instant)>,
    shares: Shares,
}

/// Counts the open questions, by the tenant that their connections are in.
#[derive(Default)]
struct Shares {
    by_tenant: HashMap<TenantId, usize>,
    total: usize,
}

impl Shares {
    fn has_room(&self, tenant: TenantId) -> bool {
        self.total < MAX_QUESTIONS
            || self.by_tenant.get(&tenant).is_none_or(|open| *open < ASSURED_QUESTIONS)
    }

    fn add(&mut self, tenant: TenantId) {
        *self.by_tenant.entry(tenant).or_default() += 1;
        self.total += 1;
    }

    fn remove(&mut self, tenant: TenantId) {
        if let Entry::Occupied(mut open) = self.by_tenant.entry(tenant) {
            *open.get_mut() -= 1;
            self.total -= 1;
            if *open.get() == 0 {
                open.remove();
            }
        }
    }
}

impl Logins {
    pub fn without_gateway() -> Self {
        Self { is_alone: true, ..Self::default() }
    }

    /// Directs questions to a new gateway. The caller passes on what the receiver yields.
    pub fn connect(&self) -> (Arc<Line>, Receiver<ToGateway>) {
        let (outgoing, receiver) = sync_channel(MAX_QUESTIONS);
        let questions = Questions { outgoing, open: HashMap::new(), shares: Shares::default() };
        let line = Arc::new(Line(Mutex::new(Some(questions))));
        *self.line.lock() = Some(Arc::clone(&line));
        (line, receiver)
    }

    /// Never waits. The answer comes by mail.
    pub fn ask(
        &self,
        login: Login,
        tenant: TenantId,
        client: &Client,
        address: Address,
        now: Instant,
    ) -> Result<(), Unchecked> {
        let absence = if self.is_alone { Unchecked::Never } else { Unchecked::Down };
        let line = self.line.lock().clone().ok_or(absence)?;
        let mut questions = line.0.lock();
        let Questions { outgoing, open, shares } = questions.as_mut().ok_or(Unchecked::Down)?;
        if !shares.has_room(tenant) || open.contains_key(&client.id) {
            return Err(Unchecked::Slow);
        }
        let question = ToGateway::Login {
            connection: client.id,
            peer: client.peer.clone(),
            user: login.user,
            secret: login.secret,
        };
        outgoing.try_send(question).map_err(|_| Unchecked::Down)?;
        open.insert(client.id, (tenant, address, now));
        shares.add(tenant);
        Ok(())
    }
}

impl Line {
    pub fn answer(&self, connection: ConnectionId, result: Result<(Arc<Tenant>, Grant), String>) {
        let question = (self.0.lock().as_mut()).and_then(|line| {
            let (tenant, address, asked) = line.open.remove(&connection)?;
            line.shares.remove(tenant);
            Some((address, asked))
        });
        if let Some((address, asked)) = question {
            address.post(Mail::Login { asked, result });
        }
    }

    /// Fails the open questions, and any that follow.
    pub fn hang_up(&self) {
        let questions = self.0.lock().take();
        for (_, address, asked) in questions.into_iter().flat_map(|q| q.open.into_values()) {
            let result = Err(Unchecked::Down.to_string());
            address.post(Mail::Login { asked, result });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tenant_that_fills_the_line_leaves_room_for_another() {
        let (greedy, quiet, mut shares) = (TenantId(1), TenantId(2), Shares::default());
        for (tenant, room) in [(greedy, MAX_QUESTIONS), (quiet, ASSURED_QUESTIONS)] {
            for _ in 0..room {
                assert!(shares.has_room(tenant));
                shares.add(tenant);
            }
            assert!(!shares.has_room(tenant));
        }
        shares.remove(quiet);
        assert!(shares.has_room(quiet) && !shares.has_room(greedy));
        (0..MAX_QUESTIONS).for_each(|_| shares.remove(greedy));
        assert_eq!((shares.total, shares.by_tenant.len()), (ASSURED_QUESTIONS - 1, 1));
    }
}
