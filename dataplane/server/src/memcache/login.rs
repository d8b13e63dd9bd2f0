//! Logins on a connection that is being served. Only the gateway can judge them.

use larder_link::token::Token;
use larder_protocol::memcache::{Answer, Fault, Op, Request};
use larder_protocol::resp::login::{Credentials, WRONGPASS};

use super::{Outcome, answer};
use crate::job::{Halt, Job};
use crate::session::Stop;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// It has its tenant without a login, and has asked nothing of it yet.
    New,
    In,
    /// A login failed. What follows it was not meant for the tenant before.
    Out,
}

pub struct Login {
    pub standing: Standing,
    /// The gateway's, for the request at the start of the input.
    pub verdict: Option<Result<(), String>>,
}

impl Login {
    /// Deals with a request that is a login, or has to wait for one. `None` for any other.
    #[inline]
    pub fn intercept(&mut self, job: &mut Job, request: &Request) -> Option<Outcome> {
        if self.standing == Standing::In && request.op != Op::Login {
            return None;
        }
        // Where a `set` may be meant as it stands, only `user token` makes it a login.
        let is_meant = |credentials: &Credentials| {
            self.standing == Standing::Out
                || request.op == Op::Login
                || (credentials.user.is_some() && Token::parse(credentials.secret).is_ok())
        };
        match request.credentials().filter(is_meant) {
            Some(credentials) => Some(self.log_in(job, request, credentials)),
            None if request.public_answer().is_some() => None,
            None if self.standing == Standing::Out => {
                Some(answer(job, request, Answer::Fault(Fault::NotLoggedIn)))
            }
            None => {
                self.standing = Standing::In;
                None
            }
        }
    }

    /// The first time, this suspends the request. It runs again with the gateway's verdict.
    fn log_in(&mut self, job: &mut Job, request: &Request, credentials: Credentials) -> Outcome {
        let verdict = match self.verdict.take() {
            Some(verdict) => verdict,
            None if request.value.len() > job.server.settings.limits.max_login_command => {
                Err(WRONGPASS.to_owned())
            }
            None => return Err(Halt::Suspended(Stop::login(credentials))),
        };
        self.standing = if verdict.is_ok() { Standing::In } else { Standing::Out };
        answer(job, request, verdict.as_ref().err().map_or(Answer::Done(0), |e| Answer::Refused(e)))
    }
}
