//! One published message, which all its receivers share.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use larder_engine::internal::{Blob, Value};

use super::Name;

/// About what a message takes beside its bytes, and what each delivery of it takes.
const OVERHEAD: usize = 128;
const DELIVERY: usize = 2 * size_of::<Delivery>();

pub struct Message {
    pub channel: Box<[u8]>,
    payload: Payload,
    /// The bytes of all the tenant's undelivered messages, and this one's part of them.
    ledger: Arc<AtomicUsize>,
    charged: AtomicUsize,
}

enum Payload {
    Short(Box<[u8]>),
    Long(Blob),
}

/// A message on its way to one subscriber.
pub struct Delivery {
    pub message: Arc<Message>,
    /// The pattern that matched, unless the subscription is to the channel itself.
    pub pattern: Option<Name>,
}

impl Message {
    pub(super) fn new(channel: &[u8], payload: Value<'_>, ledger: Arc<AtomicUsize>) -> Self {
        let payload = match payload {
            Value::Bytes(bytes) => Payload::Short(bytes.into()),
            Value::Blob(blob) => Payload::Long(blob.clone()),
            Value::Object(_) | Value::Far(_) => unreachable!("a message is a string in memory"),
        };
        let message = Self { channel: channel.into(), payload, ledger, charged: 0.into() };
        message.charge(message.size());
        message
    }

    pub fn payload(&self) -> Value<'_> {
        match &self.payload {
            Payload::Short(bytes) => Value::Bytes(bytes),
            Payload::Long(blob) => Value::Blob(blob),
        }
    }

    pub fn payload_len(&self) -> usize {
        match &self.payload {
            Payload::Short(bytes) => bytes.len(),
            Payload::Long(blob) => blob.len(),
        }
    }

    pub(super) fn size(&self) -> usize {
        OVERHEAD + self.channel.len() + self.payload_len()
    }

    /// What waits for all the tenant's subscribers together.
    pub(super) fn tenant_backlog(&self) -> usize {
        self.ledger.load(Relaxed)
    }

    fn charge(&self, bytes: usize) {
        self.charged.fetch_add(bytes, Relaxed);
        self.ledger.fetch_add(bytes, Relaxed);
    }
}

impl Drop for Message {
    fn drop(&mut self) {
        self.ledger.fetch_sub(*self.charged.get_mut(), Relaxed);
    }
}

impl Delivery {
    pub(super) fn new(message: &Arc<Message>, pattern: Option<&Name>) -> Self {
        message.charge(DELIVERY);
        Self { message: Arc::clone(message), pattern: pattern.cloned() }
    }
}
