//! The `cmsgpack` library.

mod pack;
mod unpack;

use std::rc::Rc;

use mlua::{Lua, Result, Table, Value};

use crate::pace::Pace;

pub fn library(lua: &Lua, pace: &Rc<Pace>) -> Result<Table> {
    let [all, one, some, packing] = [(); 4].map(|()| Rc::clone(pace));
    let pack = move |lua: &Lua, values| pack::pack(lua, &packing, &values);
    let unpack = move |lua: &Lua, packed: Value| unpack::all(lua, &all, packed);
    let unpack_one = move |lua: &Lua, (packed, offset): (Value, Option<i64>)| {
        unpack::some(lua, &one, packed, 1, offset.unwrap_or(0))
    };
    let unpack_limit = move |lua: &Lua, (packed, limit, offset): (Value, i64, Option<i64>)| {
        unpack::some(lua, &some, packed, limit, offset.unwrap_or(0))
    };
    lua.create_table_from([
        ("pack", lua.create_function(pack)?),
        ("unpack", lua.create_function(unpack)?),
        ("unpack_one", lua.create_function(unpack_one)?),
        ("unpack_limit", lua.create_function(unpack_limit)?),
    ])
}
