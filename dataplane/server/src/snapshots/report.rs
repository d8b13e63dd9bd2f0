//! Counts and logs how a job ended.

use std::time::Duration;

use larder_link::logging::Limiter;
use larder_link::metrics::ServerFigures;

use super::{Error, Job, Order, Snapshots, Work};

/// A tenant can start jobs as fast as it likes. Those that end well must not hide the others.
static SUCCESSES: Limiter = Limiter::new();
static FAILURES: Limiter = Limiter::new();

/// Over all tenants. A tenant's own bounds are no trouble of the operator's, and do not count.
#[derive(Default)]
pub struct Totals {
    saves: u64,
    save_failures: u64,
    load_failures: u64,
    /// Why the latest save failed.
    problem: Option<String>,
}

impl Snapshots {
    /// Gives the reason why the latest save failed, if it did.
    pub fn fill_in(&self, figures: &mut ServerFigures) -> Option<String> {
        let totals = self.totals.lock();
        figures.snapshot_saves = totals.saves;
        figures.snapshot_failures = totals.save_failures;
        figures.snapshot_load_failures = totals.load_failures;
        totals.problem.clone()
    }

    pub(super) fn record(
        &self,
        order: &Order,
        job: &Job,
        outcome: &Result<(), Error>,
        took: Duration,
    ) {
        let (subject, report) = (order.subject(), job.progress.report());
        let damage = job.require_sound().err();
        let error = outcome.as_ref().err().or(damage.as_ref());
        let (done, failed) = match order.work {
            _ if matches!(error, Some(Error::Cancelled | Error::NoSnapshot(_))) => return,
            Work::Save { .. } => {
                subject.snapshots.count_save(error.is_none(), took);
                self.totals.lock().count_save(error);
                ("saved a snapshot", "cannot save a snapshot; the last one stays")
            }
            // It has said why it left the file alone.
            Work::WarmUp if error.is_none() && report.bytes == 0 => return,
            Work::Load { .. } | Work::WarmUp => {
                subject.snapshots.count_load(error.is_none(), report);
                self.totals.lock().load_failures += u64::from(error.is_some());
                ("loaded a snapshot", "cannot load all of a snapshot")
            }
            Work::Verify => ("verified a snapshot", "a snapshot failed its verification"),
            Work::Upload(_) => ("received a snapshot", "refused an uploaded snapshot"),
        };
        let limiter = if error.is_some() { &FAILURES } else { &SUCCESSES };
        let is_once = matches!(order.work, Work::WarmUp);
        let Some(suppressed) = (if is_once { Some(0) } else { limiter.admit() }) else { return };
        let path = self.shelf(&order.owner).path(&order.name);
        let (tenant, file) = (&subject.desired().name, path.display());
        match error {
            Some(error) => tracing::error!(tenant, %file, %error, suppressed, "{failed}"),
            None => tracing::info!(
                tenant,
                name = %order.name,
                items = report.items,
                bytes = report.bytes,
                expired = report.expired,
                skipped = report.skipped,
                ?took,
                suppressed,
                "{done}"
            ),
        }
    }
}

impl Totals {
    fn count_save(&mut self, error: Option<&Error>) {
        match error {
            None => (self.saves, self.problem) = (self.saves + 1, None),
            Some(Error::TooMany(_) | Error::TooLarge(_)) => {}
            Some(error) => {
                self.save_failures += 1;
                self.problem = Some(error.to_string());
            }
        }
    }
}
