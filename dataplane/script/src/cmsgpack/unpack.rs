//! `cmsgpack.unpack`, and its forms that read a part.

use mlua::{Lua, MultiValue, Result, Value};
use rmp::Marker;

use crate::pace::Pace;
use crate::value::{self, MAX_DEPTH, fail};

/// The most values that one call gives, as in Lua 5.1.
const MAX_RESULTS: usize = 8000;

pub fn all(lua: &Lua, pace: &Pace, packed: Value) -> Result<MultiValue> {
    let packed = value::text(lua, "unpack", packed)?;
    Unpacker { lua, pace, rest: &packed }.values(usize::MAX)
}

/// Up to `limit` values from `offset` on. Before them comes the next offset, or -1 at the end.
pub fn some(lua: &Lua, pace: &Pace, packed: Value, limit: i64, offset: i64) -> Result<MultiValue> {
    if limit == 0 && offset == 0 {
        return all(lua, pace, packed);
    }
    let packed = value::text(lua, "unpack", packed)?;
    let len = packed.len();
    let (Ok(start), Ok(limit)) = (usize::try_from(offset), usize::try_from(limit)) else {
        let request = format_args!("offset of {offset} and limit of {len}");
        return Err(fail(lua, format_args!("Invalid request to unpack with {request}.")));
    };
    let rest = packed.get(start..).ok_or_else(|| {
        fail(lua, format_args!("Start offset {offset} greater than input length {len}."))
    })?;
    let mut unpacker = Unpacker { lua, pace, rest };
    let mut values = unpacker.values(limit)?;
    values.push_front(Value::Number(match unpacker.rest.len() {
        0 => -1.0,
        left => (len - left) as f64,
    }));
    Ok(values)
}

struct Unpacker<'a> {
    lua: &'a Lua,
    pace: &'a Pace,
    rest: &'a [u8],
}

impl<'a> Unpacker<'a> {
    fn values(&mut self, limit: usize) -> Result<MultiValue> {
        let mut values = MultiValue::new();
        while !self.rest.is_empty() && values.len() < limit {
            if values.len() == MAX_RESULTS {
                return Err(fail(self.lua, "too many return values at once; use unpack_limit"));
            }
            values.push_back(self.value(0)?);
        }
        Ok(values)
    }

    fn value(&mut self, depth: usize) -> Result<Value> {
        self.pace.tick(self.lua)?;
        if depth > MAX_DEPTH {
            return Err(fail(self.lua, "Too many nested data structures in input."));
        }
        let marker = Marker::from_u8(self.take(1)?[0]);
        let width = width(marker);
        let bits = self.take(width)?.iter().fold(0, |bits, byte| bits << 8 | u64::from(*byte));
        let number = match marker {
            Marker::Null => return Ok(Value::Nil),
            Marker::True | Marker::False => return Ok(Value::Boolean(marker == Marker::True)),
            Marker::FixStr(len) => return self.string(len.into()),
            Marker::Str8 | Marker::Str16 | Marker::Str32 => return self.string(bits),
            Marker::FixArray(len) => return self.table(len.into(), false, depth),
            Marker::Array16 | Marker::Array32 => return self.table(bits, false, depth),
            Marker::FixMap(len) => return self.table(len.into(), true, depth),
            Marker::Map16 | Marker::Map32 => return self.table(bits, true, depth),
            Marker::FixPos(number) => number.into(),
            Marker::FixNeg(number) => number.into(),
            Marker::U8 | Marker::U16 | Marker::U32 | Marker::U64 => bits as f64,
            Marker::I8 | Marker::I16 | Marker::I32 | Marker::I64 => {
                let unused = 64 - 8 * width;
                ((bits << unused).cast_signed() >> unused) as f64
            }
            Marker::F32 => f32::from_bits(bits as u32).into(),
            Marker::F64 => f64::from_bits(bits),
            _ => return Err(fail(self.lua, "Bad data format in input.")),
        };
        Ok(Value::Number(number))
    }

    fn string(&mut self, len: u64) -> Result<Value> {
        self.lua.create_string(self.take(len as usize)?).map(Value::String)
    }

    fn table(&mut self, len: u64, has_keys: bool, depth: usize) -> Result<Value> {
        let table = self.lua.create_table()?;
        for index in 1..=len {
            let key = if has_keys { self.value(depth + 1)? } else { Value::Number(index as f64) };
            table.raw_set(key, self.value(depth + 1)?)?;
        }
        Ok(Value::Table(table))
    }

    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..len).ok_or_else(|| fail(self.lua, "Missing bytes in input."))
    }
}

/// The bytes of the number or the length that follows a marker.
fn width(marker: Marker) -> usize {
    use Marker::*;
    match marker {
        U8 | I8 | Str8 => 1,
        U16 | I16 | Str16 | Array16 | Map16 => 2,
        U32 | I32 | F32 | Str32 | Array32 | Map32 => 4,
        U64 | I64 | F64 => 8,
        _ => 0,
    }
}
