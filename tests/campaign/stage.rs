//! The server, and what the schedule does to it.

use std::process::Command;
use std::sync::Arc;
use std::time::Instant;
use std::{fs, thread};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value as Json, json};

use crate::authority::Authority;
use crate::clock::Clock;
use crate::schedule::{Condition, Event, Step};
use crate::support::{Client, Larder, Port, Program, Reply, Role, freeze, wait_for, wait_until};
use crate::tenants::NAMES;
use crate::world::{Listeners, World};

/// Small enough that memory and disk both overflow. The model takes any snapshot to be loaded.
const SETTINGS: [&str; 5] = [
    "cache.memory=72MiB",
    "disk.size=32MiB",
    "disk.segment_size=2MiB",
    "disk.memtable_size=1MiB",
    "snapshot.max_age=off",
];

pub struct Stage {
    pub larder: Larder,
    world: Arc<World>,
    authority: Authority,
    _plain: [Port; 2],
    /// The processes that have no reason to end.
    survivors: Vec<Pid>,
    revoked: Vec<String>,
    /// Whether the dataplane is kept from writing its snapshots.
    cannot_save: bool,
}

impl Stage {
    pub fn set_up(settings: &[String]) -> (Self, Arc<World>) {
        let mut larder = Larder::prepare(&SETTINGS);
        let ports = [(); 2].map(|()| Port::reserve());
        let plain = Listeners { resp: ports[0].address, memcache: ports[1].address };
        let authority = Authority::new(larder.scratch().join("server.pem"));
        larder.settings.extend([
            format!("listen.plain_resp={}", plain.resp),
            format!("listen.plain_memcache={}", plain.memcache),
            format!("tls.certificate={}", authority.file.display()),
        ]);
        larder.settings.extend_from_slice(settings);
        let clock = Clock::new(larder.scratch());
        preload(&mut larder);
        larder.up();

        let tls = Listeners { resp: larder.resp_address(), memcache: larder.memcache_address() };
        let world = Arc::new(World::new(tls, plain, authority.roots(), clock));
        (0..NAMES.len()).for_each(|index| world.tenants.create(&larder.api(), index));
        let (survivors, revoked, cannot_save) = (larder.children(), Vec::new(), false);
        let stage = Self {
            larder,
            world: world.clone(),
            authority,
            _plain: ports,
            survivors,
            revoked,
            cannot_save,
        };
        (stage, world)
    }

    pub fn play(&mut self, step: Step) {
        match step {
            Step::Once(event) => self.cause(event),
            Step::During(condition, time, event) => {
                let lift = self.impose(condition);
                thread::sleep(time);
                event.into_iter().for_each(|event| self.cause(event));
                lift();
                self.cannot_save = false;
            }
            Step::Restart => {
                self.world.set_upset(true);
                self.stop();
                self.survivors.clear();
                self.larder.up();
            }
        }
        self.world.count("faults");
        self.recover();
    }

    /// With no fault in force, everything has to work again.
    fn recover(&mut self) {
        self.larder.wait_until_ready();
        self.world.wait_for_service(2);
        self.world.set_upset(false);
        let children = self.larder.children();
        assert!(self.survivors.iter().all(|pid| children.contains(pid)), "a process has died");
        self.survivors = children;
        for token in std::mem::take(&mut self.revoked) {
            let reply = self.connect().call(&["AUTH", &token]);
            assert!(reply.error().starts_with("WRONGPASS"), "{reply:?}");
        }
    }

    pub fn stop(&mut self) {
        wait_until("the latest certificate", || {
            self.connect().tls().conn.peer_certificates().unwrap()[0] == self.authority.latest
        });
        self.check_clock();
        self.larder.stop();
        assert!(!self.larder.logs().contains("panicked"), "a thread has panicked");
    }

    fn cause(&mut self, event: Event) {
        let (world, api) = (self.world.clone(), self.larder.api());
        match event {
            Event::Kill(role) => self.end(role, Signal::SIGKILL),
            Event::Terminate(role) => self.end(role, Signal::SIGTERM),
            Event::JumpClock(power) => world.clock.jump(power),
            Event::RenewCertificate => self.authority.renew(),
            Event::RotateCredentials(index) => {
                world.set_upset(true);
                self.revoked.push(world.tenants.get(index).credentials().token);
                world.tenants.get(index).rotate(&api);
            }
            Event::Recreate(index) => {
                world.set_upset(true);
                self.revoked.push(world.tenants.get(index).credentials().token);
                // A request that overlaps the deletion may find the tenant empty.
                world.tenants.get(index).ledger().begin_flush();
                api.delete(&world.tenants.get(index).path()).success();
                world.tenants.create(&api, index);
            }
            Event::Flush(index) => {
                let tenant = world.tenants.get(index);
                tenant.empty(|| {
                    let answer = api.post(&format!("{}/flush", tenant.path()), json!({}));
                    (answer.status != 503).then(|| answer.success())
                });
            }
            Event::Resize(index, fields) => {
                api.patch(&world.tenants.get(index).path(), fields.parse().unwrap()).success();
            }
            Event::ChangeBackend(index, backend, policy) => {
                world.set_upset(true);
                let tenant = world.tenants.get(index);
                let empties = api.get(&tenant.path()).text("backend") != backend;
                let fields = json!({ "backend": backend, "policy": policy });
                let path = format!("{}?confirm=true", tenant.path());
                let change = || Some(api.patch(&path, fields).success());
                if empties { tenant.empty(change) } else { drop(change()) }
            }
        }
    }

    /// Gives what lifts it again.
    fn impose(&mut self, condition: Condition) -> Box<dyn FnOnce()> {
        let (role, resource, limit) = match condition {
            Condition::Stopped(role) => {
                let pid = self.pid(role);
                freeze(pid);
                // It may have been killed meanwhile.
                return Box::new(move || _ = kill(pid, Signal::SIGCONT));
            }
            Condition::Quota(index, fields) => {
                self.world.set_upset(true);
                let (api, path) = (self.larder.api(), self.world.tenants.get(index).path());
                let mut fields: Json = fields.parse().unwrap();
                api.patch(&path, fields.clone()).success();
                fields.as_object_mut().unwrap().values_mut().for_each(|value| *value = Json::Null);
                return Box::new(move || _ = api.patch(&path, fields).success());
            }
            Condition::DiskFull(role, size) => (role, "fsize", size),
            Condition::OutOfDescriptors(role, count) => (role, "nofile", count),
        };
        if role == Role::Dataplane {
            self.world.set_upset(true);
            self.cannot_save = true;
        }
        let pid = self.pid(role);
        let before = prlimit(pid, &[&format!("--{resource}"), "--noheadings", "--output=SOFT"]);
        let before = before.expect("prlimit is installed");
        prlimit(pid, &[&format!("--{resource}={limit}:")]).unwrap();
        Box::new(move || _ = prlimit(pid, &[&format!("--{resource}={}:", before.trim())]))
    }

    fn end(&mut self, role: Role, signal: Signal) {
        let pid = self.pid(role);
        self.survivors.retain(|other| *other != pid);
        if role != Role::Dataplane {
            kill(pid, signal).unwrap();
            return wait_until("the process to end", || has_ended(pid));
        }
        self.world.set_upset(true);
        // The ledgers have to hear of the end before the next dataplane answers anything.
        let supervisor = self.larder.supervisor().pid();
        freeze(supervisor);
        kill(pid, signal).unwrap();
        wait_until("the dataplane to end", || has_ended(pid));
        for tenant in self.world.tenants.all() {
            if signal == Signal::SIGKILL {
                tenant.ledger().crash();
            } else if self.cannot_save {
                // It starts empty, unless the stop has to count as a crash.
                tenant.ledger().begin_flush();
                tenant.ledger().crash();
            }
        }
        kill(supervisor, Signal::SIGCONT).unwrap();
    }

    /// The model is only as good as its idea of the server's time.
    fn check_clock(&self) {
        let mut client = self.connect();
        let token = self.world.tenants.get(0).credentials().token;
        assert_eq!(client.call(&["AUTH", &token]), Reply::ok());
        let asked = Instant::now();
        let time = client.call(&["TIME"]);
        let [seconds, micros] = [0, 1].map(|at| time.elements()[at].text().parse::<i64>().unwrap());
        assert!(self.world.clock.readings_since(asked).contains(&(seconds * 1000 + micros / 1000)));
    }

    fn connect(&self) -> Client {
        let config = Client::trusting(self.world.roots.clone());
        Client::connect(self.larder.resp_address(), config).unwrap()
    }

    fn pid(&self, role: Role) -> Pid {
        wait_for("the process", || self.larder.pid(role))
    }
}

fn preload(larder: &mut Larder) {
    let library = larder.scratch().join("preload.so");
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/campaign/preload.c");
    let flags = ["-shared", "-fPIC", "-O2", "-Wall", "-Werror", source, "-o"];
    Program::new("cc").args(&flags).args(&[library.to_str().unwrap()]).output();
    let folder = larder.scratch().into();
    larder.variables.extend([("LD_PRELOAD", library.into()), ("CAMPAIGN_FOLDER", folder)]);
}

/// It is gone, or a zombie with no other thread left.
fn has_ended(pid: Pid) -> bool {
    let Ok(status) = fs::read_to_string(format!("/proc/{pid}/status")) else { return true };
    status.contains("State:\tZ") && status.contains("Threads:\t1\n")
}

/// `None` if the process has ended.
fn prlimit(pid: Pid, arguments: &[&str]) -> Option<String> {
    let output =
        Command::new("prlimit").arg(format!("--pid={pid}")).args(arguments).output().ok()?;
    output.status.success().then(|| String::from_utf8(output.stdout).unwrap())
}
