//! A change that is too long for one step. The gate stays closed until it is whole.

use larder_collections::Kind;
use larder_engine::internal::Object;

use super::body::Locked;
use super::edit::Staging;
use super::view::Source;
use super::{Builder, Edit, View};
use crate::resp::{Call, Halt, Outcome};

/// The collection at the command's first key.
pub struct SlicedEdit {
    target: Target,
    staging: Staging,
    is_changed: bool,
}

enum Target {
    /// If it expires or is evicted on the way, that counts as coming after the change.
    Old(Object),
    New(Builder),
}

#[cold]
pub fn edit_in_slices<K: Kind, R: 'static>(
    call: &mut Call,
    room: u64,
    mut job: impl FnMut(&mut Call, &mut Edit<K>) -> Result<R, Halt> + 'static,
    reply: fn(&mut Call, R) -> Outcome,
) -> Outcome {
    let (mut begun, mut result) = (None, None);
    call.in_slices(move |call| {
        let edit = match &mut begun {
            Some(edit) => edit,
            None => {
                call.exclusive_with_room(room)?;
                begun.insert(SlicedEdit::new(match View::<K>::touch(call, 1)?.source {
                    Source::Stored(locked) => Target::Old(locked.object.clone()),
                    Source::Unstored(empty) => Target::New(Builder::new(empty)),
                }))
            }
        };
        if result.is_none() {
            result = Some(edit.run(call, &mut job)?);
        }
        edit.commit(call)?;
        call.open_gate();
        reply(call, result.take().expect("the job is done"))
    })
}

impl SlicedEdit {
    pub fn of(object: Object) -> Self {
        Self::new(Target::Old(object))
    }

    fn new(target: Target) -> Self {
        Self { target, staging: Staging::default(), is_changed: false }
    }

    /// Runs one slice of `job`.
    pub fn run<K: Kind, R>(
        &mut self,
        call: &mut Call,
        job: impl FnOnce(&mut Call, &mut Edit<K>) -> Result<R, Halt>,
    ) -> Result<R, Halt> {
        match &mut self.target {
            Target::Old(object) => {
                let mut locked = Locked::new(object);
                let mut edit = Edit::new(&mut locked.body.collection, Some(&mut self.staging));
                let result = job(call, &mut edit);
                self.is_changed |= edit.is_changed;
                locked.recharge(call.cache);
                result
            }
            Target::New(builder) => {
                builder.recharge(call)?;
                job(call, &mut Edit::new(&mut builder.collection, Some(&mut self.staging)))
            }
        }
    }

    pub fn commit(&mut self, call: &Call) -> Outcome {
        match &mut self.target {
            Target::Old(object) if self.is_changed => {
                Locked::new(object).commit(call.cache, &call.key(1));
                Ok(())
            }
            Target::New(builder) if !builder.collection.records().is_empty() => {
                builder.store(call, &call.key(1), call.default_meta())
            }
            _ => Ok(()),
        }
    }
}
