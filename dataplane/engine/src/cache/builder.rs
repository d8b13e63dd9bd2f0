//! Sets a cache up.

use std::fmt;
use std::sync::Arc;

use super::notifier::{Callback, Notifier};
use super::{Cache, Error};
use crate::clock::Clock;
use crate::config::{Backend, EngineConfig, HugePages, Policy, TenantConfig};
use crate::disk::{Disk, DiskOptions};
use crate::engine::Engine;
use crate::tenant::Reason;

const LEAST_MEMORY: u64 = 1 << 20;

/// The choices for a new [`Cache`]. It comes from [`Cache::builder`].
///
/// ```
/// use larder_engine::{Backend, Cache, Policy};
///
/// let cache = Cache::builder(64 << 20).backend(Backend::Heap).policy(Policy::Lfu).build()?;
///
/// let refused = Cache::builder(64 << 20).backend(Backend::Slab).policy(Policy::Lfu).build();
/// assert_eq!(
///     refused.unwrap_err().to_string(),
///     "the slab backend has no policy lfu; choose from lra, lrc, fifo, random, s3fifo, none"
/// );
/// # Ok::<(), larder_engine::Error>(())
/// ```
#[must_use]
pub struct Builder {
    engine: EngineConfig,
    backend: Backend,
    policy: Option<Policy>,
    callback: Option<Callback>,
    disk: Option<DiskOptions>,
}

impl Builder {
    pub(super) fn new(memory: u64) -> Self {
        let engine = EngineConfig { memory, ..EngineConfig::default() };
        Self { engine, backend: Backend::default(), policy: None, callback: None, disk: None }
    }

    /// The default is [`Backend::Segment`].
    pub fn backend(mut self, backend: Backend) -> Self {
        self.backend = backend;
        self
    }

    /// The default is the first of the backend's [`Backend::policies`].
    pub fn policy(mut self, policy: Policy) -> Self {
        self.policy = Some(policy);
        self
    }

    /// Calls `callback` with the key and value of each item that is evicted or expires.
    ///
    /// Calls come one at a time, from a thread that writes or from the cache's own, a moment after
    /// the item went. A slow callback slows writes down. It may use the cache.
    ///
    /// ```
    /// use std::sync::mpsc;
    /// use larder_engine::{Cache, Reason};
    ///
    /// let (sender, gone) = mpsc::channel();
    /// let cache = Cache::builder(1 << 20)
    ///     .on_removal(move |key, _value, reason| drop(sender.send((key.to_vec(), reason))))
    ///     .build()?;
    /// for number in 0..2000 {
    ///     cache.set(format!("key {number}"), [0; 1000])?;
    /// }
    /// assert_eq!(gone.recv(), Ok((b"key 0".to_vec(), Reason::Evicted)));
    /// # Ok::<(), larder_engine::Error>(())
    /// ```
    pub fn on_removal(mut self, callback: impl Fn(&[u8], &[u8], Reason) + Send + 'static) -> Self {
        self.callback = Some(Box::new(callback));
        self
    }

    /// Where expiry takes the time from. The default is the system's clock.
    pub fn clock(mut self, clock: Arc<dyn Clock>) -> Self {
        self.engine.clock = Some(clock);
        self
    }

    /// The default is [`HugePages::Transparent`].
    pub fn huge_pages(mut self, huge_pages: HugePages) -> Self {
        self.engine.huge_pages = huge_pages;
        self
    }

    /// Takes all the memory from the system at the start, instead of as it is used.
    pub fn prefault(mut self, prefault: bool) -> Self {
        self.engine.prefault = prefault;
        self
    }

    /// Keeps segments, slabs and the index on one NUMA node.
    pub fn numa_node(mut self, node: u32) -> Self {
        self.engine.numa_node = Some(node);
        self
    }

    /// Stores keys that consist of ASCII letters, digits, `:` and `-` in three quarters of their
    /// length, at some cost in speed.
    pub fn pack_keys(mut self, pack_keys: bool) -> Self {
        self.engine.pack_keys = pack_keys;
        self
    }

    /// Gives the cache a disk tier. What memory evicts moves there, and blobs go there at once.
    /// What is in its folder from an earlier cache is part of this one.
    ///
    /// A read from disk blocks its thread. [`Self::on_removal`] hears nothing of items that go to
    /// disk, nor of their end there.
    ///
    /// ```
    /// use larder_engine::{Cache, DiskOptions};
    /// # let folder = tempfile::tempdir()?;
    ///
    /// let open = || Cache::builder(8 << 20).disk(DiskOptions::new(folder.path(), 1 << 30)).build();
    /// let cache = open()?;
    /// cache.set("film", vec![7; 1 << 20])?;
    /// cache.close()?;
    /// assert_eq!(open()?.get("film").unwrap().len(), 1 << 20);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn disk(mut self, options: DiskOptions) -> Self {
        self.disk = Some(options);
        self
    }

    /// Makes the cache, and starts its background thread.
    pub fn build(self) -> Result<Cache, Error> {
        let (backend, limit) = (self.backend, self.engine.memory);
        let policy = self.policy.unwrap_or(backend.policies()[0]);
        if !backend.policies().contains(&policy) {
            return Err(Error::NoSuchPolicy(backend, policy));
        }
        if limit < LEAST_MEMORY {
            return Err(Error::TooLittleMemory);
        }
        let engine = Engine::new(self.engine).map_err(Error::System)?;
        let config = TenantConfig { limit, backend, policy, ..TenantConfig::default() };
        let notifier = self.callback.map(|callback| Arc::new(Notifier::new(callback)) as _);
        let tenant = engine.add_listened_tenant(config, notifier);
        let disk = self.disk.map(|options| Disk::open(&engine, options, None));
        let disk = disk.transpose().map_err(Error::Disk)?;
        disk.iter().for_each(|disk| disk.attach(&tenant, "cache"));
        Ok(Cache::new(engine, tenant, disk))
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Builder");
        fields.field("memory", &self.engine.memory).field("backend", &self.backend);
        fields.field("policy", &self.policy).finish_non_exhaustive()
    }
}
