//! `cjson.encode`.

use std::io::Write;

use larder_protocol::resp::DoubleText;
use mlua::{Error, Lua, Result, Table, Value};

use super::{Json, Settings};
use crate::pace::Pace;
use crate::value::{self, fail};

pub fn encode(lua: &Lua, json: &Json, value: Value) -> Result<Value> {
    let mut encoder =
        Encoder { lua, pace: &json.pace, settings: json.settings.get(), out: Vec::new() };
    encoder.value(&value, 0)?;
    lua.create_string(encoder.out).map(Value::String)
}

struct Encoder<'a> {
    lua: &'a Lua,
    pace: &'a Pace,
    settings: Settings,
    out: Vec<u8>,
}

impl Encoder<'_> {
    fn value(&mut self, value: &Value, depth: i64) -> Result<()> {
        self.pace.check_len(self.out.len())?;
        self.pace.tick(self.lua)?;
        match value {
            Value::String(string) => self.string(&string.as_bytes()),
            Value::Table(table) => self.table(table, depth + 1),
            Value::Boolean(truth) => Ok(write!(self.out, "{truth}")?),
            _ if value.is_nil() || value.is_null() => Ok(write!(self.out, "null")?),
            _ => self.number(value, "type not supported"),
        }
    }

    fn number(&mut self, value: &Value, otherwise: &str) -> Result<()> {
        let number = value::number(value).ok_or_else(|| self.refuse(value, otherwise))?;
        if !number.is_finite() {
            return Err(self.refuse(value, "must not be NaN or Inf"));
        }
        let text = DoubleText::with_digits(number, self.settings.precision as u8);
        self.out.extend_from_slice(text.as_bytes());
        Ok(())
    }

    fn string(&mut self, string: &[u8]) -> Result<()> {
        let Self { lua, pace, out, .. } = self;
        out.push(b'"');
        pace.in_pieces(lua, string, |piece| {
            for &byte in piece {
                match byte {
                    b'"' | b'\\' | b'/' => out.extend([b'\\', byte]),
                    8..=10 | 12 | 13 => out.extend([b'\\', b"btn fr"[usize::from(byte - 8)]]),
                    ..32 | 127 => write!(out, "\\u{byte:04x}")?,
                    _ => out.push(byte),
                }
            }
            pace.check_len(out.len())
        })?;
        out.push(b'"');
        Ok(())
    }

    fn table(&mut self, table: &Table, depth: i64) -> Result<()> {
        if depth > self.settings.encode_depth {
            return Err(fail(
                self.lua,
                format_args!("Cannot serialise, excessive nesting ({depth})"),
            ));
        }
        let Some(len) = self.array_len(table)? else {
            return self.object(table, depth);
        };
        for index in 1..=len {
            self.out.push(if index == 1 { b'[' } else { b',' });
            self.value(&table.raw_get(index)?, depth)?;
        }
        self.out.push(b']');
        Ok(())
    }

    fn object(&mut self, table: &Table, depth: i64) -> Result<()> {
        self.out.push(b'{');
        let start = self.out.len();
        table.for_each(|key: Value, value: Value| {
            if self.out.len() > start {
                self.out.push(b',');
            }
            if let Value::String(key) = key {
                self.string(&key.as_bytes())?;
            } else {
                self.out.push(b'"');
                self.number(&key, "table key must be a number or string")?;
                self.out.push(b'"');
            }
            self.out.push(b':');
            self.value(&value, depth)
        })?;
        self.out.push(b'}');
        Ok(())
    }

    /// `None` for a table that is written as an object, as an empty one is.
    fn array_len(&self, table: &Table) -> Result<Option<i64>> {
        let Some([items, len @ (1..)]) = value::array_shape(self.lua, self.pace, table)? else {
            return Ok(None);
        };
        let Settings { convert_sparse, sparse_ratio, sparse_safe, .. } = self.settings;
        if sparse_ratio == 0 || len <= items * sparse_ratio || len <= sparse_safe {
            Ok(Some(len))
        } else if convert_sparse {
            Ok(None)
        } else {
            Err(fail(self.lua, "Cannot serialise table: excessively sparse array"))
        }
    }

    fn refuse(&self, value: &Value, reason: &str) -> Error {
        fail(self.lua, format_args!("Cannot serialise {}: {reason}", value::type_name(value)))
    }
}
