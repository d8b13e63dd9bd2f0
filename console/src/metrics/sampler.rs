//! Samples the processes as each second ends, and saves the history as each minute does.

use std::sync::Arc;
use std::time::Duration;

use larder_link::control::Status;
use larder_link::ids::{TenantId, UnixMillis};
use larder_link::metrics::ProcessFigures;
use tokio::time::{sleep, timeout};

use super::warnings::is_recent;
use super::{Metrics, advice, last_second};
use crate::console::Console;

/// A process that takes longer is shown as down. The next sample makes up for the lost one.
const PATIENCE: Duration = Duration::from_millis(900);
/// Seconds between two looks at the curve of a tenant that evicts. One is looked at in a round.
const ADVISE_EVERY: u64 = 10;

/// Returns after [`Metrics::stop`], once the history is saved.
pub async fn keep_sampling(console: Arc<Console>) {
    let metrics = &console.metrics;
    let sampling = async {
        loop {
            round(&console).await;
            advise(&console).await;
            sleep(until_next(1000)).await;
        }
    };
    let saving = async {
        loop {
            metrics.history.save(metrics.desired().ids(), last_second(), false).await;
            // Between two rounds, and after the one that closes the minute's rows.
            sleep(until_next(60_000) + Duration::from_millis(1500)).await;
        }
    };
    let mut rounds = metrics.rounds();
    tokio::select! {
        _ = sampling => {}
        _ = saving => {}
        _ = rounds.wait_for(|goes_on| !goes_on) => {}
    }
    metrics.history.save(metrics.desired().ids(), last_second(), true).await;
    metrics.history.close().await;
}

/// Asks again after a process that was not up, so that one that has just become ready is not shown
/// as down for the rest of the second. The counts wait for their round.
pub async fn recheck(Console { metrics, peers, .. }: &Console) {
    let (mark, are_up) = {
        let present = metrics.present.lock();
        let dataplane = present.dataplane.sample.as_ref().map(|it| &it.status);
        let gateway = present.gateway.sample.as_ref().map(|it| &it.status);
        let is_up = |status: Result<&Status, _>| status.is_ok_and(|it| it.not_ready.is_none());
        (present.mark(), is_up(dataplane) && is_up(gateway))
    };
    if are_up {
        return;
    }
    let (dataplane, gateway) =
        tokio::join!(in_time(peers.sample(mark)), in_time(peers.gateway_sample()));
    let mut present = metrics.present.lock();
    if let Ok(sample) = dataplane {
        present.dataplane.update(Ok(sample), |sample| sample.process);
    }
    if let Ok(sample) = gateway {
        present.take_gateway(last_second(), Ok(sample));
    }
}

/// The time until the system's clock has just passed a multiple of `millis`.
fn until_next(millis: u64) -> Duration {
    Duration::from_millis(millis - UnixMillis::now().0 % millis + 2)
}

async fn round(console: &Console) {
    let Console { metrics, peers, .. } = console;
    let (time, mark) = (last_second(), metrics.present.lock().mark());
    let (dataplane, gateway) =
        tokio::join!(in_time(peers.sample(mark)), in_time(peers.gateway_sample()));
    let (desired, mut present) = (metrics.desired(), metrics.present.lock());
    present.take_dataplane(time, dataplane);
    present.take_gateway(time, gateway);
    present.console.update(Ok(()), |()| ProcessFigures::measure(metrics.started));
    if present.tenants.len() > desired.tenants().len() {
        let ids = desired.ids();
        present.tenants.retain(|id, _| ids.contains(id));
    }
    let points = desired.tenants().map(|tenant| (tenant.id, present.point(tenant.id)));
    metrics.history.record(time, present.span, points);
    metrics.rounds.send_modify(|_| {});
}

async fn in_time<T, E: ToString>(asking: impl Future<Output = Result<T, E>>) -> Result<T, String> {
    match timeout(PATIENCE, asking).await {
        Ok(answer) => answer.map_err(|error| error.to_string()),
        Err(_) => Err("it does not answer".into()),
    }
}

async fn advise(console: &Console) {
    let Some(id) = next_to_advise(&console.metrics) else { return };
    let curve = timeout(PATIENCE / 4, console.peers.curve(id)).await;
    if let (Ok(Ok(curve)), Some(now)) = (curve, console.metrics.present.lock().tenants.get_mut(&id))
    {
        now.advice = advice::if_much_to_gain(&curve, now.totals.figures.memory_bytes);
    }
}

fn next_to_advise(metrics: &Metrics) -> Option<TenantId> {
    let mut present = metrics.present.lock();
    let time = present.time;
    let evicting = present.tenants.iter_mut().filter(|(_, now)| is_recent(now.evicted_at, time));
    let (id, now) = evicting.min_by_key(|(_, now)| now.advised_at)?;
    let is_due = now.advised_at.is_none_or(|at| at.abs_diff(time) >= ADVISE_EVERY);
    is_due.then(|| {
        now.advised_at = Some(time);
        *id
    })
}
