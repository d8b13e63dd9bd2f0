//! Starts the threads, hands them jobs, and adds up what they did.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use core_affinity::CoreId;
use larder_io::{Config, Driver, MioDriver};

use crate::worker::Worker;
use crate::{Error, Io, Job, Plan, Tally};

const WATCH_EVERY: Duration = Duration::from_millis(250);

/// Dropping it closes the connections. After an error it is of no more use.
pub struct Crew {
    plan: Arc<Plan>,
    members: Vec<Member>,
}

/// What a job has counted so far.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub elapsed: Duration,
    pub requests: u64,
    pub errors: u64,
}

/// What a thread shares with the crew while it works.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Gauges {
    pub requests: AtomicU64,
    pub errors: AtomicU64,
    pub stop: AtomicBool,
}

struct Member {
    jobs: Sender<(Job, Instant)>,
    tallies: Receiver<Tally>,
    gauges: Arc<Gauges>,
    thread: JoinHandle<Result<(), Error>>,
}

/// The thread's own ends.
struct Post {
    plan: Arc<Plan>,
    number: usize,
    jobs: Receiver<(Job, Instant)>,
    tallies: Sender<Tally>,
    gauges: Arc<Gauges>,
}

impl Crew {
    /// With no CPU in the plan, it takes the lowest, which a server's workers take last.
    pub fn start(mut plan: Plan) -> Result<Self, Error> {
        let allowed = core_affinity::get_core_ids().unwrap_or_default();
        let allowed = Vec::from_iter(allowed.into_iter().map(|core| core.id));
        if let Some(&cpu) = plan.cpus.iter().find(|cpu| !allowed.contains(cpu)) {
            return Err(Error::Cpu { cpu, allowed });
        } else if plan.cpus.is_empty() {
            plan.cpus.push(allowed.first().copied().unwrap_or(0));
        }
        plan.check()?;
        let mut crew = Self { plan: Arc::new(plan), members: Vec::new() };
        for number in 0..crew.plan.cpus.len() {
            crew.members.push(Member::start(Arc::clone(&crew.plan), number)?);
        }
        Ok(crew)
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// Calls `watch` a few times a second. Once that says false, this job and later ones end early.
    pub fn run(
        &mut self,
        job: Job,
        mut watch: impl FnMut(Progress) -> bool,
    ) -> Result<Tally, Error> {
        let (mut total, start) = (Tally::new(), Instant::now());
        for member in &self.members {
            // A thread that has ended is found below.
            let _ = member.jobs.send((job, start));
        }
        for number in 0..self.members.len() {
            total.add(loop {
                match self.members[number].tallies.recv_timeout(WATCH_EVERY) {
                    Ok(tally) => break tally,
                    Err(RecvTimeoutError::Disconnected) => {
                        let ended = self.members.swap_remove(number).thread.join();
                        return Err(ended.ok().and_then(Result::err).unwrap_or(Error::Crashed));
                    }
                    Err(RecvTimeoutError::Timeout) => {
                        let has_failed = self.members.iter().any(|it| it.thread.is_finished());
                        if !watch(self.progress(start)) || has_failed {
                            self.stop();
                        }
                    }
                }
            });
        }
        Ok(total)
    }

    fn progress(&self, start: Instant) -> Progress {
        let sum = |gauge: fn(&Gauges) -> &AtomicU64| {
            self.members.iter().map(|member| gauge(&member.gauges).load(Relaxed)).sum()
        };
        let (requests, errors) = (sum(|it| &it.requests), sum(|it| &it.errors));
        Progress { elapsed: start.elapsed(), requests, errors }
    }

    fn stop(&self) {
        self.members.iter().for_each(|member| member.gauges.stop.store(true, Relaxed));
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Member {
    fn start(plan: Arc<Plan>, number: usize) -> Result<Self, Error> {
        let ((jobs, their_jobs), (their_tallies, tallies)) = (mpsc::channel(), mpsc::channel());
        let gauges = Arc::<Gauges>::default();
        let post =
            Post { plan, number, jobs: their_jobs, tallies: their_tallies, gauges: gauges.clone() };
        let thread =
            thread::Builder::new().name(format!("load-{number}")).spawn(|| post.serve())?;
        Ok(Self { jobs, tallies, gauges, thread })
    }
}

impl Post {
    fn serve(self) -> Result<(), Error> {
        // The CPU is allowed, so this fails only on a system that cannot pin threads.
        core_affinity::set_for_current(CoreId { id: self.plan.cpus[self.number] });
        let Plan { io, timestamps, .. } = *self.plan;
        // Waiting for more replies to gather would count as latency.
        let config = Config { coalesce: false, timestamps, ..Config::default() };
        #[cfg(target_os = "linux")]
        if io != Io::Mio && !timestamps {
            match larder_io::UringDriver::new(&config) {
                Ok(driver) => return self.work(driver),
                Err(error) if io == Io::Uring => return Err(error.into()),
                Err(_) => {}
            }
        }
        if io == Io::Uring {
            return Err(larder_io::CreateError::Missing.into());
        }
        self.work(MioDriver::new(&config)?)
    }

    fn work(&self, driver: impl Driver) -> Result<(), Error> {
        let mut worker = Worker::new(driver, &self.plan, self.number, &self.gauges)?;
        for (job, start) in &self.jobs {
            // The jobs end when the crew has gone.
            let _ = self.tallies.send(worker.run(job, start)?);
        }
        Ok(())
    }
}
