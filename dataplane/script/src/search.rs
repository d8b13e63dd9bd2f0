//! Keeps searches in strings from taking quadratic time between two ticks.

use mlua::{Lua, LuaString, Result};

use crate::value;

/// The most comparisons that one repetition of a set may need.
const MAX_COMPARISONS: usize = 1 << 28;

/// `string.find` for plain text, in linear time: where the first match from `start` on begins.
pub fn find(_: &Lua, args: (LuaString, LuaString, usize)) -> Result<Option<usize>> {
    let (text, sought, skipped) = (args.0.as_bytes(), args.1.as_bytes(), args.2.saturating_sub(1));
    let found = text.get(skipped..).and_then(|rest| memchr::memmem::find(rest, &sought));
    Ok(found.map(|offset| skipped + offset + 1))
}

/// Refuses a pattern with a set so long that Luau, which goes through all of a set for each byte of
/// the text, would not come up for air.
pub fn check_pattern(lua: &Lua, (text_len, pattern): (usize, LuaString)) -> Result<()> {
    let longest = longest_set(&pattern.as_bytes());
    if longest.saturating_mul(text_len) > MAX_COMPARISONS {
        let reason = format_args!("a set of {longest} bytes for a text of {text_len}");
        return Err(value::fail(lua, format_args!("pattern too complex: {reason}")));
    }
    Ok(())
}

/// The most bytes between a pair of brackets.
fn longest_set(pattern: &[u8]) -> usize {
    let (mut at, mut longest) = (0, 0);
    while let Some(byte) = pattern.get(at) {
        at += match byte {
            b'%' if pattern.get(at + 1) == Some(&b'b') => 4,
            b'%' => 2,
            b'[' => {
                let len = set_len(&pattern[at + 1..]);
                longest = longest.max(len);
                len + 2
            }
            _ => 1,
        };
    }
    longest
}

/// A set's first member may be a closing bracket.
fn set_len(set: &[u8]) -> usize {
    let first = usize::from(set.starts_with(b"^"));
    let mut len = first;
    while let Some(byte) = set.get(len).filter(|byte| len == first || **byte != b']') {
        len += if *byte == b'%' { 2 } else { 1 };
    }
    len
}

#[test]
fn a_set_ends_where_lua_ends_it() {
    let cases = [("abc", 0), ("[a]x[abc]", 3), ("[]ab]c]", 3), ("[^]a]", 3), ("[a%]b]", 4)];
    for (pattern, len) in cases.into_iter().chain([("%[abc]", 0), ("%b[%[ab]", 2), ("[ab", 2)]) {
        assert_eq!(longest_set(pattern.as_bytes()), len, "{pattern}");
    }
}
