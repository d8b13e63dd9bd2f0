//! Who is to hear of which key, within one tenant.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;

use larder_link::ids::{ConnectionId, TenantId};

use super::{Event, Mode, Notice, Options};
use crate::budget::Work;
use crate::clients::Client;
use crate::messages::Name;
use crate::scrap::Gradual;

/// What the remembered keys may take. Past it some are forgotten, and their readers are told.
const MAX_REMEMBERED: usize = 32 << 20;
/// About what a key takes beside its bytes, and what each of its readers adds.
const KEY: usize = 160;
const READER: usize = 16;

/// What the trackers' waiting notices may take together, and the bounds on the share of one.
const MAX_WAITING: usize = 32 << 20;
const MIN_SHARE: usize = 4 << 10;
const MAX_SHARE: usize = 1 << 20;

/// About what it costs to find a key, and to tell one connection.
const LOOKUP: Work = 300;
const TELL: Work = 100;

#[derive(Default)]
pub struct Table {
    /// Trees, since they grow without long steps. A key stands for itself in every database.
    keys: BTreeMap<Name, Readers>,
    size: usize,
    flushes: u64,
    members: BTreeMap<ConnectionId, Member>,
    broadcasts: BTreeSet<ConnectionId>,
}

struct Readers {
    /// Sorted. Some may have stopped tracking.
    ids: Vec<ConnectionId>,
    /// After a later flush they have been told already.
    flushes: u64,
}

struct Member {
    tenant: TenantId,
    client: Arc<Client>,
    options: Options,
}

impl Table {
    pub fn options(&self, id: ConnectionId) -> Option<&Options> {
        self.members.get(&id).map(|member| &member.options)
    }

    pub fn add(&mut self, tenant: TenantId, client: &Arc<Client>, options: Options) {
        if options.mode == Mode::Broadcast {
            self.broadcasts.insert(client.id);
        }
        self.members.insert(client.id, Member { tenant, client: Arc::clone(client), options });
    }

    pub fn remove(&mut self, id: ConnectionId) {
        self.members.remove(&id);
        self.broadcasts.remove(&id);
        if self.members.is_empty() {
            drop(Gradual(mem::take(&mut self.keys)));
            self.size = 0;
        }
    }

    pub fn remember(&mut self, key: &[u8], reader: ConnectionId) -> Work {
        let flushes = self.flushes;
        let readers = match self.keys.get_mut(key) {
            Some(readers) => readers,
            None => {
                self.size += KEY + key.len();
                self.keys.entry(key.into()).or_insert(Readers { ids: Vec::new(), flushes })
            }
        };
        if mem::replace(&mut readers.flushes, flushes) != flushes {
            self.size -= READER * mem::take(&mut readers.ids).len();
        }
        // Connections come and go while a key stays the same.
        if readers.ids.len() > 2 * self.members.len() {
            self.size -= READER * readers.ids.len();
            readers.ids.retain(|id| self.members.contains_key(id));
            self.size += READER * readers.ids.len();
        }
        if let Err(place) = readers.ids.binary_search(&reader) {
            readers.ids.insert(place, reader);
            self.size += READER;
        }
        let mut work = LOOKUP;
        while self.size > MAX_REMEMBERED {
            let mut later = self.keys.range::<[u8], _>((Excluded(key), Unbounded));
            let Some((victim, _)) = later.next().or(self.keys.first_key_value()) else { break };
            work += self.forget(&Arc::clone(victim), None);
        }
        work
    }

    pub fn changed(&mut self, key: &[u8], writer: Option<ConnectionId>) -> Work {
        let (share, mut event) = (self.share(), None);
        for id in &self.broadcasts {
            if let Some(member) = self.members.get_mut(id).filter(|member| member.covers(key)) {
                member.tell(event.get_or_insert_with(|| Event::Changed(key.into())), writer, share);
            }
        }
        self.broadcasts.len() as Work * TELL + self.forget(key, writer)
    }

    pub fn flushed(&mut self) -> Work {
        let share = self.share();
        self.flushes += 1;
        self.members.values_mut().for_each(|member| member.tell(&Event::Flushed, None, share));
        self.members.len() as Work * TELL
    }

    fn forget(&mut self, key: &[u8], writer: Option<ConnectionId>) -> Work {
        let Some((key, readers)) = self.keys.remove_entry(key) else { return LOOKUP };
        self.size -= KEY + key.len() + READER * readers.ids.len();
        let (share, event) = (self.share(), Event::Changed(key));
        for id in readers.ids.iter().filter(|_| readers.flushes == self.flushes) {
            let reader = self.members.get_mut(id);
            if let Some(reader) = reader.filter(|it| it.options.mode != Mode::Broadcast) {
                reader.tell(&event, writer, share);
            }
        }
        LOOKUP + readers.ids.len() as Work * TELL
    }

    fn share(&self) -> usize {
        (MAX_WAITING / self.members.len().max(1)).clamp(MIN_SHARE, MAX_SHARE)
    }
}

impl Member {
    /// No prefix starts with another, bar the empty one. So only the nearest can match.
    fn covers(&self, key: &[u8]) -> bool {
        let prefixes = &self.options.prefixes;
        let nearest = prefixes.range::<[u8], _>((Unbounded, Included(key))).next_back();
        nearest.into_iter().chain(prefixes.first()).any(|prefix| key.starts_with(prefix))
    }

    fn tell(&mut self, event: &Event, writer: Option<ConnectionId>, limit: usize) {
        let Self { tenant, client, options } = self;
        if options.no_loop && writer == Some(client.id) {
            return;
        }
        let post = |to: &Client, event, needs_subscription| {
            if to.notices.post(Notice { tenant: *tenant, event, needs_subscription }, limit) {
                to.wake();
            }
        };
        match options.redirect.as_ref().map(|(id, target)| (*id, target.upgrade())) {
            None => post(client, event.clone(), false),
            Some((id, Some(target))) => {
                post(&target, event.clone(), options.is_read_only && id != client.id);
            }
            Some((id, None)) => {
                options.is_broken = true;
                post(client, Event::Broken(id), false);
            }
        }
    }
}
