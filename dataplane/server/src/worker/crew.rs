//! Starts the workers' threads, all on one kind of driver.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::thread::JoinHandle;

use core_affinity::CoreId;
use larder_engine::internal::wake_promptly;
use larder_io::{Config, CreateError, Driver, MioDriver, Receive, TokioDriver, ZeroCopy};
use larder_link::settings::{self, IoDriver, ReceiveMode, Settings};

use super::Worker;
use crate::mailbox::Mailbox;
use crate::shared::Shared;
use crate::threads;

/// Pinned threads with their drivers. They wait for [`Crew::start`], and end if it is dropped first.
pub struct Crew {
    driver: &'static str,
    members: Vec<Member>,
}

struct Member {
    mailbox: Arc<Mailbox>,
    start: Sender<Arc<Shared>>,
    thread: JoinHandle<()>,
}

#[derive(Debug, thiserror::Error)]
pub enum CrewError {
    #[error("dataplane.io is uring, but {0}; set dataplane.io=auto to fall back to mio")]
    Uring(CreateError),
    #[error("cannot start a worker: {0}")]
    Portable(CreateError),
}

impl Crew {
    /// A worker for each of `cpus`. `None` leaves one unpinned.
    pub fn assemble(settings: &Settings, cpus: &[Option<usize>]) -> Result<Self, CrewError> {
        let config = config_of(settings);
        #[cfg(target_os = "linux")]
        let uring = || Self::with::<larder_io::UringDriver>(cpus, &config);
        #[cfg(not(target_os = "linux"))]
        let uring = || Err(CreateError::Missing);
        let mio = || Self::with::<MioDriver>(cpus, &config).map_err(CrewError::Portable);
        let asked = || "dataplane.io asks for it".to_owned();
        let (crew, reason) = match settings.dataplane.io {
            IoDriver::Uring => (uring().map_err(CrewError::Uring)?, asked()),
            IoDriver::Mio => (mio()?, asked()),
            IoDriver::Tokio => {
                (Self::with::<TokioDriver>(cpus, &config).map_err(CrewError::Portable)?, asked())
            }
            IoDriver::Auto => match uring() {
                Ok(crew) => (crew, "io_uring works here".to_owned()),
                Err(error) => (mio()?, error.to_string()),
            },
        };
        tracing::info!(driver = %crew.driver, reason, "chose the I/O driver");
        Ok(crew)
    }

    pub fn driver(&self) -> &'static str {
        self.driver
    }

    pub fn mailboxes(&self) -> Vec<Arc<Mailbox>> {
        let mailboxes = self.members.iter().map(|member| &member.mailbox);
        mailboxes.cloned().collect()
    }

    pub fn start(&self, shared: &Arc<Shared>) {
        for member in &self.members {
            let started = member.start.send(Arc::clone(shared));
            started.expect("a worker waits to be started");
        }
    }

    /// Waits until every worker has drained.
    pub fn join(self) {
        for member in self.members {
            // A panic has been reported, and has ended the process if that is Larder's own.
            let _ = member.thread.join();
        }
    }

    fn with<D: Driver>(cpus: &[Option<usize>], config: &Config) -> Result<Self, CreateError> {
        let members = (cpus.iter().enumerate())
            .map(|(index, &cpu)| Member::spawn::<D>(index, cpu, config.clone()));
        Ok(Self { driver: D::NAME, members: members.collect::<Result<_, _>>()? })
    }
}

fn config_of(Settings { dataplane, limits, .. }: &Settings) -> Config {
    Config {
        coalesce: dataplane.coalesce,
        receive: match dataplane.receive {
            ReceiveMode::Multishot => Receive::Multishot,
            ReceiveMode::Single => Receive::Single,
            ReceiveMode::Registered => Receive::Registered,
        },
        sqpoll: dataplane.sqpoll,
        zero_copy: match dataplane.zero_copy {
            settings::ZeroCopy::Off => ZeroCopy::Off,
            settings::ZeroCopy::Auto => ZeroCopy::Auto,
            settings::ZeroCopy::Always => ZeroCopy::Always,
        },
        zero_copy_patience: limits.stall_timeout,
        ..Config::default()
    }
}

impl Member {
    fn spawn<D: Driver>(
        index: usize,
        cpu: Option<usize>,
        config: Config,
    ) -> Result<Self, CreateError> {
        let (report, reported) = mpsc::channel();
        let (start, started) = mpsc::channel();
        let thread = threads::spawn(&format!("worker-{index}"), move || {
            // Before the driver is made, so that its memory is local to the CPU.
            if let Some(cpu) = cpu
                && !core_affinity::set_for_current(CoreId { id: cpu })
            {
                tracing::warn!(cpu, "cannot pin a worker; it runs on any CPU");
            }
            wake_promptly();
            let driver = match D::new(&config) {
                Ok(driver) => driver,
                Err(error) => return drop(report.send(Err(error))),
            };
            let (mailbox, arrivals) = Mailbox::new(driver.waker());
            drop(report.send(Ok(Arc::clone(&mailbox))));
            if let Ok(shared) = started.recv()
                && let Err(error) = Worker::new(index, driver, shared, mailbox, arrivals).run()
            {
                panic!("a worker's I/O driver failed: {error}");
            }
        })?;
        Ok(Self { mailbox: reported.recv().map_err(io::Error::other)??, start, thread })
    }
}
