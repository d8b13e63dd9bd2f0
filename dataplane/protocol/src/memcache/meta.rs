//! The flags of the meta commands.

use super::words::{Words, number};
use super::{Direction, Expiry, Fault, MAX_KEY_LEN, Mode, Op, Request};

/// With its `O`.
const MAX_OPAQUE_LEN: usize = 33;

/// Fills in a request from `words`, the line after its command's name.
#[inline]
pub fn parse<'a>(request: &mut Request<'a>, mut words: Words<'a>) -> Result<(), Fault> {
    let op = request.op;
    if op == Op::Noop {
        return Ok(());
    }
    let no_key = if op == Op::Inspect { Fault::Format } else { Fault::UnknownCommand };
    request.key = words.next().ok_or(no_key)?;
    if matches!(op, Op::Store(_)) {
        words.next().and_then(number::<u32>).ok_or(Fault::Format)?;
    }
    request.meta_flags = words.0;
    let mode = flags(request, words).map_err(|fault| match op {
        Op::Delete | Op::Count(_) if fault != Fault::Opaque => Fault::Flag,
        _ => fault,
    })?;
    request.op = match (op, mode) {
        (Op::Store(_), Some(letter)) => Op::Store(match letter {
            b'S' => Mode::Set,
            b'E' => Mode::Add,
            b'R' => Mode::Replace,
            b'A' => Mode::Append,
            b'P' => Mode::Prepend,
            _ => return Err(Fault::StoreMode),
        }),
        (Op::Count(_), Some(letter)) => Op::Count(match letter {
            b'I' | b'+' => Direction::Up,
            b'D' | b'-' => Direction::Down,
            _ => return Err(Fault::CountMode),
        }),
        _ => op,
    };
    if matches!(request.op, Op::Count(_) | Op::Store(Mode::Append | Mode::Prepend)) {
        request.cas = request.cas.filter(|&cas| cas != 0);
    }
    request.wants_cas |= op == Op::Inspect;
    Ok(())
}

/// Every command takes every flag, and ignores those that mean nothing to it. Gives the mode.
#[inline]
fn flags(request: &mut Request<'_>, words: Words<'_>) -> Result<Option<u8>, Fault> {
    let (mut seen, mut mode) = (0u128, None);
    for word in words {
        let (letter, token) = (word[0], &word[1..]);
        let bit = 1u128.checked_shl(letter.into()).ok_or(Fault::UnknownFlag)?;
        if seen & bit != 0 {
            return Err(Fault::DuplicateFlag);
        }
        seen |= bit;
        let count = || number::<u64>(token).ok_or(Fault::FlagToken);
        let time = || number(token).map(Expiry).ok_or(Fault::FlagToken);
        match letter {
            b'v' => request.wants_value = true,
            b'c' => request.wants_cas = true,
            b'q' => request.quiet = true,
            b'u' => request.unnoticed = true,
            b'I' => request.invalidate = true,
            b'b' if request.decode_key(&mut [0; MAX_KEY_LEN]).is_empty() => {
                return Err(Fault::Base64);
            }
            b'b' => request.is_base64 = true,
            b'T' => request.expiry = Some(time()?),
            b'N' => request.vivify = Some(time()?),
            b'R' => request.recache = Some(time()?),
            b'C' => request.cas = Some(count()?),
            b'D' => request.delta = count()?,
            b'J' => request.initial = count()?,
            b'F' => request.flags = number(token).ok_or(Fault::Format)?,
            b'M' if token.len() != 1 => return Err(Fault::ModeLength),
            b'M' => mode = Some(token[0]),
            b'O' if word.len() > MAX_OPAQUE_LEN => return Err(Fault::Opaque),
            // The reply reads these, and `L` and `P` are hints for proxies.
            b'f' | b'h' | b'k' | b'l' | b's' | b't' | b'O' | b'L' | b'P' => {}
            _ => return Err(Fault::UnknownFlag),
        }
    }
    Ok(mode)
}
