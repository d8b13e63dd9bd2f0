//! Scans a tenant into a file. Items are copied in short steps, and written between those.

use std::io::Write;

use parking_lot::Mutex;

use super::format::Header;
use super::record::{Head, Kind};
use super::visitor::Visitor;
use super::writer::{Packer, Writer};
use super::{Collections, Frozen, Progress, Result, on_threads};
use crate::key::Db;
use crate::tenant::Tenant;
use crate::value::{Meta, Value};

/// About how many bytes one step copies, and so how long it keeps its pin.
const STEP_BYTES: usize = 192 << 10;
/// The items of the first step in a database, and the most of any.
const FEWEST: usize = 8;
const MOST: usize = 1024;

#[derive(Clone, Copy, Default)]
pub struct SaveOptions<'a> {
    pub threads: usize,
    /// For the header.
    pub run: u64,
    /// When database 0 is going to be flushed. Its items are saved to expire by then.
    pub flush_at: Option<u64>,
    /// Leaves out what is on disk.
    pub memory_only: bool,
    /// Without it, objects are left out.
    pub collections: Option<&'a dyn Collections>,
}

/// Writes every key that the tenant has throughout, each as it was at some moment meanwhile.
pub fn save(
    tenant: &Tenant,
    out: &mut (dyn Write + Send),
    options: SaveOptions<'_>,
    progress: &Progress,
) -> Result<()> {
    let core = &tenant.0.core;
    let header = Header {
        marker: core.secret().to_le_bytes(),
        run: options.run,
        created: core.now(),
        cas: tenant.last_cas(),
        items: 0,
    };
    let writer = Writer::new(out, header, progress)?;
    let place = Mutex::new(Place::start_of(0));
    on_threads(options.threads, progress, || {
        let (visitor, packer) = (Visitor::new(tenant, progress), writer.packer(0));
        Scan { visitor, packer, options }.run(&place)
    })?;
    writer.finish()
}

/// Where the next step of any thread starts.
struct Place {
    /// `None` at the end.
    db: Option<Db>,
    cursor: u64,
    count: usize,
}

impl Place {
    fn start_of(db: usize) -> Self {
        Self { db: Db::all().nth(db), cursor: 0, count: FEWEST }
    }
}

struct Scan<'w, 'a> {
    visitor: Visitor<'w>,
    packer: Packer<'w, 'a>,
    options: SaveOptions<'w>,
}

impl Scan<'_, '_> {
    fn run(mut self, place: &Mutex<Place>) -> Result<()> {
        let mut large = Vec::new();
        while let Some(db) = self.step(place, &mut large)? {
            self.packer.write_staged()?;
            large.drain(..).try_for_each(|key| self.write_large(db, &key))?;
        }
        self.packer.finish()
    }

    /// Stages some short strings. Of blobs and objects it only notes the keys: to hold many of
    /// them would keep their memory from being reused.
    fn step(&mut self, shared: &Mutex<Place>, large: &mut Vec<Vec<u8>>) -> Result<Option<Db>> {
        let mut place = shared.lock();
        let Some(db) = place.db else { return Ok(None) };
        let (access, count) = (self.visitor.enter()?, place.count);
        let mut entries = Vec::with_capacity(2 * count);
        let visit = |entry| entries.push(entry);
        let next = match self.options.memory_only {
            true => Some(access.scan_memory(db, place.cursor, count, visit)),
            false => access.try_scan(db, place.cursor, count, visit),
        };
        let Some(next) = next else {
            drop(access);
            self.visitor.wait_for_reads();
            return Ok(Some(db));
        };
        place.cursor = next;
        if place.cursor == 0 {
            *place = Place::start_of(db.index() + 1);
        }
        drop(place);

        let before = self.packer.staged();
        for entry in entries {
            match entry.value() {
                Value::Bytes(value) => {
                    let (key, meta) = (&entry.key(), self.options.meta(db, entry.meta()));
                    let head = Head { kind: Kind::String, db, key, meta, len: value.len() as u64 };
                    self.packer.stage(&head, value);
                }
                Value::Blob(_) | Value::Far(_) | Value::Object(_) => {
                    large.push(entry.key().to_vec())
                }
            }
        }
        drop(access);

        let copied = self.packer.staged() - before + large.iter().map(Vec::len).sum::<usize>();
        let mut place = shared.lock();
        if place.db == Some(db) {
            place.count = (count * STEP_BYTES / copied.max(1)).clamp(FEWEST, MOST.min(count * 2));
        }
        Ok(Some(db))
    }

    /// Writes what the key holds by now.
    fn write_large(&mut self, db: Db, key: &[u8]) -> Result<()> {
        let access = self.visitor.enter_for(db, key)?;
        let Some(entry) = access.peek(&access.key(db, key)) else { return Ok(()) };
        let meta = self.options.meta(db, entry.meta());
        let head = Head { kind: Kind::String, db, key, meta, len: 0 };
        match (entry.value(), self.options.collections) {
            (Value::Bytes(value), _) => {
                let value = value.to_vec();
                drop(access);
                write_string(&mut self.packer, head, &value)
            }
            (Value::Blob(blob), _) => {
                let blob = blob.clone();
                drop(access);
                write_string(&mut self.packer, head, &blob)
            }
            (Value::Object(object), Some(collections)) => {
                let Some(mut frozen) = collections.freeze(object) else { return Ok(()) };
                drop(access);
                write_collection(&mut self.packer, head, &*frozen)?;
                while frozen.release(&self.visitor.enter()?) {}
                Ok(())
            }
            (Value::Object(_), None) | (Value::Far(_), _) => {
                self.visitor.progress.count(|report| report.skipped += 1);
                Ok(())
            }
        }
    }
}

impl SaveOptions<'_> {
    #[inline]
    fn meta(&self, db: Db, meta: Meta) -> Meta {
        match self.flush_at.filter(|_| db == Db::default()) {
            Some(at) => Meta { expires: Some(meta.expires.map_or(at, |own| own.min(at))), ..meta },
            None => meta,
        }
    }
}

fn write_string(packer: &mut Packer<'_, '_>, head: Head<'_>, value: &[u8]) -> Result<()> {
    packer.begin(&Head { len: value.len() as u64, ..head });
    packer.extend(value)?;
    packer.end()
}

fn write_collection(packer: &mut Packer<'_, '_>, head: Head<'_>, of: &dyn Frozen) -> Result<()> {
    let (kind, mut lengths) = (of.kind(), Vec::new());
    let mut each_piece = |visit: &mut dyn FnMut(&[u8]) -> Result<()>| {
        of.each(&mut |element| {
            lengths.clear();
            let [name, value] = element.write_head(kind, &mut lengths);
            [&lengths, name, value].into_iter().try_for_each(&mut *visit)
        })
    };
    // The length comes first, so that a reader need not evict for one that can never fit.
    let mut len = 0;
    each_piece(&mut |piece| {
        len += piece.len() as u64;
        Ok(())
    })?;
    packer.begin(&Head { kind, len, ..head });
    each_piece(&mut |piece| packer.extend(piece))?;
    packer.end()
}
