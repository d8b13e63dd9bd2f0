//! `cjson.decode`.

use mlua::{Error, Lua, Result, Value};

use super::Json;
use super::tokens::{Token, Tokens};
use crate::value::{self, fail};

pub fn decode(lua: &Lua, json: &Json, document: Value) -> Result<Value> {
    let document = value::text(lua, "decode", document)?;
    if document.len() >= 2 && document[..2].contains(&0) {
        return Err(fail(lua, "JSON parser does not support UTF-16 or UTF-32"));
    }
    let tokens = Tokens::new(lua, &json.pace, &document);
    let mut decoder = Decoder { lua, tokens, max_depth: json.settings.get().decode_depth };
    let first = decoder.tokens.advance()?;
    let value = decoder.value(first, 1)?;
    match decoder.tokens.advance()? {
        Token::End => Ok(value),
        other => Err(decoder.expected("the end", &other)),
    }
}

struct Decoder<'a> {
    lua: &'a Lua,
    tokens: Tokens<'a>,
    max_depth: i64,
}

impl Decoder<'_> {
    fn value(&mut self, first: Token, depth: i64) -> Result<Value> {
        match first {
            Token::Scalar(value) => Ok(value),
            Token::Mark(b'[' | b'{') if depth > self.max_depth => {
                let place = format_args!("({depth}) at character {}", self.tokens.place());
                Err(fail(self.lua, format_args!("Found too many nested data structures {place}")))
            }
            Token::Mark(b'[') => self.members(b']', depth),
            Token::Mark(b'{') => self.members(b'}', depth),
            other => Err(self.expected("value", &other)),
        }
    }

    /// Reads an array or an object, up to its `closing` bracket.
    fn members(&mut self, closing: u8, depth: i64) -> Result<Value> {
        let table = self.lua.create_table()?;
        let mut token = self.tokens.advance()?;
        if token == Token::Mark(closing) {
            return Ok(Value::Table(table));
        }
        for index in 1.. {
            if closing == b']' {
                table.raw_seti(index, self.value(token, depth + 1)?)?;
            } else {
                let key = self.key(token)?;
                token = self.tokens.advance()?;
                table.raw_set(key, self.value(token, depth + 1)?)?;
            }
            match self.tokens.advance()? {
                Token::Mark(b',') => token = self.tokens.advance()?,
                Token::Mark(mark) if mark == closing => break,
                other if closing == b']' => return Err(self.expected("comma or array end", &other)),
                other => return Err(self.expected("comma or object end", &other)),
            }
        }
        Ok(Value::Table(table))
    }

    /// Reads the colon too.
    fn key(&mut self, token: Token) -> Result<Value> {
        let Token::Scalar(key @ Value::String(_)) = token else {
            return Err(self.expected("object key string", &token));
        };
        match self.tokens.advance()? {
            Token::Mark(b':') => Ok(key),
            other => Err(self.expected("colon", &other)),
        }
    }

    fn expected(&self, wanted: &str, found: &Token) -> Error {
        let (found, place) = (found.name(), self.tokens.place());
        fail(self.lua, format_args!("Expected {wanted} but found {found} at character {place}"))
    }
}
