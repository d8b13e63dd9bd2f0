//! The `cjson` library. Its strings are any bytes and its numbers may be `nan` or hexadecimal, so a
//! parser of strict JSON would refuse documents that scripts have stored in Redis.

mod decode;
mod encode;
mod tokens;

use std::cell::Cell;
use std::rc::Rc;

use mlua::{Lua, MultiValue, Result, Table, Value};

use crate::pace::Pace;
use crate::value::{self, MAX_DEPTH, fail};

pub struct Json {
    pace: Rc<Pace>,
    settings: Cell<Settings>,
}

/// What a script may change, until it ends.
#[derive(Clone, Copy)]
struct Settings {
    /// Whether an array that is too sparse becomes an object, rather than an error.
    convert_sparse: bool,
    /// An array is too sparse if it is longer than both `sparse_safe` and so many times its items.
    sparse_ratio: i64,
    sparse_safe: i64,
    precision: i64,
    encode_depth: i64,
    decode_depth: i64,
}

const DEFAULTS: Settings = Settings {
    convert_sparse: false,
    sparse_ratio: 2,
    sparse_safe: 10,
    precision: 14,
    encode_depth: MAX_DEPTH as i64,
    decode_depth: MAX_DEPTH as i64,
};

/// A function that sets one number: its name, the number, and the most that this may be.
type Limit = (&'static str, fn(&mut Settings) -> &mut i64, i64);

const LIMITS: [Limit; 3] = [
    ("encode_number_precision", |it| &mut it.precision, DEFAULTS.precision),
    ("encode_max_depth", |it| &mut it.encode_depth, DEFAULTS.encode_depth),
    ("decode_max_depth", |it| &mut it.decode_depth, DEFAULTS.decode_depth),
];

impl Json {
    pub fn new(pace: Rc<Pace>) -> Self {
        Self { pace, settings: Cell::new(DEFAULTS) }
    }

    #[inline]
    pub fn reset(&self) {
        self.settings.set(DEFAULTS);
    }
}

pub fn library(lua: &Lua, json: &Rc<Json>) -> Result<Table> {
    let library = lua.create_table()?;
    library.set("null", Value::NULL)?;

    type Codec = fn(&Lua, &Json, Value) -> Result<Value>;
    for (name, codec) in [("encode", encode::encode as Codec), ("decode", decode::decode)] {
        let json = Rc::clone(json);
        let function = move |lua: &Lua, mut args: MultiValue| match args.pop_front() {
            Some(only) if args.is_empty() => codec(lua, &json, only),
            _ => Err(value::bad_argument(lua, name, "expected 1 argument")),
        };
        library.set(name, lua.create_function(function)?)?;
    }

    for (name, field, most) in LIMITS {
        let json = Rc::clone(json);
        let function = move |lua: &Lua, wanted: Option<i64>| {
            let mut settings = json.settings.get();
            let limit = wanted.unwrap_or(*field(&mut settings));
            if !(1..=most).contains(&limit) {
                let complaint = format!("expected integer between 1 and {most}");
                return Err(value::bad_argument(lua, name, &complaint));
            }
            *field(&mut settings) = limit;
            json.settings.set(settings);
            Ok(limit)
        };
        library.set(name, lua.create_function(function)?)?;
    }

    let json = Rc::clone(json);
    let sparse = move |lua: &Lua, args| set_sparseness(lua, &json, args);
    library.set("encode_sparse_array", lua.create_function(sparse)?)?;
    Ok(library)
}

fn set_sparseness(
    lua: &Lua,
    json: &Json,
    (convert, ratio, safe): (Value, Option<u32>, Option<u32>),
) -> Result<(bool, i64, i64)> {
    let mut settings = json.settings.get();
    settings.convert_sparse = match convert {
        Value::Nil => settings.convert_sparse,
        Value::Boolean(convert) => convert,
        Value::String(word) if word == "on" || word == "off" => word == "on",
        _ => return Err(fail(lua, "bad argument #1 to 'encode_sparse_array' (invalid option)")),
    };
    settings.sparse_ratio = ratio.map_or(settings.sparse_ratio, i64::from);
    settings.sparse_safe = safe.map_or(settings.sparse_safe, i64::from);
    json.settings.set(settings);
    Ok((settings.convert_sparse, settings.sparse_ratio, settings.sparse_safe))
}
