//! One row of the command table.

use std::iter::StepBy;
use std::ops::Range;

use larder_engine::internal::Need;

use crate::resp::{Call, Outcome};

pub type Handler = fn(&mut Call) -> Outcome;

/// All that is known about a command.
pub struct Spec {
    /// In lower case. A subcommand's is `parent|child`.
    pub name: &'static str,
    /// Stands for the name where only a few bits fit. Never zero.
    pub number: u16,
    /// The number of arguments, the name included. A negative one means at least that many.
    pub arity: i8,
    pub keys: Keys,
    /// Its second argument says how many of those after it are keys.
    pub counts_keys: bool,
    pub effect: Effect,
    /// What is read of its keys before it runs, if they are on disk.
    pub need: Option<Need>,
    pub fast: bool,
    pub no_script: bool,
    pub before_login: bool,
    pub while_subscribed: bool,
    pub in_multi: InMulti,
    /// What follows the name, as people write it.
    pub syntax: &'static str,
    pub summary: &'static str,
    /// Runs when the arguments name no subcommand.
    pub handler: Option<Handler>,
    pub subcommands: &'static [Spec],
}

/// What a command does to its tenant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    None,
    Read,
    /// Changes keys, and needs no more memory to speak of.
    Write,
    /// Changes keys, and may need memory.
    Store,
    /// Sends a message.
    Publish,
    /// Acts on other connections, or on what the tenant records.
    Admin,
}

/// What becomes of a command that is sent after `MULTI`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InMulti {
    Queued,
    RunsAtOnce,
    Refused,
}

/// Which arguments are keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Keys {
    /// Zero for a command without keys.
    pub first: u8,
    /// A negative position counts from the end.
    pub last: i8,
    pub step: u8,
}

impl Spec {
    pub const fn new(name: &'static str, arity: i8, handler: Handler) -> Self {
        let mut spec = Self::container(name, &[]);
        spec.arity = arity;
        spec.handler = Some(handler);
        spec
    }

    /// A command that is nothing but its subcommands.
    pub const fn container(name: &'static str, subcommands: &'static [Spec]) -> Self {
        Self {
            name,
            number: number(name.as_bytes()),
            arity: -2,
            keys: Keys::NONE,
            counts_keys: false,
            effect: Effect::None,
            need: Some(Need::Whole),
            fast: false,
            no_script: false,
            before_login: false,
            while_subscribed: false,
            in_multi: InMulti::Queued,
            syntax: "",
            summary: "",
            handler: None,
            subcommands,
        }
    }

    pub const fn subcommands(self, subcommands: &'static [Spec]) -> Self {
        Self { subcommands, ..self }
    }

    pub const fn reads(self, keys: Keys) -> Self {
        self.with(Effect::Read, keys)
    }

    pub const fn writes(self, keys: Keys) -> Self {
        self.with(Effect::Write, keys)
    }

    pub const fn stores(self, keys: Keys) -> Self {
        self.with(Effect::Store, keys)
    }

    pub const fn publishes(self) -> Self {
        self.with(Effect::Publish, Keys::NONE)
    }

    pub const fn admin(self) -> Self {
        self.with(Effect::Admin, Keys::NONE)
    }

    /// Does not look at a string's bytes.
    pub const fn skims(self) -> Self {
        Self { need: Some(Need::Head), ..self }
    }

    /// Only sends a string's bytes on.
    pub const fn streams(self) -> Self {
        Self { need: Some(Need::Stream), ..self }
    }

    /// Does not look its keys up, unless it fetches them itself.
    pub const fn blind(self) -> Self {
        Self { need: None, ..self }
    }

    /// Takes constant or logarithmic time for each key.
    pub const fn fast(self) -> Self {
        Self { fast: true, ..self }
    }

    /// Concerns the connection, so it makes no sense in a script.
    pub const fn no_script(self) -> Self {
        Self { no_script: true, ..self }
    }

    /// Allowed on a connection that is logged out.
    pub const fn before_login(self) -> Self {
        Self { before_login: true, ..self.no_script() }
    }

    /// Allowed on a RESP2 connection that has subscriptions.
    pub const fn while_subscribed(self) -> Self {
        Self { while_subscribed: true, ..self }
    }

    /// Takes a script and the number of its keys, and cannot be called from one.
    pub const fn runs_script(self) -> Self {
        Self { counts_keys: true, ..self.no_script() }
    }

    /// Cannot be part of a transaction.
    pub const fn no_multi(self) -> Self {
        Self { in_multi: InMulti::Refused, ..self }
    }

    /// Steers or ends a transaction.
    pub const fn never_queued(self) -> Self {
        Self { in_multi: InMulti::RunsAtOnce, ..self }
    }

    pub const fn doc(self, syntax: &'static str, summary: &'static str) -> Self {
        Self { syntax, summary, ..self }
    }

    const fn with(self, effect: Effect, keys: Keys) -> Self {
        Self { effect, keys, ..self }
    }

    /// Whether `count` arguments, with the name, suit the arity.
    #[inline]
    pub fn takes(&self, count: usize) -> bool {
        let arity = usize::from(self.arity.unsigned_abs());
        count == arity || (self.arity < 0 && count > arity)
    }

    /// Whether a read-only token may run it.
    #[inline]
    pub fn is_harmless(&self) -> bool {
        matches!(self.effect, Effect::None | Effect::Read)
    }

    /// Whether a pause of writes holds it back.
    pub fn may_write(&self) -> bool {
        matches!(self.effect, Effect::Write | Effect::Store | Effect::Publish)
            || (self.counts_keys && !self.name.ends_with("_ro"))
    }

    /// Whether it is served even while the tenant's requests are refused. Were it lost, the commands
    /// behind it would mean something else, or a client would give the connection up.
    pub fn is_vital(&self) -> bool {
        const CONNECTION: [&str; 6] =
            ["select", "ping", "client|reply", "client|setname", "client|setinfo", "client|id"];
        const STATE: [&str; 6] =
            ["multi", "discard", "watch", "unwatch", "unsubscribe", "punsubscribe"];
        self.before_login || CONNECTION.contains(&self.name) || STATE.contains(&self.name)
    }

    /// The name without its parent's.
    pub fn own_name(&self) -> &'static str {
        self.name.split_once('|').map_or(self.name, |(_, own)| own)
    }

    pub fn subcommand(&self, name: &[u8]) -> Option<&'static Spec> {
        let mut subcommands = self.subcommands.iter();
        subcommands.find(|spec| name.eq_ignore_ascii_case(spec.own_name().as_bytes()))
    }
}

impl Keys {
    pub const NONE: Self = Self::new(0, 0, 0);
    pub const ONE: Self = Self::new(1, 1, 1);
    pub const TWO: Self = Self::new(1, 2, 1);
    pub const ALL: Self = Self::new(1, -1, 1);
    /// Keys and values in turn.
    pub const PAIRS: Self = Self::new(1, -1, 2);

    pub const fn new(first: u8, last: i8, step: u8) -> Self {
        Self { first, last, step }
    }

    /// Where the keys are among `count` arguments that suit the command's arity.
    pub fn positions(self, count: usize) -> StepBy<Range<usize>> {
        self.range(count).step_by(usize::from(self.step.max(1)))
    }

    pub fn includes(self, position: usize, count: usize) -> bool {
        let range = self.range(count);
        range.contains(&position) && (position - range.start).is_multiple_of(self.step.into())
    }

    fn range(self, count: usize) -> Range<usize> {
        let end = match usize::try_from(self.last) {
            Ok(0) => 0,
            Ok(last) => last + 1,
            Err(_) => count + 1 - usize::from(self.last.unsigned_abs()),
        };
        usize::from(self.first)..end
    }
}

/// A hash, which a test shows to differ for all the rows.
const fn number(mut name: &[u8]) -> u16 {
    let mut hash = 0u32;
    while let [byte, rest @ ..] = name {
        hash = (hash ^ *byte as u32).wrapping_mul(0x0100_0193);
        name = rest;
    }
    (hash % u16::MAX as u32) as u16 + 1
}
