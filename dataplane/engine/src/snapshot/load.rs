//! Walks the records of a file, to store them or only to check them.

use super::format::Header;
use super::input::{Fault, Input, Source};
use super::reader::Reader;
use super::record::{Element, Head, Kind, read_length};
use super::store::Store;
use super::{Collections, Progress, Result, on_threads};
use crate::tenant::Tenant;
use crate::value::INLINE_LIMIT;

/// The short strings that are stored under one pin.
const BATCH: usize = 32;

#[derive(Clone, Copy)]
pub struct LoadOptions<'a> {
    pub threads: usize,
    /// Leaves alone the keys that the tenant has.
    pub only_absent: bool,
    /// Items with a longer key, string or element are left out.
    pub max_key: usize,
    pub max_value: usize,
    /// Without it, collections are left out.
    pub collections: Option<&'a dyn Collections>,
}

impl Default for LoadOptions<'_> {
    fn default() -> Self {
        let (max_key, max_value) = (usize::MAX, usize::MAX);
        Self { threads: 1, only_absent: false, max_key, max_value, collections: None }
    }
}

/// Stores every sound item that is still alive and fits. After an error, what was stored stays.
pub fn load(
    tenant: &Tenant,
    reader: Reader<'_>,
    options: LoadOptions<'_>,
    progress: &Progress,
) -> Result<()> {
    tenant.pass_cas(reader.header.cas);
    let source = source(reader, progress);
    on_threads(options.threads, progress, || {
        walk(source.input(progress), Some(&Store::new(tenant, options, progress)), progress)
    })
}

/// Counts the sound items, and the damage.
pub fn verify(reader: Reader<'_>, progress: &Progress) -> Result<()> {
    walk(source(reader, progress).input(progress), None, progress)
}

fn source<'f>(reader: Reader<'f>, progress: &Progress) -> Source<'f> {
    progress.count(|report| report.bytes += reader.summary().bytes.min(Header::LEN as u64));
    Source::new(reader)
}

fn walk(mut input: Input<'_, '_>, store: Option<&Store<'_>>, progress: &Progress) -> Result<()> {
    let mut walker = Walker { store, progress, element: Vec::new() };
    loop {
        let walked = match input.next_block() {
            Ok(true) => walker.block(&mut input),
            Ok(false) => return Ok(()),
            Err(fault) => Err(fault),
        };
        match walked {
            Ok(()) | Err(Fault::Lost) => {}
            Err(Fault::Malformed) => progress.count(|report| report.damaged += 1),
            Err(Fault::Fatal(error)) => return Err(error),
        }
    }
}

struct Walker<'a> {
    store: Option<&'a Store<'a>>,
    progress: &'a Progress,
    /// The name and the value of the element at hand.
    element: Vec<u8>,
}

impl Walker<'_> {
    fn block(&mut self, input: &mut Input<'_, '_>) -> Result<(), Fault> {
        loop {
            let mut rest = input.rest();
            let Some(head) = self.short_strings(&mut rest)? else { return Ok(()) };
            let key = head.key.to_vec();
            let head = Head { key: &key, ..head };
            input.start_value(input.rest().len() - rest.len(), head.len);
            match (head.kind, self.store) {
                (Kind::String, Some(store)) => store.long_string(&head, input)?,
                (Kind::String, None) => input.pieces(head.len, |_| {})?,
                _ => self.collection(&head, input)?,
            }
            self.count_checked(1);
        }
    }

    /// Deals with the short strings at the front, and takes the head of what follows them.
    fn short_strings<'b>(&self, rest: &mut &'b [u8]) -> Result<Option<Head<'b>>, Fault> {
        let mut batch = Vec::new();
        loop {
            let next = (!rest.is_empty()).then(|| Head::parse(rest).ok_or(Fault::Malformed));
            let mut is_short = false;
            if let Some(Ok(head)) = next
                && head.kind == Kind::String
                && head.len <= INLINE_LIMIT as u64
                && let Some(value) = rest.split_off(..head.len as usize)
            {
                batch.push((head, value));
                is_short = true;
            }
            if batch.len() == BATCH || (!is_short && !batch.is_empty()) {
                self.store.map(|store| store.short_strings(&batch)).transpose()?;
                self.count_checked(batch.len());
                batch.clear();
            }
            if !is_short {
                return next.transpose();
            }
        }
    }

    fn collection(&mut self, head: &Head<'_>, input: &mut Input<'_, '_>) -> Result<(), Fault> {
        let mut building = self.store.map(|store| store.collection(head));
        while input.left() > 0 {
            let mut length = || read_length(|| input.byte())?.ok_or(Fault::Malformed);
            let name_len = length()?;
            let value_len = if head.kind == Kind::Hash { length()? } else { 0 };
            let mut score = [0; 8];
            if head.kind == Kind::SortedSet {
                score.iter_mut().try_for_each(|byte| input.byte().map(|read| *byte = read))?;
            }
            let (score, len) = (f64::from_le_bytes(score), name_len + value_len);
            if score.is_nan() || len > input.left() {
                return Err(Fault::Malformed);
            }
            if let Some(building) = &mut building
                && building.admits(name_len, value_len)?
            {
                self.element.clear();
                self.element.shrink_to(INLINE_LIMIT.max(len as usize));
                input.pieces(len, |piece| self.element.extend_from_slice(piece))?;
                let (name, value) = self.element.split_at(name_len as usize);
                building.add(Element { name, value, score });
            } else {
                input.pieces(len, |_| {})?;
            }
        }
        Ok(building.map_or(Ok(()), |building| building.finish(head))?)
    }

    /// A store counts for itself.
    fn count_checked(&self, items: usize) {
        if self.store.is_none() {
            self.progress.count(|report| report.items += items as u64);
        }
    }
}
