//! One thread's connections, and the loop that keeps them busy.

use std::collections::VecDeque;
use std::iter::StepBy;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use larder_io::{Completion, Driver, RecvBuf, SocketId};

use crate::connection::Connection;
use crate::crew::Gauges;
use crate::pace::Pace;
use crate::requests::Requests;
use crate::target::Dialer;
use crate::{Error, Job, Login, Plan, Tally};

/// How long a thread that waits for replies may hear nothing.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);
/// The longest sleep, and so the time in which a stop is noticed.
const TICK: Duration = Duration::from_millis(50);
/// A sleep may overrun by a millisecond, which would count as latency. So this long before a batch
/// is due, the thread only polls.
const SPIN: Duration = Duration::from_millis(2);
/// The most connections that a thread opens at once, to begin with.
const HANDSHAKES: usize = 64;
/// A batch of the prefill fits one TLS record, since memcached may stall on a longer pipeline.
const PREFILL_BYTES: usize = 16 << 10;
/// More than a write takes beside its value.
const WRITE_OVERHEAD: usize = 64;

pub(crate) struct Worker<'a, D> {
    driver: D,
    plan: &'a Plan,
    thread: usize,
    gauges: &'a Gauges,
    dialer: Dialer<'a>,
    requests: Requests<'a>,
    /// By the index of the socket.
    clients: Vec<Option<Client<'a>>>,
    /// Those that wait for nothing, in the order of their turns.
    free: VecDeque<SocketId>,
    /// How many wait for the server.
    busy: usize,
    dialed: usize,
    scratch: Vec<u8>,
    tally: Tally,
}

struct Client<'a> {
    connection: Connection,
    login: Option<&'a Login>,
    to_prefill: StepBy<Range<u64>>,
    batch: Option<Batch>,
}

/// Requests that were sent together. A handshake that no login follows is a batch of none.
struct Batch {
    due: Instant,
    awaited: u64,
}

impl<'a, D: Driver> Worker<'a, D> {
    pub fn new(
        driver: D,
        plan: &'a Plan,
        thread: usize,
        gauges: &'a Gauges,
    ) -> Result<Self, Error> {
        Ok(Self {
            driver,
            plan,
            thread,
            gauges,
            dialer: Dialer::new(&plan.target, &plan.roots)?,
            requests: Requests::new(plan.target.protocol, &plan.workload)?,
            clients: Vec::new(),
            free: VecDeque::new(),
            busy: 0,
            dialed: 0,
            scratch: Vec::new(),
            tally: Tally::new(),
        })
    }

    pub fn run(&mut self, job: Job, start: Instant) -> Result<Tally, Error> {
        let pace = |timing, depth| Pace::new(timing, depth, start, self.thread, self.threads());
        let mut pace = match job {
            Job::Connect | Job::Prefill => None,
            Job::Requests(timing) => Some(pace(timing, self.plan.depth)),
            Job::Idle(timing) | Job::Logins(timing) => Some(pace(timing, 1)),
        };
        let (mut completions, mut heard) = (Vec::new(), start);
        loop {
            let (now, is_stopped) = (Instant::now(), self.gauges.stop.load(Relaxed));
            let wait = match &mut pace {
                Some(pace) => {
                    if is_stopped {
                        pace.cut(now);
                    }
                    self.keep_pace(job, pace, now)?
                }
                None if is_stopped => None,
                None => self.prepare(job, now).map(|()| None)?,
            };
            if self.busy == 0 && wait.is_none() {
                break;
            }
            self.driver.poll(Some(wait.unwrap_or(TICK).min(TICK)), &mut completions)?;
            let now = Instant::now();
            if self.busy == 0 || !completions.is_empty() {
                heard = now;
            } else if now - heard > PATIENCE {
                return Err(Error::Silent);
            }
            completions.drain(..).try_for_each(|completion| self.handle(job, completion, now))?;
            self.gauges.requests.store(self.tally.requests, Relaxed);
            self.gauges.errors.store(self.tally.errors, Relaxed);
        }
        self.tally.elapsed = start.elapsed();
        for (wait, requests) in pace.iter().flat_map(Pace::unsent) {
            self.tally.unsent += requests;
            self.tally.time(wait, requests);
        }
        Ok(std::mem::replace(&mut self.tally, Tally::new()))
    }

    fn threads(&self) -> usize {
        self.plan.cpus.len()
    }

    /// This thread's share of the connections.
    fn share(&self) -> usize {
        (self.plan.connections - self.thread).div_ceil(self.threads())
    }

    /// Starts what is due. Gives how long the thread may sleep, unless the time is up.
    fn keep_pace(
        &mut self,
        job: Job,
        pace: &mut Pace,
        now: Instant,
    ) -> Result<Option<Duration>, Error> {
        let left = pace.end().checked_duration_since(now).filter(|left| !left.is_zero());
        let room = if matches!(job, Job::Idle(_)) { 0 } else { self.share() };
        // A server that is far behind is not sent its backlog after the end.
        while self.busy < room && now < pace.end() + SPIN {
            let Some(due) = pace.take(Instant::now()) else {
                let until_due = pace.next(now).map(|due| (due - now).saturating_sub(SPIN));
                return Ok(left.map(|left| until_due.unwrap_or(left)));
            };
            match job {
                Job::Logins(_) => self.open(due)?,
                _ => self.send_batch(due)?,
            }
        }
        Ok(left)
    }

    /// Starts what it can of a job that has no timetable.
    fn prepare(&mut self, job: Job, now: Instant) -> Result<(), Error> {
        if matches!(job, Job::Prefill) {
            return (0..self.free.len()).try_for_each(|_| self.send_prefill(now));
        }
        while self.dialed < self.share() && self.busy < HANDSHAKES {
            self.open(now)?;
        }
        Ok(())
    }

    fn open(&mut self, due: Instant) -> Result<(), Error> {
        let number = self.thread + self.dialed * self.threads();
        self.dialed += 1;
        let (protocol, login) = (self.plan.target.protocol, self.plan.login_of(number));
        let (stream, tls) = self.dialer.dial()?;
        let socket = self.driver.adopt(stream.into())?;
        self.driver.start_receiving(socket);
        let mut connection = Connection::new(socket, tls, protocol);
        if let Some(login) = login {
            connection
                .write(&mut self.scratch, |out| out.extend(login.request(protocol).bytes()))?;
        }
        connection.flush(&mut self.driver)?;
        let waits = login.is_some() || connection.is_handshaking();
        let batch = waits.then_some(Batch { due, awaited: login.is_some().into() });
        match waits {
            true => self.busy += 1,
            false => self.free.push_back(socket),
        }
        self.clients.resize_with(self.clients.len().max(socket.index() + 1), || None);
        let to_prefill = self.plan.keys_of(number);
        self.clients[socket.index()] = Some(Client { connection, login, to_prefill, batch });
        Ok(())
    }

    fn send_batch(&mut self, due: Instant) -> Result<(), Error> {
        let depth = self.plan.depth;
        self.send(due, |requests, _, out| (0..depth).map(|_| requests.write_any(out)).count())
    }

    fn send_prefill(&mut self, now: Instant) -> Result<(), Error> {
        let depth = (PREFILL_BYTES / (self.plan.workload.sizes.largest() + WRITE_OVERHEAD)).max(1);
        self.send(now, |requests, keys, out| {
            keys.take(depth).map(|key| requests.write_set(key, out)).count()
        })
    }

    /// Has the next free connection send what `write` writes, which says how many requests that is.
    fn send(
        &mut self,
        due: Instant,
        write: impl FnOnce(&mut Requests, &mut StepBy<Range<u64>>, &mut Vec<u8>) -> usize,
    ) -> Result<(), Error> {
        let socket = self.free.pop_front().ok_or(Error::Closed)?;
        let client = find(&mut self.clients, socket).ok_or(Error::Closed)?;
        let mut awaited = 0;
        client.connection.write(&mut self.scratch, |out| {
            awaited = write(&mut self.requests, &mut client.to_prefill, out) as u64;
        })?;
        if awaited == 0 {
            self.free.push_back(socket);
            return Ok(());
        }
        client.batch = Some(Batch { due, awaited });
        self.busy += 1;
        client.connection.flush(&mut self.driver)
    }

    fn handle(&mut self, job: Job, completion: Completion, now: Instant) -> Result<(), Error> {
        match completion {
            Completion::Received { socket, data, .. } => self.receive(job, socket, &data, now),
            Completion::Sent { socket, buffer, result, .. } => {
                let Some(client) = find(&mut self.clients, socket) else { return Ok(()) };
                result.map_err(|_| Error::Closed)?;
                client.connection.sent(buffer);
                client.connection.flush(&mut self.driver)
            }
            Completion::Ended { socket, .. } if find(&mut self.clients, socket).is_some() => {
                Err(Error::Closed)
            }
            _ => Ok(()),
        }
    }

    fn receive(
        &mut self,
        job: Job,
        socket: SocketId,
        data: &RecvBuf,
        now: Instant,
    ) -> Result<(), Error> {
        let Some(client) = find(&mut self.clients, socket) else { return Ok(()) };
        let (tally, login) = (&mut self.tally, client.login);
        let before = tally.requests;
        let shown = |words: &str| login.map_or_else(|| words.into(), |login| login.censor(words));
        client.connection.receive(data, &mut |reply| tally.count(reply, shown))?;
        client.connection.flush(&mut self.driver)?;
        match (job, &tally.first_error, login) {
            (Job::Connect, Some(reason), Some(login)) => {
                return Err(Error::Refused { line: login.line, reason: reason.clone() });
            }
            (Job::Prefill, Some(reason), _) => return Err(Error::Prefill(reason.clone())),
            _ => {}
        }

        let answered = tally.requests - before;
        let Some(batch) = &mut client.batch else {
            return if answered == 0 { Ok(()) } else { Err(Error::Protocol) };
        };
        batch.awaited = batch.awaited.checked_sub(answered).ok_or(Error::Protocol)?;
        let stamped = arrival(data);
        tally.timestamped += stamped.map_or(0, |_| answered);
        tally.time(stamped.unwrap_or(now) - batch.due, answered);
        if batch.awaited > 0 || client.connection.is_handshaking() {
            return Ok(());
        }
        client.batch = None;
        self.busy -= 1;
        match self.clients[socket.index()].take_if(|_| matches!(job, Job::Logins(_))) {
            Some(client) => client.connection.close(&mut self.driver),
            None => self.free.push_back(socket),
        }
        Ok(())
    }
}

fn find<'c, 'a>(
    clients: &'c mut [Option<Client<'a>>],
    socket: SocketId,
) -> Option<&'c mut Client<'a>> {
    clients.get_mut(socket.index())?.as_mut().filter(|client| client.connection.socket == socket)
}

/// When the kernel received it, moved from the wall clock to the steady one.
fn arrival(data: &RecvBuf) -> Option<Instant> {
    let age = data.arrived()?.elapsed().ok()?;
    Instant::now().checked_sub(age)
}
