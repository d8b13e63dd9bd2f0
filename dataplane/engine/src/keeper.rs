//! The background thread: it does for every tenant what nobody is waiting for.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::access::Local;
use crate::curve;
use crate::engine::Core;
use crate::memory::heap;

/// How long it sleeps with nothing to do, and so how late an expired item's memory may come back.
const IDLE: Duration = Duration::from_millis(100);
/// How long it sleeps while something waits for readers to move on.
const WAITING: Duration = Duration::from_millis(10);
/// Free memory that was not needed for this long goes back to the system.
const UNNEEDED: Duration = Duration::from_secs(2);
/// How many steps one tenant gets before it is the next one's turn.
const STEPS: usize = 16;

/// Ends the thread when it is dropped.
pub(crate) struct Keeper {
    thread: Option<JoinHandle<()>>,
    stop: Arc<AtomicBool>,
    core: Arc<Core>,
}

#[derive(Default)]
pub(crate) struct Outlook {
    pub(crate) has_more: bool,
    is_waiting: bool,
}

impl Keeper {
    pub(crate) fn start(core: &Arc<Core>) -> io::Result<Self> {
        let stop = Arc::new(AtomicBool::new(false));
        let (its_core, its_stop) = (core.clone(), stop.clone());
        let thread = thread::Builder::new().name("larder-keeper".into());
        let thread = thread.spawn(move || run(&its_core, &its_stop))?;
        core.memory.pool.set_keeper(thread.thread().clone());
        core.memory.dustbin.set_open(true);
        Ok(Self { thread: Some(thread), stop, core: core.clone() })
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Release);
        self.core.memory.pool.wake_keeper();
        // A callback that runs on the thread may be what drops the engine.
        let other = self.thread.take().filter(|it| it.thread().id() != thread::current().id());
        let _ = other.map(JoinHandle::join);
        self.core.memory.dustbin.set_open(false);
    }
}

fn run(core: &Arc<Core>, stop: &AtomicBool) {
    let (pool, mut local) = (&core.memory.pool, Local::new(core.clone()));
    let (mut counted, mut expected) = (Instant::now(), Instant::now());
    let mut division = Instant::now();
    while !stop.load(Ordering::Acquire) {
        pool.commit_ahead();
        let outlook = round(core, &mut local);
        if expected.elapsed() >= IDLE {
            // A large write that still waits says so again.
            core.memory.meter.want_nothing();
            core.tenants.read().iter().for_each(|tenant| tenant.0.account.meter.want_nothing());
            // Only one, since requests for that page, and trims, wait while it is copied.
            pool.join_page();
            expected = Instant::now();
        }
        if Instant::now() >= division {
            let started = Instant::now();
            curve::divide(core);
            // With many tenants it is slow, and is then done more rarely.
            division = started + IDLE.max(started.elapsed() * 500).min(UNNEEDED * 5);
        }
        if counted.elapsed() >= UNNEEDED {
            pool.trim_idle(core.memory.room());
            heap::trim(true);
            counted = Instant::now();
        }
        if !outlook.has_more {
            thread::park_timeout(if outlook.is_waiting { WAITING } else { IDLE });
        }
    }
}

/// Gives each tenant a turn.
pub(crate) fn round(core: &Core, local: &mut Local) -> Outlook {
    let mut outlook = Outlook::default();
    core.reckon_kept_free();
    curve::update(core);
    for number in 0.. {
        let Some(tenant) = core.tenants.read().get(number).cloned() else { break };
        if tenant.0.account.meter.used() == 0 {
            continue;
        }
        let turn = core.housekeeping.lock();
        let mut step = || local.enter(&tenant, None).map(|mut access| access.tidy());
        match (0..STEPS).map(|_| step()).find(|&more| more != Some(true)) {
            None => outlook.has_more = true,
            Some(None) => outlook.is_waiting = true,
            Some(Some(_)) => outlook.is_waiting |= tenant.0.account.meter.leaving() != 0,
        }
        drop(turn);
        if let Some(listener) = &tenant.0.listener {
            listener.settle();
        }
    }
    core.memory.dustbin.empty();
    if core.tenants.read().iter().any(|tenant| tenant.is_forgotten()) {
        let gone: Vec<_> = core.tenants.write().extract_if(.., |it| it.is_forgotten()).collect();
        drop(gone);
    }
    outlook
}
