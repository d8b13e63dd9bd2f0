//! `cmsgpack.pack`.

use mlua::{Error, Lua, LuaString, MultiValue, Result, Table, Value};
use rmp::encode;

use crate::pace::Pace;
use crate::value;

/// A table that lies deeper is packed as nil, which also ends a cycle.
const MAX_NESTING: usize = 16;

pub fn pack(lua: &Lua, pace: &Pace, values: &MultiValue) -> Result<LuaString> {
    if values.is_empty() {
        return Err(value::fail(lua, "bad argument #0 to 'pack' (MessagePack pack needs input.)"));
    }
    let mut packer = Packer { lua, pace, out: Vec::new() };
    values.iter().try_for_each(|value| packer.value(value, 0))?;
    lua.create_string(packer.out)
}

struct Packer<'a> {
    lua: &'a Lua,
    pace: &'a Pace,
    out: Vec<u8>,
}

impl Packer<'_> {
    fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        self.pace.check_len(self.out.len())?;
        self.pace.tick(self.lua)?;
        let out = &mut self.out;
        match (value, value::number(value)) {
            (Value::Table(table), _) if depth < MAX_NESTING => self.table(table, depth + 1),
            (Value::String(string), _) => {
                let bytes = string.as_bytes();
                written(encode::write_str_len(out, bytes.len() as u32))?;
                out.extend_from_slice(&bytes);
                Ok(())
            }
            (Value::Boolean(truth), _) => written(encode::write_bool(out, *truth)),
            (_, Some(number)) if number.fract() == 0.0 && WHOLE.contains(&number) => {
                written(encode::write_sint(out, number as i64))
            }
            (_, Some(number)) if f64::from(number as f32) == number => {
                written(encode::write_f32(out, number as f32))
            }
            (_, Some(number)) => written(encode::write_f64(out, number)),
            _ => written(encode::write_nil(out)),
        }
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        if let Some([items, len]) = value::array_shape(self.lua, self.pace, table)?
            && items == len
        {
            written(encode::write_array_len(&mut self.out, len as u32))?;
            return (1..=len).try_for_each(|index| self.value(&table.raw_get(index)?, depth));
        }
        let len = value::count(self.lua, self.pace, table)?;
        written(encode::write_map_len(&mut self.out, len as u32))?;
        table.for_each(|key, value| [key, value].iter().try_for_each(|it| self.value(it, depth)))
    }
}

/// The doubles that fit an integer of 64 bits.
const WHOLE: std::ops::Range<f64> = i64::MIN as f64..i64::MAX as f64;

fn written<T>(result: std::result::Result<T, impl std::fmt::Display>) -> Result<()> {
    result.map(drop).map_err(Error::runtime)
}
