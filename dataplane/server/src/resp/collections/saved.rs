//! Collections on their way into a snapshot's file, and out of one.

use larder_collections::{Collection, Hash, List, Record, Set, SortedSet};
use larder_engine::SnapshotError;
use larder_engine::internal::snapshot::{Collections, Element, Frozen, Growing, Kind};
use larder_engine::internal::{Access, Object, WriteError};

use super::body::{Body, Locked, Snapshot};

pub struct SavedCollections;

impl Collections for SavedCollections {
    fn freeze(&self, object: &Object) -> Option<Box<dyn Frozen>> {
        let locked = Locked::new(object);
        if locked.body.collection.records().is_empty() {
            return None;
        }
        Some(Box::new(locked.freeze()))
    }

    fn begin(&self, kind: Kind) -> Option<Box<dyn Growing>> {
        Some(Box::new(Body::new(match kind {
            Kind::String => return None,
            Kind::Hash => Hash::default().into(),
            Kind::List => List::default().into(),
            Kind::Set => Set::default().into(),
            Kind::SortedSet => SortedSet::default().into(),
        })))
    }
}

impl Frozen for Snapshot {
    fn kind(&self) -> Kind {
        match self.collection {
            Collection::Hash(_) => Kind::Hash,
            Collection::List(_) => Kind::List,
            Collection::Set(_) => Kind::Set,
            Collection::SortedSet(_) => Kind::SortedSet,
        }
    }

    fn each(
        &self,
        visit: &mut dyn FnMut(Element<'_>) -> Result<(), SnapshotError>,
    ) -> Result<(), SnapshotError> {
        self.collection.records().iter().try_for_each(|record| {
            visit(Element { name: &record.name, value: &record.value, score: record.score() })
        })
    }

    fn release(&mut self, access: &Access<'_>) -> bool {
        self.free_some(access)
    }
}

impl Growing for Body {
    fn add(&mut self, Element { name, value, score }: Element<'_>) {
        self.collection.add(match self.collection {
            Collection::List(_) => Record::named(name),
            Collection::SortedSet(_) => Record::scored(name, score),
            Collection::Hash(_) | Collection::Set(_) => Record::new(name, value),
        });
    }

    fn memory(&self) -> u64 {
        self.collection.memory()
    }

    fn to_object(&self, access: &Access<'_>) -> Result<Object, WriteError> {
        access.new_object(Self::new(self.collection.clone()), self.memory())
    }
}
