//! What a handler has to work with.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use larder_engine::internal::{Access, Entry, Key, Meta, Value};
use larder_link::handoff::Grant;
use larder_link::settings::Limits;
use larder_link::state::Scope;
use larder_protocol::resp::{Args, Reply};

use super::replies::Replies;
use super::state::State;
use super::step::Progress;
use super::table::Spec;
use super::{Error, Outcome};
use crate::budget::{Budget, Work};
use crate::clients::Client;
use crate::session::Server;
pub use crate::staging::COPY_STEP;
use crate::staging::Step;
use crate::tenant::Tenant;

/// About what describing one thing to a client costs.
const ROW: Work = 2000;

/// One step of one command.
///
/// Arguments, keys and entries borrow for `'a` and not from the call itself, so a handler can hold
/// them while it writes its reply. A handler writes nothing until it can no longer be refused.
pub struct Call<'a> {
    pub spec: &'static Spec,
    /// The name comes first. Their number suits the arity.
    pub args: Args<'a>,
    /// The command's first key, if it was hashed ahead.
    pub hashed: Option<Key<'a>>,
    pub cache: &'a Access<'a>,
    pub caller: &'a Caller<'a>,
    pub state: &'a mut State,
    pub progress: &'a mut Progress,
    pub replies: Replies<'a>,
    pub budget: &'a mut Budget,
    /// For putting a short value together. It keeps nothing between steps.
    pub buffer: &'a mut Vec<u8>,
}

/// Who sends the commands of a turn, and when.
pub struct Caller<'a> {
    pub tenant: &'a Arc<Tenant>,
    pub grant: &'a Grant,
    pub client: &'a Arc<Client>,
    pub server: &'a Server,
    pub now: Instant,
}

impl Caller<'_> {
    #[inline]
    pub fn limits(&self) -> &Limits {
        self.server.live.limits()
    }

    #[inline]
    pub fn is_read_only(&self) -> bool {
        self.grant.scope == Scope::ReadOnly
    }

    /// Either name stands for the tenant, as in a login.
    pub fn is_user(&self, name: &[u8]) -> bool {
        name == b"default" || name == self.tenant.desired().name.as_bytes()
    }

    pub fn memory_limit(&self) -> u64 {
        self.tenant.memory_limit(self.server.settings.cache.memory)
    }
}

impl<'a> Call<'a> {
    /// The argument at `position`, as a key of the selected database.
    #[inline]
    pub fn key(&self, position: usize) -> Key<'a> {
        match self.hashed {
            Some(key) if position == usize::from(self.spec.keys.first) => key,
            _ => self.cache.key(self.state.db, self.args.at(position)),
        }
    }

    /// What an item gets that is stored without a TTL.
    #[inline]
    pub fn default_meta(&self) -> Meta {
        Meta { expires: self.caller.tenant.default_expiry(self.cache.now()), ..Meta::default() }
    }

    /// What an item gets whose value is edited, or made by an edit.
    #[inline]
    pub fn edited_meta(&self, current: Option<Entry<'_>>) -> Meta {
        match current {
            Some(entry) => Meta { cas: 0, ..entry.meta() },
            None => self.default_meta(),
        }
    }

    /// Bounds a command that is neither sliced nor in need of many arguments.
    pub fn require_short(&self) -> Result<(), Error> {
        let (args, bytes) = (256, 16 << 10);
        if self.args.len() > args || self.args.iter().map(<[u8]>::len).sum::<usize>() > bytes {
            return Err(Error::RequestTooLong { args, bytes });
        }
        Ok(())
    }

    #[inline]
    pub fn reply(&mut self) -> Reply<'_> {
        Reply::new(self.replies.buffer(), self.state.version)
    }

    #[inline]
    pub fn ok(&mut self) -> Outcome {
        self.reply().ok();
        Ok(())
    }

    #[inline]
    pub fn integer(&mut self, value: impl TryInto<i64>) -> Outcome {
        self.reply().integer(value.try_into().unwrap_or(i64::MAX));
        Ok(())
    }

    #[inline]
    pub fn bulk(&mut self, value: impl AsRef<[u8]>) -> Outcome {
        self.reply().bulk(value);
        Ok(())
    }

    #[inline]
    pub fn null(&mut self) -> Outcome {
        self.reply().null();
        Ok(())
    }

    /// Replies with an entry's string, or with null if it has none.
    #[inline]
    pub fn string_or_null(&mut self, entry: Option<Entry<'_>>) -> Outcome {
        match entry.map(|entry| entry.value()) {
            Some(Value::Bytes(bytes)) => self.bulk(bytes),
            Some(Value::Object(_)) | None => self.null(),
            Some(long) => self.substring(long, 0..long.len().unwrap_or(0)),
        }
    }

    /// Replies with part of a string. A blob's bytes are not copied until they can be sent.
    pub fn substring(&mut self, value: Value<'_>, range: Range<usize>) -> Outcome {
        value.len().ok_or(Error::WrongType)?;
        self.reply().bulk_header(range.len());
        self.replies.string(self.cache, value, range);
        self.reply().bulk_end();
        Ok(())
    }

    /// Replies with a map of counts.
    pub fn figures(&mut self, figures: &[(&str, u64)]) -> Outcome {
        self.reply().map(figures.len());
        figures.iter().try_for_each(|&(name, figure)| {
            self.reply().bulk(name);
            self.integer(figure)
        })
    }

    /// Ends the command by writing the elements of an aggregate, each up to a few kilobytes.
    pub fn reply_each<T: 'static>(
        &mut self,
        rows: Vec<T>,
        write: fn(&mut Reply<'_>, T),
    ) -> Outcome {
        let mut rows = rows.into_iter();
        self.in_slices(move |call| {
            while let Some(row) = rows.next() {
                write(&mut call.reply(), row);
                call.budget.charge(ROW);
                if rows.len() > 0 {
                    call.pause()?;
                }
            }
            Ok(())
        })
    }

    /// Ends the command by replying with one of its arguments.
    pub fn echo(&mut self, position: usize) -> Outcome {
        let len = self.args.at(position).len();
        self.reply().bulk_header(len);
        let mut sent = 0;
        self.in_slices(move |call| {
            loop {
                let end = len.min(sent + COPY_STEP);
                let slice = &call.args.at(position)[sent..end];
                call.replies.buffer().extend_from_slice(slice);
                call.budget.charge_bytes(slice.len());
                sent = end;
                if sent == len {
                    call.reply().bulk_end();
                    return Ok(());
                }
                call.pause()?;
            }
        })
    }
}

impl Step for Call<'_> {
    type Halt = super::Halt;

    fn cache(&self) -> &Access<'_> {
        self.cache
    }

    fn budget(&mut self) -> &mut Budget {
        self.budget
    }

    fn pause(&self) -> Outcome {
        Call::pause(self)
    }
}

/// The string that an entry holds, for a command that works on strings alone.
#[inline]
pub fn string_of(entry: Option<Entry<'_>>) -> Result<Option<&[u8]>, Error> {
    entry.map(|entry| entry.bytes().ok_or(Error::WrongType)).transpose()
}

/// Its length, for a command that may have only part of it at hand.
#[inline]
pub fn len_of(entry: Option<Entry<'_>>) -> Result<Option<usize>, Error> {
    entry.map(|entry| entry.string_len().ok_or(Error::WrongType)).transpose()
}
