//! What runs on a machine's stack: sets up Luau, and then runs one script after another.

use std::collections::HashMap;
use std::rc::Rc;

use larder_protocol::resp::{Args, Reply, Version};
use mlua::chunk::ChunkMode;
use mlua::{Error, Function, Lua, LuaString, Result, Table, Value};

use crate::link::Link;
use crate::machine::{Caller, Exchange, Order, Step};
use crate::pace::Pace;
use crate::sandbox::Sandbox;
use crate::script::CHUNK_NAME;
use crate::{Digest, Script, to_resp, value};

/// The most bytes of scripts that stay loaded between runs.
const MAX_LOADED: usize = 512 << 10;

/// A larger heap is collected when its script ends.
const IDLE_SIZE: usize = 3 << 20;

/// Returns when the machine is dropped, or with an error if there is no memory to begin with.
pub fn run(caller: &Caller, exchange: Box<Exchange>, memory: usize) -> Result<()> {
    let lua = Sandbox::new_state()?;
    lua.scope(|scope| {
        let link = Link::new(scope.create_any_userdata_ref(caller)?, exchange);
        let pace = Rc::new(Pace::new(link, memory));
        let sandbox = Sandbox::new(&lua, &pace)?;
        let mut interpreter =
            Interpreter { lua: &lua, pace: &pace, sandbox, loaded: HashMap::new(), loaded_size: 0 };
        while pace.link.order.get() != Order::Quit {
            interpreter.answer();
            let was_stopped = pace.link.order.get() != Order::Proceed;
            interpreter.tidy();
            pace.link.suspend(if was_stopped { Step::Stopped } else { Step::Done })?;
        }
        Ok(())
    })
}

struct Interpreter<'a> {
    lua: &'a Lua,
    pace: &'a Pace,
    sandbox: Sandbox,
    loaded: HashMap<Digest, Function>,
    loaded_size: usize,
}

impl Interpreter<'_> {
    /// Runs the script in the exchange, and leaves its reply there.
    fn answer(&mut self) {
        let (lua, pace, link) = (self.lua, self.pace, &self.pace.link);
        let Some(script) = link.exchange().script.take() else {
            return;
        };
        let client = link.exchange().version;
        link.version.set(Version::Resp2);
        let ended = self.call(&script);
        link.with(
            |exchange| &mut exchange.reply,
            |out| {
                out.clear();
                let mut reply = Reply::new(out, client);
                let written = ended.and_then(|(result, line)| match line {
                    None => to_resp::write(lua, pace, &result, &mut reply),
                    Some(line) => write_failure(&result, &script, line, &mut reply),
                });
                if let Err(error) = written {
                    reply.buffer().clear();
                    let reason = value::describe(&error, pace.memory);
                    reply.error(format_args!("ERR {reason} script: {}", script.digest));
                }
            },
        );
    }

    /// The script's result, or its error and the line where that arose.
    fn call(&mut self, script: &Script) -> Result<(Value, Option<u32>)> {
        let function = self.load(script)?;
        let key_count = self.pace.link.exchange().key_count;
        let (keys, arguments) = self.pace.link.with(
            |exchange| &mut exchange.args,
            |all| {
                let (keys, arguments) = (all.args().take(key_count), all.args().skip(key_count));
                let lists = || Ok((self.list(keys)?, self.list(arguments)?));
                self.pace.converting(self.lua, all.size(), lists)
            },
        )?;
        self.sandbox.run(function, keys, arguments)
    }

    fn load(&mut self, script: &Script) -> Result<Function> {
        if let Some(function) = self.loaded.get(&script.digest) {
            return Ok(function.clone());
        }
        if self.loaded_size > MAX_LOADED {
            self.unload();
        }
        // Luau keeps the value that a global has at this moment, if it has one.
        self.sandbox.forget_arguments();
        let chunk = self.lua.load(&*script.bytecode).set_mode(ChunkMode::Binary);
        let chunk = chunk.set_name(format!("@{CHUNK_NAME}"));
        let function = self.pace.without_collecting(|| chunk.into_function())?;
        self.loaded.insert(script.digest, function.clone());
        self.loaded_size += script.size();
        Ok(function)
    }

    fn unload(&mut self) {
        self.loaded.clear();
        self.loaded_size = 0;
    }

    fn list(&self, strings: Args<'_>) -> Result<Table> {
        let table = self.lua.create_table_with_capacity(strings.len(), 0)?;
        for (index, string) in strings.iter().enumerate() {
            self.pace.tick(self.lua)?;
            table.raw_seti(index + 1, LuaString::wrap(string))?;
        }
        Ok(table)
    }

    /// An idle machine is small, whatever it ran last. One that stays large is not used again.
    fn tidy(&mut self) {
        let is_large = |it: &Self| it.lua.used_memory() > IDLE_SIZE.min(it.pace.memory / 2);
        if is_large(self) {
            self.sandbox.forget_arguments();
            self.unload();
            let is_worn = self.pace.collect(self.lua).is_err() || is_large(self);
            self.pace.link.exchange().is_worn = is_worn;
        }
        self.pace.reset();
    }
}

fn write_failure(message: &Value, script: &Script, line: u32, reply: &mut Reply<'_>) -> Result<()> {
    let message = message.as_string().ok_or_else(|| Error::runtime("unknown error"))?.as_bytes();
    let place = format!(" script: {}, on @{CHUNK_NAME}:{line}.", script.digest);
    reply.error_parts(&[to_resp::error_text(&message), place.as_bytes()]);
    Ok(())
}
