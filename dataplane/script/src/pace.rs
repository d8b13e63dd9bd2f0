//! Makes a script take turns, and collects its garbage in between.
//!
//! Luau's collector is driven from here. By itself it would let garbage run into the memory limit,
//! and would work without a pause for as long as an allocation seems to call for.

use std::cell::Cell;

use mlua::{Error, Lua, Result};

use crate::link::Link;
use crate::machine::{Order, Step};

/// A script pauses when the sizes of its heap at each tick add up to this. What it can do between
/// two ticks depends on how much it holds, so a small script pauses at about every fortieth, and a
/// large one at each.
const STRIDE: usize = 24 << 20;

/// The least garbage that is worth a collection, unless memory is short.
const GARBAGE: usize = 512 << 10;

/// Steps of the collector between two pauses.
const SWEEP: usize = 16;

/// The bytes that a library may work through for one tick.
pub const BYTES_PER_TICK: usize = 256;

/// The most heap that a byte of a reply or of an argument list can turn into.
const EXPANSION: usize = 64;

/// Room for the pages that a few small values may need, one for each size.
const SPARE: usize = 512 << 10;

pub struct Pace {
    /// The bound on the heap, and on each buffer outside it.
    pub memory: usize,
    pub link: Link,
    walked: Cell<usize>,
    collect_at: Cell<usize>,
}

impl Pace {
    pub fn new(link: Link, memory: usize) -> Self {
        Self { memory, link, walked: Cell::new(0), collect_at: Cell::new(0) }
    }

    /// Called at each call, return and loop, and by libraries for each value that they handle.
    #[inline]
    pub fn tick(&self, lua: &Lua) -> Result<()> {
        let used = lua.used_memory();
        self.walked.set(self.walked.get().saturating_add(used));
        if used > self.collect_at.get() {
            self.collect(lua)?;
        } else if self.walked.get() > STRIDE {
            self.pause()?;
        }
        match self.link.order.get() {
            Order::Proceed => Ok(()),
            Order::Stop | Order::Quit => Err(Error::runtime("the script was stopped")),
        }
    }

    /// Hands `bytes` to `work` in pieces, with a tick between them.
    pub fn in_pieces(
        &self,
        lua: &Lua,
        bytes: &[u8],
        mut work: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        bytes.chunks(BYTES_PER_TICK).try_for_each(|piece| self.tick(lua).and_then(|()| work(piece)))
    }

    /// Refuses to let a buffer outside the heap grow to `len`.
    #[inline]
    pub fn check_len(&self, len: usize) -> Result<()> {
        if len > self.memory { Err(Error::MemoryError(String::new())) } else { Ok(()) }
    }

    /// Runs `work`, which makes Lua values of `len` bytes, without the memory limit if it cannot
    /// reach that. Under a limit mlua wraps each step in a protected call, which costs more than
    /// all the rest of a short script.
    #[inline]
    pub fn converting<T>(
        &self,
        lua: &Lua,
        len: usize,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        if lua.used_memory() + len * EXPANSION + SPARE > self.memory {
            return work();
        }
        without_limit(lua, work)
    }

    /// Runs `work` with no collection. Luau needs that while it loads a script: it then has objects
    /// that nothing refers to yet, and yet it ticks, in the metamethod for unknown globals.
    pub fn without_collecting<T>(&self, work: impl FnOnce() -> T) -> T {
        let collect_at = self.collect_at.replace(usize::MAX);
        let result = work();
        self.collect_at.set(collect_at);
        result
    }

    /// Lets the next script have a whole stride before its first pause.
    #[inline]
    pub fn reset(&self) {
        self.walked.set(0);
    }

    #[cold]
    fn pause(&self) -> Result<()> {
        self.walked.set(0);
        self.link.suspend(Step::Working)
    }

    #[cold]
    pub fn collect(&self, lua: &Lua) -> Result<()> {
        // Calling the collector takes a little memory, and the heap may be full.
        without_limit(lua, || {
            lua.gc_restart();
            let collected = self.finish_cycle(lua);
            lua.gc_stop();
            collected
        })?;
        let live = lua.used_memory();
        let free = self.memory.saturating_sub(live);
        self.collect_at.set(live + live.max(GARBAGE).min(free / 4).max(GARBAGE / 8));
        Ok(())
    }

    fn finish_cycle(&self, lua: &Lua) -> Result<()> {
        loop {
            self.pause()?;
            for _ in 0..SWEEP {
                if lua.gc_step()? {
                    return Ok(());
                }
            }
        }
    }
}

#[inline]
fn without_limit<T>(lua: &Lua, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let limit = lua.set_memory_limit(0)?;
    let result = work();
    lua.set_memory_limit(limit)?;
    result
}
