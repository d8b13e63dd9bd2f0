//! Makes one function tick after every few instructions that may be slow.
//!
//! Such an instruction moves to the end of the function, and `JUMPX`, the one jump that always
//! ticks, leads there and back. Nothing else moves, so no other jump has to change.
//!
//! ```text
//!  31          24 23          16 15           8 7            0
//! |      C       |      B       |      A       |    opcode    |
//! |              D              |
//! |                     E                      |
//! ```
//!
//! A jump goes D or E words on from the word after it. Some instructions have a second word.

/// The most instructions that may be slow between two ticks.
const MAX_STRETCH: u8 = 8;

const NOP: u32 = 0;
const JUMPX: u32 = 67;

/// What an instruction does to the stretch that it is in.
#[derive(Clone, Copy, PartialEq)]
enum Cost {
    Quick,
    /// It may read a whole string, or call a metamethod that is not written in Lua.
    Slow,
    Ticks,
}

struct Instruction {
    cost: Cost,
    words: usize,
    /// How far it may jump.
    jump: Option<isize>,
}

/// The numbers are those of `LuauOpcode` in Luau's `Bytecode.h`.
fn decode(word: u32) -> Option<Instruction> {
    let (c, d) = ((word >> 24) as isize, (word.cast_signed() >> 16) as isize);
    let (cost, words, jump) = match word as u8 {
        // Calls, returns and loops.
        21 | 22 | 24 | 57 | 67 => (Cost::Ticks, 1, None),
        58 => (Cost::Ticks, 2, None),
        // Indexing, arithmetic, concatenation and length.
        13 | 14 | 17 | 18 | 33..=44 | 49 | 51 | 52 | 71 | 72 | 81 | 82 => (Cost::Slow, 1, None),
        15 | 16 => (Cost::Slow, 2, None),
        // Comparisons, and the start of a numeric loop.
        27..=32 => (Cost::Slow, 2, Some(d)),
        56 => (Cost::Slow, 1, Some(d)),
        // Other jumps, and a boolean that skips.
        23 | 25 | 26 | 59 | 61 | 76 => (Cost::Quick, 1, Some(d)),
        77..=80 => (Cost::Quick, 2, Some(d)),
        3 => (Cost::Quick, 1, Some(c)),
        // Built-in functions, which skip their call and its tick.
        68 | 73 => (Cost::Quick, 1, Some(c + 1)),
        60 | 74 | 75 => (Cost::Quick, 2, Some(c + 1)),
        // Loads, stores, closures and new tables.
        0 | 2 | 4..=6 | 9..=11 | 19 | 45..=48 | 50 | 54 | 63..=65 | 70 => (Cost::Quick, 1, None),
        7 | 8 | 12 | 20 | 53 | 55 | 66 => (Cost::Quick, 2, None),
        _ => return None,
    };
    Some(Instruction { cost, words, jump })
}

/// `lines` has the line of each word of `code`. `None` for an instruction that is not known.
pub fn add(code: &mut Vec<u32>, lines: &mut Vec<u32>) -> Option<()> {
    let len = code.len();
    // The longest stretch that leads to each word. Every way back has a tick, so one pass will do.
    let mut stretches = vec![0; len + 1];
    let mut at = 0;
    while at < len {
        let Instruction { cost, words, jump } = decode(code[at])?;
        let target = jump.and_then(|jump| (at + 1).checked_add_signed(jump));
        let stretch = match cost {
            Cost::Quick => stretches[at],
            Cost::Slow if stretches[at] < MAX_STRETCH => stretches[at] + 1,
            Cost::Slow => {
                divert(code, at, words, target)?;
                lines.resize(code.len(), lines[at]);
                0
            }
            Cost::Ticks => 0,
        };
        at += words;
        for next in target.into_iter().chain([at]) {
            let longest = stretches.get_mut(next)?;
            *longest = stretch.max(*longest);
        }
    }
    Some(())
}

fn divert(code: &mut Vec<u32>, at: usize, words: usize, target: Option<usize>) -> Option<()> {
    let detour = code.len();
    code.extend_from_within(at..at + words);
    code[at..at + words].fill(NOP);
    code[at] = jump(at, detour)?;
    code.push(jump(code.len(), at + words)?);
    if let Some(target) = target {
        // The old target may be too far for D, so the instruction jumps to a jump.
        code[detour] = code[detour] & 0xffff | (words as u32) << 16;
        code.push(jump(code.len(), target)?);
    }
    Some(())
}

fn jump(from: usize, to: usize) -> Option<u32> {
    let distance = i32::try_from(to as isize - from as isize - 1).ok()?;
    Some(distance.checked_mul(1 << 8)?.cast_unsigned() | JUMPX)
}
