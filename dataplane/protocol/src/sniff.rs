//! Tells a stream's protocol by its first bytes.

use crate::http::{self, Manner, Problem, Response};
use crate::memcache::Framing;
use crate::resp::{Reply, Version};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Resp,
    Http,
    Memcache(Framing),
}

impl Protocol {
    /// The protocol of a stream that starts with `input`; `None` if it is too early to say.
    pub fn sniff(on_memcache_port: bool, input: &[u8]) -> Option<Self> {
        if on_memcache_port {
            return Some(Self::Memcache(Framing::of(*input.first()?)));
        }
        Some(if http::is_request(input)? { Self::Http } else { Self::Resp })
    }

    /// The same for a stream that ends here, which gets the port's usual protocol if in doubt.
    pub fn guess(on_memcache_port: bool, input: &[u8]) -> Self {
        let usual = if on_memcache_port { Self::Memcache(Framing::Lines) } else { Self::Resp };
        Self::sniff(on_memcache_port, input).unwrap_or(usual)
    }

    /// Appends the last words of a connection. `error` is a RESP error.
    pub fn farewell(self, output: &mut Vec<u8>, error: &str) {
        match self {
            Self::Resp => Reply::new(output, Version::Resp2).error(error),
            Self::Http => Response::from(Problem::of_refusal(error)).write(output, Manner::LAST),
            Self::Memcache(framing) => framing.farewell(output, error),
        }
    }
}
