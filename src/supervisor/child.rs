//! One role under supervision: started, restarted and stopped.

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::{ExitStatus, Stdio};
use std::time::{Duration, Instant};

use larder_link::folder::{Role, StateFolder};
use larder_link::settings::Settings;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tokio::io::AsyncWriteExt;
use tokio::process::{Child, Command};
use tokio::time::{sleep, timeout};

use super::backoff::Backoff;

/// A first run that reports an error this soon has failed to start, and would fail again.
const START_UP: Duration = Duration::from_secs(15);
/// The exit code of a process that has reported an error. A panic gives another.
const REPORTED_ERROR: i32 = 1;

/// How long after SIGTERM a child is killed: its drain, its snapshots, and some time to exit.
pub fn stop_deadline(role: Role, settings: &Settings) -> Duration {
    let saves = role == Role::Dataplane && settings.snapshot.on_exit;
    let saving = if saves { settings.snapshot.exit_timeout } else { Duration::ZERO };
    settings.shutdown.drain_timeout + saving + Duration::from_secs(3)
}

pub struct Supervised<'a> {
    role: Role,
    settings: &'a Settings,
    folder: &'a StateFolder,
    process: Option<Child>,
}

impl<'a> Supervised<'a> {
    pub fn new(role: Role, settings: &'a Settings, folder: &'a StateFolder) -> Self {
        Self { role, settings, folder, process: None }
    }

    /// Runs the role again whenever it ends. Returns only if it cannot start at all, with
    /// the reason logged. Cancelling this leaves the process to [`Self::stop`].
    ///
    /// A later failure never gives up: that would empty the cache over, say, a console's trouble.
    pub async fn keep_running(&mut self) {
        let role = self.role;
        let mut backoff = Backoff::default();
        let mut first_run = true;
        loop {
            let started = Instant::now();
            let ending = self.run_once().await;
            let lifetime = started.elapsed();
            let status = ending.as_ref().ok();
            let killed =
                status.is_some_and(|status| status.signal() == Some(Signal::SIGKILL as i32));
            let delay = backoff.after(lifetime, killed);
            match ending {
                Ok(status)
                    if first_run
                        && lifetime < START_UP
                        && status.code() == Some(REPORTED_ERROR) =>
                {
                    return;
                }
                Ok(status) => tracing::warn!(?delay, "the {role} ended ({status}); restarting it"),
                Err(error) => {
                    tracing::error!("cannot run the {role}: {error}");
                    if first_run {
                        return;
                    }
                }
            }
            first_run = false;
            sleep(delay).await;
        }
    }

    /// Asks the process to drain and waits for its end. False if it had to be killed.
    pub async fn stop(&mut self) -> bool {
        // Only a process that has not been reaped has an id, so the id is still its own.
        let Some((pid, process)) =
            self.process.as_mut().and_then(|process| Some((process.id()?, process)))
        else {
            return true;
        };
        let _ = kill(Pid::from_raw(pid.cast_signed()), Signal::SIGTERM);
        let deadline = stop_deadline(self.role, self.settings);
        if timeout(deadline, process.wait()).await.is_ok() {
            tracing::debug!("the {} has stopped", self.role);
            return true;
        }
        tracing::warn!("the {} did not stop within {deadline:?}; killing it", self.role);
        let _ = process.kill().await;
        false
    }

    async fn run_once(&mut self) -> io::Result<ExitStatus> {
        let choices = serde_json::to_vec(self.settings.choices())?;
        let process = self.process.insert(self.command()?.spawn()?);
        tracing::debug!(pid = process.id(), "started the {}", self.role);
        if let Some(mut stdin) = process.stdin.take() {
            // This fails only if the child has died, and then its status says more.
            let _ = stdin.write_all(&choices).await;
        }
        process.wait().await
    }

    fn command(&self) -> io::Result<Command> {
        let mut command = match cfg!(target_os = "linux") {
            // This very build, even if an upgrade has replaced the file that it came from.
            true => Command::new("/proc/self/exe"),
            false => Command::new(std::env::current_exe()?),
        };
        command
            .arg0(std::env::args_os().next().unwrap_or_else(|| "larder".into()))
            .arg(self.role.name())
            .arg("--dir")
            .arg(self.folder.root())
            .args(["--supervisor", &std::process::id().to_string()])
            // One child's readiness is not the server's.
            .env_remove("NOTIFY_SOCKET")
            .stdin(Stdio::piped())
            // Ctrl-C then reaches the supervisor alone, which stops the children in order.
            .process_group(0);
        Ok(command)
    }
}
