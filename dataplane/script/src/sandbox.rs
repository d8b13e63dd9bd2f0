//! Builds the world that a script sees: a list of globals, all of it read-only.

use std::rc::Rc;
use std::sync::LazyLock;

use larder_protocol::resp::DoubleText;
use mlua::chunk::ChunkMode;
use mlua::{Function, Lua, LuaOptions, Nil, Result, StdLib, Table, Value, VmState};

use crate::pace::Pace;
use crate::{cjson, cmsgpack, redis, script, search, value};

/// The parts that are written in Luau, in the order in which they run. Each is given the table of
/// what Rust offers. The last returns the function that runs a script.
const PARTS: [&str; 6] = [
    include_str!("luau/base.luau"),
    include_str!("luau/bounded.luau"),
    include_str!("luau/bit.luau"),
    include_str!("luau/struct.luau"),
    include_str!("luau/redis.luau"),
    include_str!("luau/seal.luau"),
];

static COMPILED: LazyLock<Option<Vec<Vec<u8>>>> =
    LazyLock::new(|| PARTS.iter().map(|part| script::compiler().compile(part).ok()).collect());

pub struct Sandbox {
    /// Holds `KEYS` and `ARGV` behind the globals. Scripts cannot reach it.
    given: Table,
    run: Function,
    json: Rc<cjson::Json>,
}

impl Sandbox {
    /// Luau has no library for files, processes or the network. `seal.luau` takes away mlua's
    /// `require` with all else that it does not list.
    pub fn new_state() -> Result<Lua> {
        let libraries = StdLib::STRING | StdLib::TABLE | StdLib::MATH | StdLib::COROUTINE;
        Lua::new_with(libraries | StdLib::BIT | StdLib::DEBUG | StdLib::OS, LuaOptions::new())
    }

    pub fn new(lua: &Lua, pace: &Rc<Pace>) -> Result<Self> {
        let (globals, memory) = (lua.globals(), pace.memory);
        let json = Rc::new(cjson::Json::new(Rc::clone(pace)));
        globals.set("cjson", cjson::library(lua, &json)?)?;
        globals.set("cmsgpack", cmsgpack::library(lua, pace)?)?;

        let native = redis::library(lua, pace)?;
        let print =
            |lua: &Lua, number| lua.create_string(DoubleText::with_digits(number, 14).as_bytes());
        let describe = move |_: &Lua, thrown: Value| {
            Ok(thrown.as_error().map(|error| value::describe(error, memory)))
        };
        native.set("print_number", lua.create_function(print)?)?;
        native.set("describe", lua.create_function(describe)?)?;
        native.set("out_of_memory", value::out_of_memory(memory))?;
        native.set("find", lua.create_function(search::find)?)?;
        native.set("check_pattern", lua.create_function(search::check_pattern)?)?;

        let mut last = Nil;
        for part in COMPILED.iter().flatten() {
            last = lua.load(part).set_name("=library").set_mode(ChunkMode::Binary).call(&native)?;
        }
        // Lets Luau look up `redis.call` and its like once, when it loads a script.
        globals.set_safeenv(true);

        lua.gc_stop();
        lua.set_memory_limit(memory)?;
        let pace = Rc::clone(pace);
        lua.set_interrupt(move |lua| pace.tick(lua).map(|()| VmState::Continue));
        Ok(Self { given: native.get("given")?, run: lua.unpack(last)?, json })
    }

    /// The script's result, or its error and the line where that arose.
    #[inline]
    pub fn run(&self, script: Function, keys: Table, args: Table) -> Result<(Value, Option<u32>)> {
        self.json.reset();
        self.run.call((script, keys, args))
    }

    pub fn forget_arguments(&self) {
        // Only a read-only table refuses this.
        let _ = self.given.clear();
    }
}
