//! Where the arguments of parsed commands lie, and a view of them.

use std::fmt;

/// What an [`ArgTable`] keeps of each kind of entry when cleared, so that one huge command does
/// not hold memory for ever.
const RETAINED: usize = 16 * 1024;

/// An argument's place, counted from the start of its command.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    #[inline]
    fn of(self, bytes: &[u8]) -> &[u8] {
        &bytes[self.start as usize..self.end as usize]
    }
}

/// A parsed command: its length on the wire, and its entries in an [`ArgTable`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Command {
    pub(super) wire_len: u32,
    pub(super) count: u32,
    pub(super) first: usize,
    /// For an inline command, where its text starts in the table.
    pub(super) unquoted_at: Option<usize>,
}

impl Command {
    /// How many bytes of input the command took.
    #[inline]
    pub fn wire_len(&self) -> usize {
        self.wire_len as usize
    }
}

/// The argument ranges of a batch of commands. Keep one for each thread, and clear it between
/// batches: it then stops allocating.
#[derive(Debug, Default)]
pub struct ArgTable {
    pub(super) spans: Vec<Span>,
    /// Inline arguments, whose escapes make them differ from the input. Copying them leaves the
    /// input untouched, so a command that was parsed ahead and not run can be parsed again.
    pub(super) unquoted: Vec<u8>,
}

impl ArgTable {
    /// Forgets every command parsed so far.
    #[inline]
    pub fn clear(&mut self) {
        self.spans.clear();
        self.spans.shrink_to(RETAINED);
        self.unquoted.clear();
        self.unquoted.shrink_to(RETAINED);
    }

    /// Gives up its largest buffer, for a caller that would rather free that in steps.
    pub fn take_buffer(&mut self) -> Vec<impl Copy + use<>> {
        std::mem::take(&mut self.spans)
    }

    /// The arguments of `command`, its name first. `input` starts where the command starts.
    ///
    /// # Panics
    /// May panic if the command came from another input, or the table was cleared since.
    #[inline]
    pub fn args<'a>(&'a self, command: &Command, input: &'a [u8]) -> Args<'a> {
        Args {
            bytes: command.unquoted_at.map_or(input, |at| &self.unquoted[at..]),
            spans: &self.spans[command.first..][..command.count as usize],
        }
    }
}

/// Arguments that own their bytes, which must stay under 4 GiB in all.
#[derive(Default)]
pub struct ArgList {
    bytes: Vec<u8>,
    spans: Vec<Span>,
}

impl ArgList {
    #[inline]
    pub fn push(&mut self, arg: &[u8]) {
        let start = self.bytes.len() as u32;
        self.bytes.extend_from_slice(arg);
        self.spans.push(Span { start, end: self.bytes.len() as u32 });
    }

    /// Makes the last argument longer.
    pub fn extend_last(&mut self, more: &[u8]) {
        if let Some(last) = self.spans.last_mut() {
            self.bytes.extend_from_slice(more);
            last.end = self.bytes.len() as u32;
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.bytes.shrink_to(RETAINED);
        self.spans.clear();
        self.spans.shrink_to(RETAINED);
    }

    /// Gives up its buffers, for a caller that would rather free them in steps.
    pub fn take_buffers(&mut self) -> (Vec<u8>, Vec<impl Copy + use<>>) {
        (std::mem::take(&mut self.bytes), std::mem::take(&mut self.spans))
    }

    /// The bytes that the arguments and their places take.
    #[inline]
    pub fn size(&self) -> usize {
        self.bytes.len() + size_of_val(&self.spans[..])
    }

    #[inline]
    pub fn args(&self) -> Args<'_> {
        Args { bytes: &self.bytes, spans: &self.spans }
    }
}

/// A borrowed list of arguments, as cheap to copy as two slices.
#[derive(Clone, Copy, Default)]
pub struct Args<'a> {
    bytes: &'a [u8],
    spans: &'a [Span],
}

impl<'a> Args<'a> {
    #[inline]
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&'a [u8]> {
        self.spans.get(index).map(|span| span.of(self.bytes))
    }

    /// # Panics
    /// If there is no such argument: check the command's arity first.
    #[inline]
    pub fn at(&self, index: usize) -> &'a [u8] {
        self.spans[index].of(self.bytes)
    }

    /// The bytes from the start of the first to the end of the last: at least their sum.
    #[inline]
    pub fn extent(&self) -> usize {
        let ends = self.spans.first().zip(self.spans.last());
        ends.map_or(0, |(first, last)| (last.end - first.start) as usize)
    }

    /// All but the first `count` arguments; empty if there are no more.
    #[inline]
    pub fn skip(&self, count: usize) -> Self {
        Self { bytes: self.bytes, spans: self.spans.get(count..).unwrap_or_default() }
    }

    /// The first `count` arguments, or all if there are fewer.
    #[inline]
    pub fn take(&self, count: usize) -> Self {
        Self { bytes: self.bytes, spans: self.spans.get(..count).unwrap_or(self.spans) }
    }

    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &'a [u8]> + Clone + use<'a> {
        let bytes = self.bytes;
        self.spans.iter().map(move |span| span.of(bytes))
    }
}

/// Shows no content: arguments hold tokens and users' data.
impl fmt::Debug for Args<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Args").field("len", &self.len()).finish_non_exhaustive()
    }
}
