//! Puts ticks into long stretches of compiled code.
//!
//! Luau ticks only at calls, returns and loops. But one instruction can take milliseconds, as when
//! it compares two long strings, so a script with thousands in a row would hold its worker up for
//! minutes. This reads just enough of Luau's bytecode to find each function's instructions, and
//! `detours` changes them. Most scripts come out as they went in.

mod detours;

/// The one layout that is read here. A Luau that writes another has all its scripts refused.
const VERSIONS: [u8; 2] = [9, 3];

/// `bytecode` is the compiler's own output. `None` if it has a form that is not known here.
pub fn add_ticks(bytecode: &[u8]) -> Option<Vec<u8>> {
    let mut input = Input(bytecode.strip_prefix(&VERSIONS)?);
    let mut out = VERSIONS.to_vec();
    let functions = input.copy(&mut out, |input| {
        input.list(Input::skip_string)?;
        // The end of the names of userdata types, of which there are none.
        input.expect(0)?;
        input.count()
    })?;
    for _ in 0..functions {
        function(&mut input, &mut out)?;
    }
    // Which of them is the script itself.
    input.copy(&mut out, Input::count)?;
    input.0.is_empty().then_some(out)
}

fn function(input: &mut Input<'_>, out: &mut Vec<u8>) -> Option<()> {
    // The sizes of its frame, its flags, and its types.
    input.copy(out, |input| input.take(5).and(input.skip_string()))?;
    let original = input.0;
    let len = input.count()?;
    let mut code = input.words(len)?;
    let mut between = Vec::new();
    input.copy(&mut between, |input| {
        input.list(Input::skip_constant)?;
        input.list(|input| input.count().map(drop))?;
        // Its first line and its name, and that the lines of its instructions follow.
        input.count().and(input.count()).and(input.expect(1))
    })?;
    let mut lines = input.lines(len)?;

    detours::add(&mut code, &mut lines)?;
    if code.len() == len {
        out.extend(&original[..original.len() - input.0.len()]);
    } else {
        write_count(out, code.len());
        out.extend(code.iter().flat_map(|word| word.to_le_bytes()));
        out.extend(between);
        write_lines(out, &lines);
    }
    // No names of locals follow.
    input.copy(out, |input| input.expect(0))
}

fn write_count(out: &mut Vec<u8>, mut count: usize) {
    while count >= 128 {
        out.push(count as u8 | 128);
        count >>= 7;
    }
    out.push(count as u8);
}

/// In the form that [`Input::lines`] reads, with a group for each instruction.
fn write_lines(out: &mut Vec<u8>, lines: &[u32]) {
    out.resize(out.len() + 1 + lines.len(), 0);
    let mut previous = 0u32;
    for &line in lines {
        out.extend(line.wrapping_sub(previous).to_le_bytes());
        previous = line;
    }
}

struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    /// Appends to `out` whatever `read` goes over.
    fn copy<T>(&mut self, out: &mut Vec<u8>, read: impl Fn(&mut Self) -> Option<T>) -> Option<T> {
        let before = self.0;
        let result = read(self)?;
        out.extend(&before[..before.len() - self.0.len()]);
        Some(result)
    }

    fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn expect(&mut self, wanted: u8) -> Option<()> {
        (self.byte()? == wanted).then_some(())
    }

    /// Seven bits in each byte, the lowest first.
    fn count(&mut self) -> Option<usize> {
        let len = self.0.iter().take(5).position(|byte| *byte < 128)? + 1;
        Some(self.take(len)?.iter().rfold(0, |count, byte| count << 7 | usize::from(byte & 127)))
    }

    fn words(&mut self, len: usize) -> Option<Vec<u32>> {
        Some(self.take(4 * len)?.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect())
    }

    fn list(&mut self, skip_one: fn(&mut Self) -> Option<()>) -> Option<()> {
        (0..self.count()?).try_for_each(|_| skip_one(self))
    }

    fn skip(&mut self, len: usize) -> Option<()> {
        self.take(len).map(drop)
    }

    fn skip_string(&mut self) -> Option<()> {
        self.count().and_then(|len| self.skip(len))
    }

    fn skip_constant(&mut self) -> Option<()> {
        match self.byte()? {
            // Nil, a boolean, a number, an import and a vector.
            0 => Some(()),
            1 => self.skip(1),
            2 => self.skip(8),
            4 => self.skip(4),
            7 => self.skip(16),
            // A string and a closure.
            3 | 6 => self.count().map(drop),
            // A table's keys, alone and with their values.
            5 => self.list(|input| input.count().map(drop)),
            8 => self.list(|input| input.count().and(input.skip(4))),
            _ => None,
        }
    }

    /// The line of each of `len` words. Each has an offset from the base of its group, and both
    /// offsets and bases are stored as differences.
    fn lines(&mut self, len: usize) -> Option<Vec<u32>> {
        let group_bits = self.byte().filter(|bits| *bits < 32)?;
        let steps = self.take(len)?;
        let mut bases = self.words((len.checked_sub(1)? >> group_bits) + 1)?;
        for group in 1..bases.len() {
            bases[group] = bases[group].wrapping_add(bases[group - 1]);
        }
        let mut offset = 0u8;
        let line = |(at, step): (usize, &u8)| {
            offset = offset.wrapping_add(*step);
            bases[at >> group_bits].wrapping_add(offset.into())
        };
        Some(steps.iter().enumerate().map(line).collect())
    }
}
