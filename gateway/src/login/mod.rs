//! A connection until it has a tenant.
//!
//! The [`Lobby`] tells the protocol by the first bytes. That protocol's module then answers
//! requests until one has credentials, which it takes to the [`Desk`].

mod desk;
mod http;
mod memcache;
mod resp;

use std::{io, mem};

use larder_link::handoff::{Grant, Greeting, Port, Secret};
use larder_link::ids::ConnectionId;
use larder_link::source::Source;
use larder_protocol::Protocol;
use zeroize::Zeroizing;

use crate::Gateway;
use crate::client::Client;
use crate::dataplane::Seat;
use crate::refusal::Refusal;
use desk::Desk;

pub enum Outcome {
    Admitted(Admitted),
    Refused(Refusal),
    /// The stream cannot go on after this reply, which may be empty.
    Closing(Vec<u8>),
}

/// A login that the dataplane has agreed to serve. Its reply is the dataplane's to write.
pub struct Admitted {
    pub seat: Seat,
    pub grant: Grant,
    pub greeting: Greeting,
    /// What the client sent and has had no answer to, as far as it has been decrypted.
    pub pipelined: Secret,
}

pub struct Lobby<'a> {
    desk: Desk<'a>,
    input: Input,
    port: Port,
    protocol: Option<Protocol>,
}

impl<'a> Lobby<'a> {
    pub fn new(
        gateway: &'a Gateway,
        id: ConnectionId,
        source: Source,
        port: Port,
        client: &'a mut Client,
    ) -> Self {
        Self {
            desk: Desk::new(gateway, id, source, client),
            input: Input::default(),
            port,
            protocol: None,
        }
    }

    /// Answers requests until one logs in. If it is cancelled, no reply is left half written.
    pub async fn log_in(&mut self) -> io::Result<Outcome> {
        let Self { desk, input, port, .. } = self;
        // It does not wait for a request: a pool may keep a new connection idle.
        if let Some(pass) = desk.check_without_login().await {
            return desk.admit(pass, Greeting::None(*port), &[]).await;
        }
        let protocol = loop {
            match Protocol::sniff(*port == Port::Memcache, input.rest()) {
                Some(protocol) => break protocol,
                None if input.receive(desk.client).await? => {}
                None => return Ok(Outcome::Closing(Vec::new())),
            }
        };
        self.protocol = Some(protocol);
        match protocol {
            Protocol::Resp => resp::log_in(desk, input).await,
            Protocol::Http => http::log_in(desk, input).await,
            Protocol::Memcache(framing) => memcache::log_in(desk, input, framing).await,
        }
    }

    /// Logs the refusal that ends the connection, and words it for the client.
    pub fn turn_away(self, refusal: &Refusal) -> Vec<u8> {
        let words = match self.protocol {
            // Between requests HTTP closes in silence. This is how a health check's connection ends.
            Some(Protocol::Http) if self.input.rest().is_empty() => return Vec::new(),
            Some(protocol) => farewell(protocol, refusal),
            None => last_words(self.port, self.input.rest(), refusal),
        };
        refusal.record();
        words
    }
}

/// A refusal in the protocol that a client seems to speak, if it has sent `received`.
pub fn last_words(port: Port, received: &[u8], refusal: &Refusal) -> Vec<u8> {
    farewell(Protocol::guess(port == Port::Memcache, received), refusal)
}

fn farewell(protocol: Protocol, refusal: &Refusal) -> Vec<u8> {
    let mut words = Vec::new();
    protocol.farewell(&mut words, &refusal.text());
    words
}

/// What the client has sent. The parsers' limits bound it.
#[derive(Default)]
struct Input {
    bytes: Zeroizing<Vec<u8>>,
    consumed: usize,
}

impl Input {
    fn rest(&self) -> &[u8] {
        &self.bytes[self.consumed..]
    }

    fn consume(&mut self, len: usize) {
        self.consumed += len;
    }

    /// `false` means that the client has closed.
    async fn receive(&mut self, client: &mut Client) -> io::Result<bool> {
        self.bytes.drain(..mem::take(&mut self.consumed));
        client.receive(&mut self.bytes).await
    }
}
