//! Messages between the connections of one tenant, whichever workers they are on.
//!
//! A publisher walks the tenant's [`Broker`] a page at a time, and puts one shared [`Message`] in
//! the queue of each [`Subscriber`]. The subscriber's own worker then writes it out, as fast as its
//! client reads. No publisher waits for a reader: one that falls too far behind is closed.

mod broker;
mod fanout;
mod message;
mod subscriber;

pub use broker::Broker;
pub use message::{Delivery, Message};
pub use subscriber::{Subscriber, Subscription};

/// The longest channel or pattern. Matching one with the other then takes a few milliseconds at worst.
pub const MAX_NAME_LEN: usize = 2048;

/// What the subscriptions of one tenant may take, in bytes.
pub const MAX_SUBSCRIBED: usize = 64 << 20;

/// A channel or a pattern.
pub type Name = std::sync::Arc<[u8]>;

/// How a subscription names its channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Channel,
    Pattern,
}
