//! `POST /@save` and `POST /@load`.

use std::sync::Arc;

use larder_link::snapshots::{Failure, FailureKind, Name};
use larder_protocol::http::{Problem, Response, Status};

use super::actions::Request;
use crate::session::{Stop, Turn};
use crate::snapshots::{Job, Verb, blame};
use crate::tenant::Blame;

impl Request {
    /// Starts the job, and writes the response once that has ended. It is called again until then.
    pub fn answer_after_job(&mut self, verb: Verb, turn: &mut Turn) -> Result<(), Stop> {
        if self.job.is_none() && turn.tenant.pause.holds(matches!(verb, Verb::Load)) {
            return Err(Stop::Paused);
        }
        let name = self.routed.snapshot.name.as_deref().map(Name::from_bytes).transpose();
        let outcome = match name {
            Ok(name) => match self.job(verb, name, turn) {
                Ok(job) => job.verdict().ok_or(Stop::Await)?,
                Err(failure) => Err(failure),
            }
            .map_err(|failure| (status(&failure), blame(&failure), failure.message)),
            Err(error) => Err((Status::BAD_REQUEST, Blame::Client, error.to_string())),
        };
        let response = match &outcome {
            Ok(()) => Response::DONE,
            Err((status, blame, words)) => {
                turn.tenant.count_error(*blame);
                Problem::new(*status, words).into()
            }
        };
        response.write(turn.output.buffer(), self.manner);
        Ok(())
    }

    fn job(&mut self, verb: Verb, name: Option<Name>, turn: &Turn) -> Result<&Arc<Job>, Failure> {
        let fast = self.routed.snapshot.fast;
        let start = || verb.start(turn.server, turn.tenant, name, fast, Some(turn.client));
        let job = self.job.take().map_or_else(start, Ok)?;
        Ok(self.job.insert(job))
    }
}

fn status(failure: &Failure) -> Status {
    match failure.kind {
        FailureKind::NotFound => Status::NOT_FOUND,
        FailureKind::Busy => Status::CONFLICT,
        FailureKind::Invalid => Status::UNPROCESSABLE,
        FailureKind::Limit | FailureKind::Storage => Status::INSUFFICIENT_STORAGE,
        FailureKind::Unavailable => Status::UNAVAILABLE,
    }
}
