//! The part of the `redis` library that needs Rust. `luau/redis.luau` builds the rest on it.

use std::rc::Rc;

use larder_protocol::resp::{ArgList, DoubleText, Version};
use mlua::{Lua, LuaString, MultiValue, Result, Table, Value};

use crate::machine::Step;
use crate::pace::Pace;
use crate::{Hasher, from_resp, value};

const NO_COMMAND: &str = "ERR Please specify at least one argument for this redis lib call";
const NOT_TEXT: &str = "ERR Lua redis lib command arguments must be strings or integers";

pub fn library(lua: &Lua, pace: &Rc<Pace>) -> Result<Table> {
    let asking = |step| {
        let pace = Rc::clone(pace);
        lua.create_function(move |lua, words| ask(lua, &pace, step, &words))
    };
    let [choosing, hashing] = [(); 2].map(|()| Rc::clone(pace));
    let choose = lua.create_function(move |_, number: u8| {
        choosing.link.version.set(if number == 3 { Version::Resp3 } else { Version::Resp2 });
        Ok(())
    })?;
    let sha1hex = lua.create_function(move |lua, text: LuaString| {
        let mut hasher = Hasher::default();
        hashing.in_pieces(lua, &text.as_bytes(), |piece| {
            hasher.update(piece);
            Ok(())
        })?;
        lua.create_string(hasher.finish().as_bytes())
    })?;
    lua.create_table_from([
        ("command", asking(Step::Command)?),
        ("permission", asking(Step::Permission)?),
        ("setresp", choose),
        ("sha1hex", sha1hex),
    ])
}

/// Hands a command to the machine's caller. Gives the reply, and whether that is an error.
fn ask(lua: &Lua, pace: &Pace, step: Step, words: &MultiValue) -> Result<(Value, bool)> {
    let link = &pace.link;
    let refusal = link.with(|exchange| &mut exchange.args, |args| spell(lua, pace, words, args))?;
    if let Some(refusal) = refusal {
        return Ok((from_resp::tagged(lua, "err", refusal)?, true));
    }
    link.exchange().version = link.version.get();
    link.suspend(step)?;
    link.with(
        |exchange| &mut exchange.reply,
        |reply| Ok((from_resp::read(lua, pace, reply)?, reply.starts_with(b"-"))),
    )
}

/// Makes `words` the arguments of a command, or says why they are none.
fn spell(
    lua: &Lua,
    pace: &Pace,
    words: &MultiValue,
    args: &mut ArgList,
) -> Result<Option<&'static str>> {
    args.clear();
    for word in words {
        pace.tick(lua)?;
        match (word, value::number(word)) {
            (Value::String(string), _) => args.push(&string.as_bytes()),
            (_, Some(number)) => args.push(DoubleText::new(number).as_bytes()),
            _ => return Ok(Some(NOT_TEXT)),
        }
        pace.check_len(args.size())?;
    }
    Ok(words.is_empty().then_some(NO_COMMAND))
}
