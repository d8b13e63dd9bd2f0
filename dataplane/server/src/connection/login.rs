//! A connection's tie to its tenant: made by a login, checked again at every change, moved by another login.

use std::sync::Arc;
use std::time::Instant;

use larder_io::Driver;
use larder_link::handoff::Grant;
use larder_link::ids::UnixMillis;

use super::{Connection, Ending, Wait};
use crate::refusal::Refusal;
use crate::session::Login;
use crate::tenant::Tenant;
use crate::worker::Context;

impl Connection {
    /// Checks the login if its tenant has changed. That comes before any request is served.
    #[inline]
    pub fn review_login<D>(&mut self, cx: &mut Context<D>) {
        if self.reviewed != cx.lanes[self.lane].reviews {
            self.check_login(UnixMillis::now(), cx);
        }
    }

    /// Ends the connection if its login no longer holds, and lets it see a new quota.
    pub(super) fn check_login<D>(&mut self, now: UnixMillis, cx: &mut Context<D>) {
        self.stop_waiting(cx);
        let resident = &mut cx.lanes[self.lane];
        self.reviewed = resident.reviews;
        match resident.tenant.check(&self.grant, now) {
            Ok(()) if self.client.is_surplus() => {
                self.dismiss(Ending::Refused(Refusal::TenantFull), cx);
            }
            Ok(()) => resident.watch_expiry(&self.grant),
            Err(refusal) => self.dismiss(Ending::Refused(refusal), cx),
        }
    }

    pub(super) fn start_login<D: Driver>(&mut self, login: Login, cx: &mut Context<D>) {
        let (asked, address) = (cx.now, cx.address(self.wire.socket));
        self.wait = Wait::Login { asked };
        if let Err(error) =
            cx.shared.logins.ask(login, self.grant.tenant, &self.client, address, asked)
        {
            self.finish_login(asked, Err(error.to_string()), cx);
        }
    }

    /// Takes the answer to the question put at `asked`, if it is still waited for.
    pub fn finish_login<D: Driver>(
        &mut self,
        asked: Instant,
        result: Result<(Arc<Tenant>, Grant), String>,
        cx: &mut Context<D>,
    ) {
        if self.wait != (Wait::Login { asked }) {
            return;
        }
        let seated = result.and_then(|(tenant, grant)| {
            if grant.tenant != self.grant.tenant {
                tenant.clients.add(&self.client).map_err(Refusal::at_login)?;
            }
            Ok((tenant, grant))
        });
        match seated {
            Ok((tenant, grant)) => {
                if grant.tenant != self.grant.tenant {
                    self.leave_tenant(cx);
                    self.lane = cx.join(self.wire.socket, tenant);
                    self.count_login(cx);
                }
                (self.grant, self.login) = (grant, Some(Ok(())));
            }
            Err(error) => {
                self.wrong_logins += u32::from(error.starts_with("WRONGPASS"));
                if self.wrong_logins >= cx.limits().login_attempts {
                    return self.dismiss(Ending::Logins(error), cx);
                }
                self.login = Some(Err(error));
            }
        }
        self.enqueue(cx);
        self.check_login(UnixMillis::now(), cx);
    }

    /// Shows a new connection to the tenant whose lane it has joined, or ends it for lack of room.
    pub(super) fn register<D>(&mut self, cx: &mut Context<D>) {
        match cx.lanes[self.lane].tenant.clients.add(&self.client) {
            Ok(()) => self.count_login(cx),
            Err(refusal) => self.ending = Some(Ending::Refused(refusal)),
        }
    }

    fn count_login<D>(&self, cx: &Context<D>) {
        cx.lanes[self.lane].tenant.meter(cx.index).connections.add(1);
        self.debug(cx, format_args!("connection logged in"));
    }

    pub(super) fn leave_tenant<D>(&mut self, cx: &mut Context<D>) {
        self.stop_waiting(cx);
        self.claim_room(0, cx);
        self.count_gathered(0, cx);
        cx.lanes[self.lane].tenant.clients.remove(&self.client);
        cx.leave(self.wire.socket, self.lane);
    }
}
