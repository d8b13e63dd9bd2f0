//! An interpreter on a stack of its own, as its caller sees it.
//!
//! Luau cannot yield from inside a pattern match, a comparator or a metamethod. A whole stack can
//! be left anywhere, and switching to it costs about as much as a function call.

use std::io;
use std::sync::Arc;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use larder_protocol::resp::{ArgList, Version};

use crate::{Script, interpreter};

/// Room for the deepest nesting that Luau and the libraries allow. Only what is touched is memory.
const STACK: usize = 16 << 20;

/// What the buffer for replies keeps between scripts.
const RETAINED: usize = 64 << 10;

/// Runs one tenant's scripts, one at a time. It stays on the thread that made it.
pub struct Machine {
    coroutine: Coroutine<Inward, Outward, mlua::Result<()>>,
    /// `None` once the interpreter has ended.
    exchange: Option<Box<Exchange>>,
}

/// What a machine and its caller hand back and forth.
#[derive(Default)]
pub struct Exchange {
    /// To the machine: the script's keys and arguments. From it: a command.
    pub args: ArgList,
    /// To the machine: a command's reply. From it: the script's.
    pub reply: Vec<u8>,
    /// To the machine: the client's version. From it: the one to answer a command in.
    pub version: Version,
    pub(crate) script: Option<Arc<Script>>,
    pub(crate) key_count: usize,
    pub(crate) is_worn: bool,
}

/// Why a machine has come back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// It has done a little work, and has more.
    Working,
    /// The script waits for the reply to a command.
    Command,
    /// The script asks whether it may run a command: reply with a boolean, or an error.
    Permission,
    /// The script has ended, and its reply is there.
    Done,
    /// It has ended because it was told to stop, and has no reply.
    Stopped,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    Proceed,
    /// Make the script fail, whatever it catches.
    Stop,
    /// The same, and then end without coming back.
    Quit,
}

type Inward = (Order, Box<Exchange>);
type Outward = (Step, Box<Exchange>);

pub(crate) type Caller = Yielder<Inward, Outward>;

impl Machine {
    /// `memory` bounds its heap, and also each buffer that it fills for a script.
    pub fn new(memory: usize) -> io::Result<Self> {
        let body = move |caller: &Caller, (_, exchange)| interpreter::run(caller, exchange, memory);
        let coroutine = Coroutine::with_stack(DefaultStack::new(STACK)?, body);
        Ok(Self { coroutine, exchange: Some(Box::default()) })
    }

    /// Sets the script for the next steps. Its keys, and then its arguments, go in the exchange.
    #[inline]
    pub fn begin(&mut self, script: Arc<Script>, key_count: usize, client: Version) {
        let exchange = self.exchange();
        exchange.args.clear();
        exchange.script = Some(script);
        exchange.key_count = key_count;
        exchange.version = client;
    }

    /// Runs for some microseconds. With `stop`, the script fails as soon as it can.
    /// `None` if the interpreter could not be set up.
    #[inline]
    pub fn step(&mut self, stop: bool) -> Option<Step> {
        self.resume(if stop { Order::Stop } else { Order::Proceed })
    }

    #[inline]
    pub fn exchange(&mut self) -> &mut Exchange {
        self.exchange.get_or_insert_default()
    }

    /// Gives back what the last script made the exchange grow by. False if the machine itself has
    /// grown for good, and had better be dropped.
    #[inline]
    pub fn trim(&mut self) -> bool {
        let exchange = self.exchange();
        exchange.args.clear();
        exchange.reply.clear();
        exchange.reply.shrink_to(RETAINED);
        !exchange.is_worn
    }

    #[inline]
    fn resume(&mut self, order: Order) -> Option<Step> {
        if self.coroutine.done() {
            return None;
        }
        let exchange = self.exchange.take().unwrap_or_default();
        let CoroutineResult::Yield((step, exchange)) = self.coroutine.resume((order, exchange))
        else {
            return None;
        };
        self.exchange = Some(exchange);
        Some(step)
    }
}

/// The stack is left by returning: a panic that unwound it could be caught by the script.
impl Drop for Machine {
    fn drop(&mut self) {
        if self.coroutine.started() {
            self.resume(Order::Quit);
        }
    }
}
