//! A connection's socket and its TLS: plaintext comes out of `input`, and replies go into `output`.

mod input;
mod output;

use larder_io::{Driver, Loan, SocketId};
use larder_link::handoff::TlsState;
use larder_link::logging::Limiter;

use crate::tls::{self, RecordLayer};
use input::Intake;

pub struct Wire {
    pub socket: SocketId,
    /// `None` on a plain listener.
    tls: Option<RecordLayer>,
    /// The start of a record whose end has not come.
    partial: Vec<u8>,
    intake: Intake,
    /// Sealed replies that wait for the send in flight, and the value that goes among them.
    unsent: Vec<u8>,
    loan: Option<Box<Loan>>,
    /// The length of the send in flight.
    sending: usize,
    /// The client's stream has ended.
    pub ended: bool,
    /// A send failed, and nothing more is sent.
    pub broken: bool,
}

impl Wire {
    pub fn new(socket: SocketId) -> Self {
        Self {
            socket,
            tls: None,
            partial: Vec::new(),
            intake: Intake::Paused,
            unsent: Vec::new(),
            loan: None,
            sending: 0,
            ended: false,
            broken: false,
        }
    }

    /// Goes on with the gateway's TLS. With a `driver`, the kernel is asked to do the sealing.
    pub fn secure(
        &mut self,
        state: &TlsState,
        driver: Option<&mut impl Driver>,
    ) -> Result<(), tls::Error> {
        static REFUSALS: Limiter = Limiter::new();
        let tls = self.tls.insert(RecordLayer::new(state)?);
        if let Some(socket) = driver.and_then(|driver| driver.descriptor(self.socket))
            && let Err(error) = tls.offload(socket, &state.send)
            && let Some(suppressed) = REFUSALS.admit()
        {
            tracing::warn!(
                %error,
                suppressed,
                "tls.kernel is on, but the kernel refuses (try `modprobe tls`); encrypting here"
            );
        }
        Ok(())
    }

    pub fn is_plain(&self) -> bool {
        self.tls.is_none()
    }
}
