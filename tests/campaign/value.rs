//! Keys, and values that say which write they come from.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use fastrand::Rng;

/// Several times what the disk tier streams from.
const MAX_LEN: usize = 800_000;

static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut noise = vec![0; 2 * MAX_LEN];
    Rng::with_seed(0).fill(&mut noise);
    noise
});

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    String,
    Hash,
    List,
    Set,
    SortedSet,
}

/// All tenants use the same keys, so that a leak would be seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Key {
    pub kind: Kind,
    pub number: usize,
}

impl Key {
    pub fn name(self) -> String {
        format!("{:?}:{}", self.kind, self.number)
    }

    /// The size of a collection. It is fixed, so that one `HSET` or `ZADD` replaces all of it.
    fn elements(self) -> usize {
        [1, 5, 40, 300][self.number % 4]
    }
}

/// What one write stores. No other write, of any key or tenant, has its version.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Value {
    pub version: u64,
    pub len: usize,
    pub ttl_seconds: Option<u8>,
}

/// A string, or a collection's elements as a reply lists them.
pub type Parts = Vec<Vec<u8>>;

pub fn new_version() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

impl Value {
    pub fn draw(key: Key, random: &mut Rng) -> Self {
        let len = match (key.kind, random.u8(..100)) {
            (Kind::String, 0..3) => random.usize(100_000..MAX_LEN),
            (Kind::String, 3..20) => random.usize(20_000..100_000),
            (Kind::String, 20..50) => random.usize(..20_000),
            _ => random.usize(..100),
        };
        let expires = key.kind == Kind::String && random.u8(..6) == 0;
        Self { version: new_version(), len, ttl_seconds: expires.then(|| random.u8(1..10)) }
    }

    /// In the order that [`sorted`] gives.
    pub fn parts(self, key: Key) -> Parts {
        let name = |at: usize| format!("{at:03}").into_bytes();
        let bytes = |at: usize| {
            let noise = &NOISE[(self.version as usize * 7919 + at) % MAX_LEN..][..self.len];
            [format!("{} {at:03} ", self.version).as_bytes(), noise].concat()
        };
        let each = 0..key.elements();
        match key.kind {
            Kind::String => vec![bytes(0)],
            Kind::List | Kind::Set => each.map(bytes).collect(),
            Kind::Hash => each.flat_map(|at| [name(at), bytes(at)]).collect(),
            Kind::SortedSet => {
                each.flat_map(|at| [name(at), self.version.to_string().into()]).collect()
            }
        }
    }
}

/// Orders what the server may list in any order.
pub fn sorted(key: Key, mut parts: Parts) -> Parts {
    match key.kind {
        Kind::Set => parts.sort(),
        Kind::Hash => parts.as_chunks_mut::<2>().0.sort(),
        _ => {}
    }
    parts
}

/// The version that a reply claims to be.
pub fn version_of(parts: &Parts) -> Option<u64> {
    str::from_utf8(parts.last()?.split(|byte| *byte == b' ').next()?).ok()?.parse().ok()
}
