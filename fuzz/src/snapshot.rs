//! Any file may be verified and loaded, and what a load stored saves to a sound file.

use std::io::Cursor;
use std::sync::LazyLock;

use larder_engine::SnapshotError;
use larder_engine::internal::snapshot::{
    self, Collections, Element, Frozen, Growing, Kind, LoadOptions, Progress, Reader, SaveOptions,
};
use larder_engine::internal::{Access, Engine, EngineConfig, Object, TenantConfig, WriteError};

const LIMIT: u64 = 2 << 20;

static ENGINE: LazyLock<Engine> = LazyLock::new(|| {
    let config = EngineConfig { memory: 16 * LIMIT, background: false, ..EngineConfig::default() };
    Engine::new(config).unwrap()
});

/// Keeps only the size of a collection. The server's own take any element that is not NaN.
struct Bytes(u64);

impl Collections for Bytes {
    fn freeze(&self, _: &Object) -> Option<Box<dyn Frozen>> {
        None
    }

    fn begin(&self, _: Kind) -> Option<Box<dyn Growing>> {
        Some(Box::new(Self(0)))
    }
}

impl Growing for Bytes {
    fn add(&mut self, element: Element<'_>) {
        assert!(!element.score.is_nan());
        self.0 += (32 + element.name.len() + element.value.len()) as u64;
    }

    fn memory(&self) -> u64 {
        self.0
    }

    fn to_object(&self, access: &Access<'_>) -> Result<Object, WriteError> {
        assert!(self.0 > 0, "an empty collection");
        access.new_object((), self.0)
    }
}

fn open(bytes: &[u8]) -> Result<Reader<'_>, SnapshotError> {
    Reader::open(Cursor::new(bytes))
}

pub fn run(input: &[u8]) {
    let Ok(reader) = open(input) else { return };
    let [verified, loaded, saved, again] = [(); 4].map(|()| Progress::default());
    snapshot::verify(reader, &verified).unwrap();

    let tenant = ENGINE.add_tenant(TenantConfig { limit: LIMIT, ..TenantConfig::default() });
    let options = LoadOptions { collections: Some(&Bytes(0)), ..LoadOptions::default() };
    snapshot::load(&tenant, open(input).unwrap(), options, &loaded).unwrap();
    let (verified, loaded) = (verified.report(), loaded.report());
    assert_eq!(loaded.items + loaded.expired + loaded.skipped, verified.items);
    assert_eq!(loaded.damaged, verified.damaged);
    assert!(tenant.stats().memory_bytes <= LIMIT);

    let mut copy = Vec::new();
    snapshot::save(&tenant, &mut copy, SaveOptions::default(), &saved).unwrap();
    snapshot::verify(open(&copy).unwrap(), &again).unwrap();
    assert_eq!((again.report().items, again.report().damaged), (saved.report().items, 0));

    ENGINE.remove_tenant(&tenant);
    drop(tenant);
    ENGINE.maintain();
}
