//! Compiles a script.

use std::borrow::Cow;

use memchr::memmem;
use mlua::chunk::Compiler;

use crate::{Digest, bytecode};

/// What error messages call a script.
pub(crate) const CHUNK_NAME: &str = "user_script";

/// Nothing here changes, so all workers share it.
pub struct Script {
    pub digest: Digest,
    /// Its first line has the flag `no-writes`.
    pub read_only: bool,
    /// It has a first line for flags, without that one.
    pub declares_writes: bool,
    pub(crate) bytecode: Box<[u8]>,
}

/// Why a text is no script, in the words of the error reply.
#[derive(Debug, thiserror::Error)]
pub enum CompileError {
    #[error("Error compiling script (new function): {CHUNK_NAME}:{0}")]
    Syntax(String),
    #[error("Error compiling script (new function): it needs a part of Luau that is not offered")]
    Unsupported,
    #[error("Invalid script shebang")]
    Shebang,
    #[error("Unexpected engine in script shebang: {0:.128}")]
    Engine(String),
    #[error("Unknown lua shebang option: {0:.128}")]
    Option(String),
    #[error("Unexpected flag in script shebang: {0:.128}")]
    Flag(String),
}

impl Script {
    /// The longest source.
    pub const MAX_LEN: usize = 1 << 20;

    /// The stack that [`compile`](Self::compile) needs for the deepest nesting that it accepts.
    pub const COMPILER_STACK: usize = 32 << 20;

    /// This cannot be paused, so it is no work for a worker.
    pub fn compile(source: &[u8]) -> Result<Self, CompileError> {
        let (read_only, body) = split_shebang(source)?;
        let compiler = compiler().set_optimization_level(is_cheap_to_fold(body).into());
        let bytecode = compiler.compile(without_directives(body)).map_err(|error| match error {
            mlua::Error::SyntaxError { message, .. } => message,
            other => other.to_string(),
        });
        let bytecode = bytecode.map_err(|text| CompileError::Syntax(format!("{text:.256}")))?;
        let bytecode = bytecode::add_ticks(&bytecode).ok_or(CompileError::Unsupported)?;
        let declares_writes = !read_only && body.len() < source.len();
        Ok(Self {
            digest: Digest::of(source),
            read_only,
            declares_writes,
            bytecode: bytecode.into(),
        })
    }

    /// About the memory that it takes.
    pub fn size(&self) -> usize {
        self.bytecode.len() + 256
    }
}

pub(crate) fn compiler() -> Compiler {
    Compiler::new()
        .set_mutable_globals(["KEYS", "ARGV"])
        // The compiler would go straight to Luau's own functions, without a tick. The sandbox has
        // replaced the first two, and the others may be slow.
        .set_disabled_builtins(["tostring", "unpack", "table.unpack", "tonumber", "string.sub"])
}

/// Whether the compiler may optimise. It then copies constant strings into whatever is made of
/// them, and hashes one at each use, so a short source could take gigabytes or minutes.
fn is_cheap_to_fold(source: &[u8]) -> bool {
    /// The longest source that is optimised, and the most bytes that folding may make of it.
    const MAX_LEN: usize = 64 << 10;
    const MAX_FOLDED: usize = 8 << 20;
    /// Luau folds no longer concatenation. It has no limit for an interpolated string's parts.
    const MAX_JOINED: usize = 4096;

    let joins = memmem::find_iter(source, b"..").count();
    let after_backtick = memchr::memchr(b'`', source).map_or(&[][..], |at| &source[at..]);
    let interpolations = memchr::memchr_iter(b'{', after_backtick).count();
    source.len() <= MAX_LEN
        && joins * MAX_JOINED + interpolations * source.len().max(MAX_JOINED) <= MAX_FOLDED
}

/// A comment such as `--!optimize 2` overrules the compiler's options, unless a statement precedes it.
fn without_directives(source: &[u8]) -> Cow<'_, [u8]> {
    match memmem::find(source, b"--!") {
        Some(_) => [b"do end ", source].concat().into(),
        None => source.into(),
    }
}

/// Whether the first line forbids writes, and the rest. That keeps its line numbers.
fn split_shebang(source: &[u8]) -> Result<(bool, &[u8]), CompileError> {
    if !source.starts_with(b"#!") {
        return Ok((false, source));
    }
    let (line, body) = source.split_at(memchr::memchr(b'\n', source).ok_or(CompileError::Shebang)?);
    let line = String::from_utf8_lossy(line);
    let mut words = line.split_ascii_whitespace();
    if let Some(engine) = words.next().filter(|engine| *engine != "#!lua") {
        return Err(CompileError::Engine(engine.into()));
    }
    let mut read_only = false;
    for word in words {
        let flags = word.strip_prefix("flags=").ok_or_else(|| CompileError::Option(word.into()))?;
        for flag in flags.split(',').filter(|_| !flags.is_empty()) {
            match flag {
                "no-writes" => read_only = true,
                "allow-oom" | "allow-stale" | "no-cluster" | "allow-cross-slot-keys" => {}
                _ => return Err(CompileError::Flag(flag.into())),
            }
        }
    }
    Ok((read_only, body))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_script_does_not_grow_by_folding_its_constants() {
        let joins: String = (0..4000).map(|number| format!("a..'{number}',")).collect();
        let interpolations = format!("`{}`,", "{a}".repeat(200)).repeat(10);
        for (len, uses) in [(4000, joins), (50_000, interpolations)] {
            for start in ["", "--!optimize 1\n", "#!lua\n--[[ ]] --!optimize 2\n"] {
                let source = format!("{start}local a = '{}' return {{{uses}}}", "x".repeat(len));
                let size = Script::compile(source.as_bytes()).unwrap().size();
                assert!(size < 10 * source.len(), "{size} bytes after {start:?}");
            }
        }
        assert!(is_cheap_to_fold(b"-- See `docs`.\nreturn {KEYS[1] .. ':' .. ARGV[1]}"));
    }
}
