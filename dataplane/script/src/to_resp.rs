//! Turns a script's result into a reply, by Redis's rules.

use std::io::Write;

use larder_protocol::resp::{Reply, Version};
use mlua::{Error, Lua, LuaString, Result, Table, Value};

use crate::pace::Pace;
use crate::value::{self, MAX_DEPTH};

/// The most bytes of a status or an error. Such a line is written in one step.
const MAX_LINE: usize = 64 << 10;

#[inline]
pub fn write(lua: &Lua, pace: &Pace, value: &Value, reply: &mut Reply<'_>) -> Result<()> {
    // It makes no values but the names of the fields that it looks for.
    pace.converting(lua, 0, || Writer { lua, pace, reply }.value(value, 0))
}

/// As much of `text` as makes a line.
pub fn error_text(text: &[u8]) -> &[u8] {
    let text = &text[..text.len().min(MAX_LINE)];
    &text[..memchr::memchr(0, text).unwrap_or(text.len())]
}

struct Writer<'a, 'r> {
    lua: &'a Lua,
    pace: &'a Pace,
    reply: &'a mut Reply<'r>,
}

impl Writer<'_, '_> {
    fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        self.tick()?;
        match value {
            Value::String(string) => self.reply.bulk(string.as_bytes()),
            Value::Integer(_) | Value::Number(_) => self.reply.integer(truncate(value)),
            Value::Boolean(truth) if self.pace.link.version.get() == Version::Resp3 => {
                self.reply.bool(*truth);
            }
            Value::Boolean(true) => self.reply.integer(1),
            Value::Table(_) if depth == MAX_DEPTH => {
                return Err(Error::runtime("reached lua stack limit"));
            }
            Value::Table(table) => self.table(table, depth + 1)?,
            _ => self.reply.null(),
        }
        Ok(())
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        if self.tagged(table, depth)? {
            return Ok(());
        }
        let mut len = 0;
        while !table.raw_get::<Value>(len + 1)?.is_nil() {
            self.tick()?;
            len += 1;
        }
        self.reply.array(len);
        (1..=len).try_for_each(|index| self.value(&table.raw_get(index)?, depth))
    }

    /// Writes a table that stands for something other than an array, if it is one.
    fn tagged(&mut self, table: &Table, depth: usize) -> Result<bool> {
        if let Some(text) = string_field(table, "err")? {
            self.reply.error_parts(&[error_text(&text.as_bytes())]);
        } else if let Some(text) = string_field(table, "ok")? {
            self.reply.simple(error_text(&text.as_bytes()));
        } else if let Some(number) = value::number(&table.raw_get("double")?) {
            self.reply.double(number);
        } else if let Some(digits) = string_field(table, "big_number")? {
            self.big_number(error_text(&digits.as_bytes()));
        } else if let Value::Table(verbatim) = table.raw_get("verbatim_string")?
            && let Some(format) = string_field(&verbatim, "format")?
            && let Some(text) = string_field(&verbatim, "string")?
        {
            self.verbatim(&format.as_bytes(), &text.as_bytes())?;
        } else if let Value::Table(map) = table.raw_get("map")? {
            let len = value::count(self.lua, self.pace, &map)?;
            self.reply.map(len);
            map.for_each(|key, value| {
                [key, value].iter().try_for_each(|it| self.value(it, depth))
            })?;
        } else if let Value::Table(set) = table.raw_get("set")? {
            let len = value::count(self.lua, self.pace, &set)?;
            self.reply.set(len);
            set.for_each(|member, _: Value| self.value(&member, depth))?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn big_number(&mut self, digits: &[u8]) {
        let blank = |byte: &u8| if b"\r\n".contains(byte) { b' ' } else { *byte };
        let digits: Vec<u8> = digits.iter().map(blank).collect();
        match self.reply.version() {
            Version::Resp2 => self.reply.bulk(digits),
            Version::Resp3 => self.reply.buffer().extend([b"(", &digits[..], b"\r\n"].concat()),
        }
    }

    fn verbatim(&mut self, format: &[u8], text: &[u8]) -> Result<()> {
        match self.reply.version() {
            Version::Resp2 => self.reply.bulk_header(text.len()),
            Version::Resp3 => {
                let out = self.reply.buffer();
                write!(out, "={}\r\n", text.len() + 4)?;
                out.extend(error_text(format).iter().chain(b"   ").take(3).chain(b":"));
            }
        }
        self.reply.buffer().extend_from_slice(text);
        self.reply.bulk_end();
        Ok(())
    }

    /// A table may appear many times in a result, so the heap's size does not bound the reply's.
    #[inline]
    fn tick(&mut self) -> Result<()> {
        self.pace.check_len(self.reply.buffer().len())?;
        self.pace.tick(self.lua)
    }
}

fn string_field(table: &Table, name: &str) -> Result<Option<LuaString>> {
    Ok(match table.raw_get(name)? {
        Value::String(string) => Some(string),
        _ => None,
    })
}

/// Drops the fraction. What does not fit becomes the least integer, as in Redis on x86-64.
fn truncate(value: &Value) -> i64 {
    let fitting = value::number(value).filter(|number| number.abs() < i64::MAX as f64);
    fitting.map_or(i64::MIN, |number| number as i64)
}
