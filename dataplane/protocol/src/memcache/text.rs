//! The arguments of the classic text commands.

use super::table::{Command, Dialect, Keys};
use super::words::{Words, number};
use super::{Expiry, Fault, Limits, Op, Request, meta};

/// The most arguments that a command other than a `get` has: those of `cas`, with `noreply`.
const MAX_ARGS: usize = 6;

/// The request in `words`, the line after its command's name, without any data block.
#[inline]
pub fn parse<'a>(command: &'static Command, words: Words<'a>, limits: &Limits) -> Request<'a> {
    let mut request = Request::new(command);
    let mut parsed = match command.dialect {
        Dialect::Meta => meta::parse(&mut request, words),
        _ => classic(&mut request, words),
    };
    if command.keys == Keys::One && request.key.len() > limits.max_key {
        parsed = Err(Fault::Format);
    }
    if let Err(fault) = parsed {
        request.op = Op::Refuse(fault);
    }
    request
}

/// The word that gives the length of a store's data block.
#[inline]
pub fn data_len<'a>(command: &Command, mut words: Words<'a>) -> Option<&'a [u8]> {
    match (command.op, command.dialect) {
        (Op::Store(_), Dialect::Meta) => words.nth(1),
        (Op::Store(_), _) => words.nth(3),
        _ => None,
    }
}

/// Takes from the start of a `get` line what precedes the keys, and checks the keys that it can see.
#[inline]
pub fn before_keys(
    command: &Command,
    words: &mut Words<'_>,
    limits: &Limits,
) -> Result<Option<Expiry>, Fault> {
    if words.0.iter().all(|&byte| byte == b' ') {
        return Err(Fault::UnknownCommand);
    }
    let expiry = command.touches.then(|| expiry(words.next().unwrap_or_default())).transpose()?;
    let mut keys = *words;
    if keys.0.len() > limits.max_key && keys.any(|key| key.len() > limits.max_key) {
        return Err(Fault::Format);
    }
    Ok(expiry)
}

fn classic<'a>(request: &mut Request<'a>, words: Words<'a>) -> Result<(), Fault> {
    let mut space = [&[][..]; MAX_ARGS + 1];
    let count = space.iter_mut().zip(words).map(|(slot, word)| *slot = word).count();
    let args = &space[..count];
    let least = match request.op {
        Op::Store(_) => 4 + usize::from(request.command.with_cas),
        Op::Count(_) | Op::Touch => 2,
        Op::Delete | Op::Verbosity => 1,
        Op::Flush => 0,
        Op::Stats => {
            request.key = space[0];
            return Ok(());
        }
        Op::Version | Op::Quit => return Ok(()),
        _ => return Err(Fault::UnknownCommand),
    };
    let optional = if matches!(request.op, Op::Delete | Op::Flush) { 2 } else { 1 };
    if !(least..=least + optional).contains(&count) {
        return Err(Fault::UnknownCommand);
    }
    let is_key = |position| position == 0 && request.command.keys == Keys::One;
    request.quiet = args.last().is_some_and(|word| *word == b"noreply") && !is_key(count - 1);
    if request.command.keys == Keys::One {
        request.key = args[0];
    }

    let stated = &args[..count - usize::from(request.quiet)];
    match request.op {
        Op::Store(_) => store(request, args).ok_or(Fault::Format)?,
        Op::Count(_) => request.delta = number(args[1]).ok_or(Fault::Delta)?,
        Op::Touch => request.expiry = Some(expiry(args[1])?),
        Op::Delete if !matches!(stated, [_] | [_, b"0"]) => return Err(Fault::DeleteUsage),
        Op::Flush => request.expiry = stated.first().map(|word| expiry(word)).transpose()?,
        Op::Verbosity => drop(number::<u32>(args[0]).ok_or(Fault::Format)?),
        _ => {}
    }
    Ok(())
}

#[inline]
fn store(request: &mut Request<'_>, args: &[&[u8]]) -> Option<()> {
    request.flags = number(args[1])?;
    request.expiry = Some(Expiry(number(args[2])?));
    number::<u32>(args[3])?;
    if request.command.with_cas {
        request.cas = Some(number(args[4])?);
        request.wants_cas = false;
    }
    Some(())
}

fn expiry(word: &[u8]) -> Result<Expiry, Fault> {
    number(word).map(Expiry).ok_or(Fault::Expiry)
}
