//! Tells systemd that this process is ready, alive, or stopping.

use std::time::Duration;

use sd_notify::NotifyState;

use crate::logging::Limiter;

/// Pings in each `WatchdogSec=`, so that a late one does no harm.
const PINGS_PER_TIMEOUT: u32 = 4;
/// The time to close files and end, beyond what the settings allow for a stop.
const STOP_MARGIN: Duration = Duration::from_secs(60);

pub fn ready() {
    send(&[NotifyState::Ready]);
}

/// Asks not to be killed during the `work` that the settings allow.
pub fn stopping(work: Duration) {
    let micros = u64::try_from(work.saturating_add(STOP_MARGIN).as_micros()).unwrap_or(u64::MAX);
    // The crate's own variant for this holds only 71 minutes.
    send(&[NotifyState::Stopping, NotifyState::Custom(&format!("EXTEND_TIMEOUT_USEC={micros}"))]);
}

/// How often to call [`alive`], if there is a watchdog.
pub fn ping_period() -> Option<Duration> {
    sd_notify::watchdog_enabled().map(|timeout| timeout / PINGS_PER_TIMEOUT)
}

pub fn alive() {
    send(&[NotifyState::Watchdog]);
}

/// Says that the process is ready, and then pings for as long as its runtime runs tasks.
/// In a runtime of one thread, whatever stalls the clients stalls the pings.
pub fn ready_while_runtime_turns() {
    ready();
    if let Some(period) = ping_period() {
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(period).await;
                alive();
            }
        });
    }
}

fn send(states: &[NotifyState<'_>]) {
    static FAILURES: Limiter = Limiter::new();
    if let Err(error) = sd_notify::notify(states)
        && let Some(suppressed) = FAILURES.admit()
    {
        tracing::warn!(%error, suppressed, "cannot notify systemd");
    }
}
