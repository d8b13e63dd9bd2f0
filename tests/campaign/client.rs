//! A client: one visit after another, each by a random protocol to a random tenant.

use std::io::{self, BufRead, BufReader, ErrorKind};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use rustls::crypto::aws_lc_rs;
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, Error};

use crate::connection::Connection;
use crate::ledger::Batch;
use crate::protocols::{Answer, HTTP, MEMCACHE_BINARY, MEMCACHE_TEXT, Op, Protocol, RESP, Request};
use crate::tenants::Tenant;
use crate::value::version_of;
use crate::workload;
use crate::world::World;

const RETRY: Duration = Duration::from_millis(50);

/// Ends the campaign when its client fails.
struct Alarm<'a>(&'a World);

impl Drop for Alarm<'_> {
    fn drop(&mut self) {
        self.0.end();
    }
}

pub fn run(world: &World, number: usize, mut random: Rng, pause: Duration) {
    let _alarm = Alarm(world);
    while !world.is_over() {
        let floor = world.floor.read().unwrap_or_else(|poisoned| poisoned.into_inner());
        let upsets = world.upsets();
        let mut is_in = false;
        let outcome = Visit::open(world, random.fork()).and_then(|mut visit| {
            is_in = true;
            visit.stay(number, pause)
        });
        drop(floor);
        let Err(error) = outcome else { continue };
        let timed_out = matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut);
        assert!(!timed_out || world.is_over(), "a hang: {error}");
        let tls = error.get_ref().and_then(|inner| inner.downcast_ref::<Error>());
        assert!(tls.is_none(), "TLS failed: {error}");
        assert!(!is_in || !world.is_quiet_since(upsets), "turned away for no reason: {error}");
        world.count(if is_in { "connections lost" } else { "logins failed" });
        thread::sleep(RETRY);
    }
}

struct Visit<'a> {
    world: &'a World,
    random: Rng,
    protocol: &'static dyn Protocol,
    connection: BufReader<Connection>,
    tenant: Arc<Tenant>,
    /// `None` with a client certificate.
    token: Option<String>,
}

impl<'a> Visit<'a> {
    fn open(world: &'a World, mut random: Rng) -> io::Result<Self> {
        let tenant = world.tenants.any(&mut random);
        let listeners = if random.u8(..3) == 0 { &world.plain } else { &world.tls };
        let (protocol, address) = match random.u8(..7) {
            0 => (MEMCACHE_TEXT, listeners.memcache),
            1 => (MEMCACHE_BINARY, listeners.memcache),
            2 => (HTTP, listeners.resp),
            _ => (RESP, listeners.resp),
        };
        let credentials = tenant.credentials();
        let mut token = Some(credentials.token);
        let tls = std::ptr::eq(listeners, &world.tls).then(|| {
            let mut provider = aws_lc_rs::default_provider();
            random.shuffle(&mut provider.cipher_suites);
            let config = ClientConfig::builder_with_provider(provider.into())
                .with_protocol_versions(&[if random.u8(..4) == 0 { &TLS12 } else { &TLS13 }])
                .unwrap()
                .with_root_certificates(world.roots.clone());
            if random.u8(..4) > 0 {
                return config.with_no_client_auth();
            }
            token = None;
            config.with_client_cert_resolver(credentials.certificate)
        });
        let connection = Connection::open(address, tls)?;
        let mut visit = Self { world, random, protocol, connection, tenant, token };
        visit.log_in()?;
        world.count(protocol.name());
        Ok(visit)
    }

    /// With a certificate it takes a request to learn whether the login has worked.
    fn log_in(&mut self) -> io::Result<()> {
        let Some(token) = &self.token else {
            let key = self.tenant.key(&mut self.random);
            return self.exchange(&[Request::One(Op::Get(key))]);
        };
        self.connection.get_mut().send(&self.protocol.login(token))?;
        let is_in = self.protocol.is_logged_in(&mut self.connection)?;
        if is_in { Ok(()) } else { Err(io::Error::other("the login was refused")) }
    }

    fn stay(&mut self, client: usize, pause: Duration) -> io::Result<()> {
        while !self.world.wants_clients_gone() {
            let is_resp = self.protocol.name() == RESP.name();
            let requests = workload::batch(&self.tenant, is_resp, &mut self.random);
            match self.random.u8(..100) {
                0..4 => return self.cut(&requests),
                4 => return Ok(()),
                5..8 => self.connection.get_mut().update_keys(),
                // Memcache's text protocol has no second login.
                8..11 if self.protocol.name() != MEMCACHE_TEXT.name() => {
                    self.tenant = self.world.tenants.any(&mut self.random);
                    self.token = Some(self.tenant.credentials().token);
                    if self.log_in().is_err() {
                        return Ok(());
                    }
                    self.world.count("changes of tenant");
                    continue;
                }
                _ => {}
            }
            self.exchange(&requests)?;
            self.world.note_served(client);
            thread::sleep(pause);
        }
        Ok(())
    }

    /// A refusal counts as an error, once the replies behind it have been judged too.
    fn exchange(&mut self, requests: &[Request]) -> io::Result<()> {
        let bytes = Vec::from_iter(requests.iter().map(|request| self.encode(request))).concat();
        let mut batch = self.begin(requests);
        self.connection.get_mut().send(&bytes)?;
        let mut outcome = Ok(());
        for request in requests {
            let answer = self.protocol.decode(request, &mut self.connection)?;
            outcome = outcome.and(self.judge(&mut batch, request, answer));
        }
        outcome
    }

    /// Hangs up in the middle of the requests, or of the replies.
    fn cut(&mut self, requests: &[Request]) -> io::Result<()> {
        let encoded = Vec::from_iter(requests.iter().map(|request| self.encode(request)));
        let (bytes, in_replies) = (encoded.concat(), self.random.u8(..3) == 0);
        let limit = if in_replies { usize::MAX } else { self.random.usize(..bytes.len()) };
        // The ledger does not hear of a request that is not whole, so none may ever show.
        let ends = encoded.iter().scan(0, |end, request| {
            *end += request.len();
            Some(*end)
        });
        self.begin(&requests[..ends.take_while(|end| *end <= limit).count()]);
        self.connection.get_mut().send_at_most(&bytes, limit)?;
        if in_replies {
            self.connection.fill_buf()?;
        }
        if self.random.bool() {
            self.connection.get_ref().be_rude();
        }
        self.world.count("cuts");
        Ok(())
    }

    fn encode(&self, request: &Request) -> Vec<u8> {
        self.protocol.encode(request, self.token.as_deref())
    }

    fn begin(&self, requests: &[Request]) -> Batch {
        let (mut batch, mut ledger) = (Batch::new(), self.tenant.ledger());
        for (key, version, value) in requests.iter().flat_map(Request::ops).filter_map(Op::write) {
            ledger.begin(&mut batch, key, version, value);
        }
        batch
    }

    fn judge(&self, batch: &mut Batch, request: &Request, answer: Answer) -> io::Result<()> {
        let (world, mut ledger) = (self.world, self.tenant.ledger());
        let place = || format!("{} over {}, {request:?}", self.tenant.name, self.protocol.name());
        let answers = match (request, answer) {
            // Another may be under way, or the disk full.
            (Request::Save, Err(_)) => return Ok(()),
            (Request::Save, Ok(_)) => {
                ledger.saved(batch.sent());
                world.count("saves");
                return Ok(());
            }
            (_, Err(words)) => {
                for (key, version, _) in request.ops().iter().filter_map(Op::write) {
                    ledger.refuse(key, version);
                }
                world.count("refusals");
                return Err(io::Error::other(format!("{}: {words}", place())));
            }
            (_, Ok(answers)) => answers,
        };
        let clock = world.clock.readings_since(batch.sent());
        let mut last_write = None;
        for (op, found) in request.ops().iter().zip(answers) {
            if let Some((key, version, _)) = op.write() {
                ledger.acknowledge(batch, key, version, &clock);
                last_write = Some((key, version));
                world.count("writes");
            } else if let Op::Get(key) = *op {
                let verdict = ledger.read(batch, key, &found, &clock);
                verdict.unwrap_or_else(|fault| panic!("{}: {key:?} has {fault}", place()));
                if let (Some((written, version)), Some(seen)) = (last_write, version_of(&found)) {
                    assert!(written != key || seen == version, "{}: it was not atomic", place());
                }
                world.count(if found.is_empty() { "misses" } else { "hits" });
            }
        }
        Ok(())
    }
}
