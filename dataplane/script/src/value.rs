//! Lua 5.1's view of values and errors, for the libraries that are written in Rust.

use std::fmt::Display;

use mlua::{BorrowedBytes, Error, Lua, Result, Table, Value};

use crate::pace::Pace;
use crate::script::CHUNK_NAME;

/// How deeply a reply or a document may nest.
pub const MAX_DEPTH: usize = 1000;

/// Luau has only doubles, but mlua hands over the whole ones as integers.
#[inline]
pub fn number(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(whole) => Some(whole as f64),
        Value::Number(number) => Some(number),
        _ => None,
    }
}

/// A string's bytes, or those of a number as text.
pub fn text(lua: &Lua, function: &str, argument: Value) -> Result<BorrowedBytes> {
    let kind = type_name(&argument);
    let string = lua.coerce_string(argument)?.map(|string| string.as_bytes());
    string.ok_or_else(|| bad_argument(lua, function, &format!("string expected, got {kind}")))
}

/// What Lua's `type` gives.
pub fn type_name(value: &Value) -> &'static str {
    match value {
        Value::Integer(_) => "number",
        Value::LightUserData(_) => "userdata",
        other => other.type_name(),
    }
}

/// The number of a table's keys and the greatest of them, if all are positive integers.
pub fn array_shape(lua: &Lua, pace: &Pace, table: &Table) -> Result<Option<[i64; 2]>> {
    let (mut count, mut greatest) = (0, 0);
    for pair in table.pairs::<Value, Value>() {
        pace.tick(lua)?;
        let (Value::Integer(key @ 1..), _) = pair? else {
            return Ok(None);
        };
        count += 1;
        greatest = greatest.max(key);
    }
    Ok(Some([count, greatest]))
}

/// The number of a table's keys.
pub fn count(lua: &Lua, pace: &Pace, table: &Table) -> Result<usize> {
    table
        .pairs::<Value, Value>()
        .try_fold(0, |count, pair| pair.and(pace.tick(lua)).and(Ok(count + 1)))
}

/// The error for a function's first argument.
pub fn bad_argument(lua: &Lua, function: &str, complaint: &str) -> Error {
    fail(lua, format_args!("bad argument #1 to '{function}' ({complaint})"))
}

/// An error that names the script's line, as those of Lua's own libraries do.
pub fn fail(lua: &Lua, message: impl Display) -> Error {
    let line = lua.inspect_stack(1, |frame| {
        let is_script = frame.source().short_src.is_some_and(|name| name == CHUNK_NAME);
        frame.current_line().filter(|_| is_script)
    });
    match line.flatten() {
        Some(line) => Error::runtime(format!("{CHUNK_NAME}:{line}: {message}")),
        None => Error::runtime(message),
    }
}

/// An error's own words, without what mlua has wrapped it in.
pub fn describe(error: &Error, memory: usize) -> String {
    match error {
        Error::CallbackError { cause, .. } => describe(cause, memory),
        Error::RuntimeError(message) => message.lines().next().unwrap_or_default().to_owned(),
        Error::MemoryError(_) | Error::StackError => out_of_memory(memory),
        other => other.to_string(),
    }
}

pub fn out_of_memory(memory: usize) -> String {
    format!("not enough memory: limits.script_memory is {memory} bytes")
}
