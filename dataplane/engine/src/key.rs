//! Keys and the databases they live in.

/// The longest key, in bytes.
pub const MAX_KEY: usize = 64 << 10;

/// One of a tenant's sixteen keyspaces.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Db(u8);

impl Db {
    pub const COUNT: usize = 16;

    pub fn new(number: u8) -> Option<Self> {
        (usize::from(number) < Self::COUNT).then_some(Self(number))
    }

    pub fn all() -> impl Iterator<Item = Self> + Clone {
        (0..Self::COUNT as u8).map(Self)
    }

    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0) % Self::COUNT
    }

    #[inline]
    pub(crate) fn from_low_bits(bits: u64) -> Self {
        Self((bits % Self::COUNT as u64) as u8)
    }
}

/// A key with its hash. It is good only for the tenant that hashed it.
#[derive(Clone, Copy, Debug)]
pub struct Key<'k> {
    pub(crate) db: Db,
    pub(crate) bytes: &'k [u8],
    pub(crate) hash: u64,
}

impl<'k> Key<'k> {
    /// Rebuilds a key from what [`Self::hash`] gave for the same bytes and tenant.
    #[inline]
    pub fn with_hash(db: Db, bytes: &'k [u8], hash: u64) -> Self {
        Self { db, bytes, hash }
    }

    #[inline]
    pub fn hash(&self) -> u64 {
        self.hash
    }

    #[inline]
    pub fn bytes(&self) -> &'k [u8] {
        self.bytes
    }

    #[inline]
    pub fn db(&self) -> Db {
        self.db
    }
}
