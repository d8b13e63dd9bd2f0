//! Turns a command's reply into a Lua value, by Redis's rules.

use larder_protocol::resp::parse_integer;
use mlua::{Error, IntoLua, Lua, Result, Table, Value};

use crate::pace::Pace;

/// `reply` is one whole reply that this server has written.
#[inline]
pub fn read(lua: &Lua, pace: &Pace, reply: &[u8]) -> Result<Value> {
    pace.converting(lua, reply.len(), || Reader { lua, pace, rest: reply }.value())
}

/// A table with one field, which says what the value stands for.
pub fn tagged(lua: &Lua, tag: &str, value: impl IntoLua) -> Result<Value> {
    lua.create_table_from([(tag, value)]).map(Value::Table)
}

struct Reader<'a> {
    lua: &'a Lua,
    pace: &'a Pace,
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    fn value(&mut self) -> Result<Value> {
        let lua = self.lua;
        self.pace.tick(lua)?;
        let end = memchr::memchr(b'\r', self.rest).ok_or_else(malformed)?;
        let (kind, line) = self.take(end)?.split_first().ok_or_else(malformed)?;
        let len = || parse_integer(line).and_then(|len| len.try_into().ok()).ok_or_else(malformed);
        match kind {
            b'$' | b'*' if line == b"-1" => Ok(Value::Boolean(false)),
            b'$' => lua.create_string(self.take(len()?)?).map(Value::String),
            b':' => Ok(Value::Number(parse_integer(line).ok_or_else(malformed)? as f64)),
            b'+' => tagged(lua, "ok", lua.create_string(line)?),
            b'-' => tagged(lua, "err", lua.create_string(line)?),
            b'*' => self.array(len()?).map(Value::Table),
            b'_' => Ok(Value::Nil),
            b'#' => Ok(Value::Boolean(line == b"t")),
            b',' => {
                let number = str::from_utf8(line).ok().and_then(|text| text.parse::<f64>().ok());
                tagged(lua, "double", number.ok_or_else(malformed)?)
            }
            b'%' => tagged(lua, "map", self.keyed(len()?, Self::value)?),
            b'~' => tagged(lua, "set", self.keyed(len()?, |_| Ok(Value::Boolean(true)))?),
            b'=' => {
                let (format, text) =
                    self.take(len()?)?.split_at_checked(4).ok_or_else(malformed)?;
                let format = ("format", lua.create_string(&format[..3])?);
                let text = ("string", lua.create_string(text)?);
                tagged(lua, "verbatim_string", lua.create_table_from([format, text])?)
            }
            _ => Err(malformed()),
        }
    }

    fn array(&mut self, len: usize) -> Result<Table> {
        let table = self.lua.create_table_with_capacity(len, 0)?;
        for index in 1..=len {
            table.raw_seti(index, self.value()?)?;
        }
        Ok(table)
    }

    fn keyed(&mut self, len: usize, value: fn(&mut Self) -> Result<Value>) -> Result<Table> {
        let table = self.lua.create_table_with_capacity(0, len)?;
        for _ in 0..len {
            table.raw_set(self.value()?, value(self)?)?;
        }
        Ok(table)
    }

    /// So many bytes. The CRLF behind them is dropped.
    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        let (taken, rest) = self.rest.split_at_checked(len + 2).ok_or_else(malformed)?;
        self.rest = rest;
        Ok(&taken[..len])
    }
}

fn malformed() -> Error {
    Error::runtime("the command's reply has no form in Lua")
}
