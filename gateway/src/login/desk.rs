//! Decides whether a connection gets in, whichever protocol it speaks.

use std::io;

use larder_link::handoff::{Grant, Greeting};
use larder_link::ids::ConnectionId;
use larder_link::source::Source;
use larder_protocol::resp::login::Credentials;

use super::{Admitted, Outcome};
use crate::Gateway;
use crate::client::Client;
use crate::dataplane::Seat;
use crate::refusal::Refusal;

pub struct Desk<'a> {
    pub gateway: &'a Gateway,
    pub client: &'a mut Client,
    id: ConnectionId,
    source: Source,
    failures: u32,
    obstacle: Option<String>,
}

/// A grant that the dataplane has agreed to serve.
pub struct Pass(Grant, Seat);

impl<'a> Desk<'a> {
    pub fn new(
        gateway: &'a Gateway,
        id: ConnectionId,
        source: Source,
        client: &'a mut Client,
    ) -> Self {
        Self { gateway, client, id, source, failures: 0, obstacle: None }
    }

    pub fn has_attempts_left(&self) -> bool {
        self.failures < self.gateway.live.limits().login_attempts
    }

    /// Why the connection is not being served though it had the right to, as a RESP error.
    /// Requests get this in place of a call to log in, which would blame the token.
    pub fn obstacle(&self) -> Option<&str> {
        self.obstacle.as_deref()
    }

    /// Judges a login. A refusal is worded as a RESP error.
    pub async fn check(&mut self, credentials: Credentials<'_>) -> Result<Pass, String> {
        let Credentials { user, secret } = credentials;
        let grant = self.gateway.directory.check(self.source, user, secret).await;
        let is_wrong = matches!(grant, Err(Refusal::Denied(_)));
        let pass = self.offer(grant).await.inspect_err(|_| self.failures += 1);
        if is_wrong {
            self.gateway.throttle.punish(self.source).await;
        }
        pass
    }

    /// Judges a connection that may have a tenant before it has sent anything.
    pub async fn check_without_login(&mut self) -> Option<Pass> {
        let grant = match self.client {
            Client::Plain { .. } => {
                self.gateway.directory.plain_grant(self.gateway.plain_tenant.as_deref()?)
            }
            Client::Tls(client) => self.gateway.directory.check_certificate(client.certificate()?),
        };
        self.offer(grant).await.ok()
    }

    /// Makes the connection ready for its handoff. The dataplane will answer `pipelined`.
    pub async fn admit(
        &mut self,
        Pass(grant, seat): Pass,
        greeting: Greeting,
        pipelined: &[u8],
    ) -> io::Result<Outcome> {
        self.client.settle().await?;
        Ok(Outcome::Admitted(Admitted { seat, grant, greeting, pipelined: pipelined.into() }))
    }

    async fn offer(&mut self, grant: Result<Grant, Refusal>) -> Result<Pass, String> {
        let seated = async {
            let grant = grant?;
            let seat = self.gateway.dataplane.offer(self.id, &grant).await?;
            Ok(Pass(grant, seat))
        };
        seated.await.map_err(|refusal: Refusal| {
            refusal.record();
            self.obstacle = (!matches!(refusal, Refusal::Denied(_))).then(|| refusal.text());
            refusal.text()
        })
    }
}
