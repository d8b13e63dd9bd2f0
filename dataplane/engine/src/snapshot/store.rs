//! Puts the items of a file into a tenant, by ordinary writes.

use super::input::{Fault, Input};
use super::record::{Element, Head, Kind};
use super::visitor::Visitor;
use super::{Growing, LoadOptions, Progress, Result};
use crate::access::{Access, WriteError};
use crate::key::Key;
use crate::tenant::Tenant;
use crate::value::{Meta, Object, Value};

/// A collection may outgrow what its tenant is charged for it by this much.
const UNCHARGED: u64 = 64 << 10;

pub(super) struct Store<'a> {
    visitor: Visitor<'a>,
    options: LoadOptions<'a>,
}

/// A collection on its way in.
pub(super) struct Building<'a> {
    store: &'a Store<'a>,
    /// The error is why it is left out.
    growing: Result<Box<dyn Growing>, Fate>,
    /// Stands for it in the tenant's account.
    charge: Option<Object>,
}

/// What became of an item.
#[derive(Clone, Copy)]
enum Fate {
    Stored,
    Expired,
    Skipped,
}

impl<'a> Store<'a> {
    pub(super) fn new(
        tenant: &'a Tenant,
        options: LoadOptions<'a>,
        progress: &'a Progress,
    ) -> Self {
        Self { visitor: Visitor::new(tenant, progress), options }
    }

    pub(super) fn short_strings(&self, batch: &[(Head<'_>, &[u8])]) -> Result<()> {
        let mut fates = Vec::with_capacity(batch.len());
        while fates.len() < batch.len() {
            let rest = self.visitor.write(|access| {
                let rest = &batch[fates.len()..];
                let keys = Vec::from_iter(rest.iter().map(|(it, _)| access.key(it.db, it.key)));
                keys.iter().for_each(|key| access.prefetch_slot(key));
                for ((head, value), key) in rest.iter().zip(&keys) {
                    let put = || self.put(access, key, Value::Bytes(value), head.meta);
                    fates.push(self.refusal(head, access.now()).map_or_else(put, Ok)?);
                }
                Ok(())
            })?;
            fates.extend(rest.is_none().then_some(Fate::Skipped));
        }
        self.count(&fates);
        Ok(())
    }

    pub(super) fn long_string(&self, head: &Head, input: &mut Input) -> Result<(), Fault> {
        let refusal = self.refusal(head, self.now());
        let mut blob = match refusal {
            None => self.visitor.write(|access| access.new_blob(head.len as usize))?,
            Some(_) => None,
        };
        input.pieces(head.len, |piece| blob.iter_mut().for_each(|blob| blob.extend(piece)))?;
        match blob.map(|blob| blob.finish()) {
            Some(blob) => self.put_large(head, Value::Blob(&blob))?,
            None => self.count(&[refusal.unwrap_or(Fate::Skipped)]),
        }
        Ok(())
    }

    pub(super) fn collection(&self, head: &Head<'_>) -> Building<'_> {
        let begin = || self.options.collections?.begin(head.kind);
        let growing = match self.refusal(head, self.now()) {
            Some(fate) => Err(fate),
            None => begin().ok_or(Fate::Skipped),
        };
        Building { store: self, growing, charge: None }
    }

    /// Every item is stored here.
    #[inline]
    fn put(
        &self,
        access: &Access<'_>,
        key: &Key<'_>,
        value: Value<'_>,
        meta: Meta,
    ) -> Result<Fate, WriteError> {
        self.visitor.tenant.pass_cas(meta.cas);
        if !self.options.only_absent {
            access.set(key, value, meta)?;
        } else if !access.replace(key, None, value, meta)? {
            // The file has an older value than the tenant.
            self.visitor.tenant.0.outdate();
        }
        Ok(Fate::Stored)
    }

    fn put_large(&self, head: &Head<'_>, value: Value<'_>) -> Result<()> {
        let put = |access: &Access<'_>| {
            self.put(access, &access.key(head.db, head.key), value, head.meta)
        };
        self.count(&[self.visitor.write(put)?.unwrap_or(Fate::Skipped)]);
        Ok(())
    }

    /// Why an item is not even tried.
    #[inline]
    fn refusal(&self, head: &Head<'_>, now: u64) -> Option<Fate> {
        let longest = match head.kind {
            Kind::String => self.options.max_value as u64,
            _ => self.largest(),
        };
        if head.meta.expires.is_some_and(|at| at <= now) {
            return Some(Fate::Expired);
        }
        (head.key.len() > self.options.max_key || head.len > longest).then_some(Fate::Skipped)
    }

    fn largest(&self) -> u64 {
        let account = &self.visitor.tenant.0.account;
        account.meter.largest_value().min(account.memory.meter.largest_value())
    }

    fn now(&self) -> u64 {
        self.visitor.tenant.0.core.now()
    }

    fn count(&self, fates: &[Fate]) {
        self.visitor.progress.count(|report| {
            for fate in fates {
                *match fate {
                    Fate::Stored => &mut report.items,
                    Fate::Expired => &mut report.expired,
                    Fate::Skipped => &mut report.skipped,
                } += 1;
            }
        });
    }
}

impl Building<'_> {
    /// Makes room for an element. False if the collection is left out.
    pub(super) fn admits(&mut self, name_len: u64, value_len: u64) -> Result<bool> {
        let Ok(growing) = &self.growing else { return Ok(false) };
        let needed = growing.memory() + name_len + value_len;
        let more = needed.saturating_sub(self.charge.as_ref().map_or(0, Object::charged));
        let store = self.store;
        let charge = |access: &Access<'_>| {
            match &self.charge {
                Some(charge) => access.make_room(more).map(|()| access.resize(charge, needed))?,
                None => self.charge = Some(access.new_object((), needed)?),
            }
            Ok(())
        };
        let fits = name_len.max(value_len) <= store.options.max_value as u64
            && (more <= UNCHARGED
                || (needed + UNCHARGED <= store.largest()
                    && store.visitor.write(charge)?.is_some()));
        if !fits {
            (self.growing, self.charge) = (Err(Fate::Skipped), None);
        }
        Ok(fits)
    }

    pub(super) fn add(&mut self, element: Element<'_>) {
        if let Ok(growing) = &mut self.growing {
            growing.add(element);
        }
    }

    pub(super) fn finish(mut self, head: &Head<'_>) -> Result<()> {
        let made = match self.growing {
            Ok(growing) => {
                let make = |access: &Access<'_>| {
                    self.charge.take().inspect(|charge| access.resize(charge, 0));
                    growing.to_object(access)
                };
                self.store.visitor.write(make)?.ok_or(Fate::Skipped)
            }
            Err(fate) => Err(fate),
        };
        match made {
            Ok(object) => self.store.put_large(head, Value::Object(&object))?,
            Err(fate) => self.store.count(&[fate]),
        }
        Ok(())
    }
}
