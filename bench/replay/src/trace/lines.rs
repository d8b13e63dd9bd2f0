//! Cuts text into numbered lines of a bounded length, and lines into cells.

use std::collections::VecDeque;
use std::io::BufRead;

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};

use super::TraceError;
use super::error::Fault;

/// Room for the longest key, with all of it quoted.
const MAX_ROW: usize = 256 << 10;
const MAX_CELLS: usize = 1024;

#[derive(Clone)]
pub(super) struct Line {
    pub(super) number: u64,
    pub(super) text: Vec<u8>,
}

/// The lines that are not blank. They may end in LF, CRLF or CR.
pub(super) struct Lines<R> {
    source: R,
    ahead: VecDeque<Line>,
    count: u64,
    after_cr: bool,
}

impl<R: BufRead> Lines<R> {
    pub(super) fn new(source: R) -> Self {
        Self { source, ahead: VecDeque::new(), count: 0, after_cr: false }
    }

    /// The next lines, `most` if there are so many. They are still to come from [`Self::next`].
    pub(super) fn peek(&mut self, most: usize) -> Result<&[Line], TraceError> {
        while self.ahead.len() < most
            && let Some(line) = self.read()?
        {
            self.ahead.push_back(line);
        }
        Ok(self.ahead.make_contiguous())
    }

    pub(super) fn next(&mut self) -> Result<Option<Line>, TraceError> {
        self.ahead.pop_front().map_or_else(|| self.read(), |line| Ok(Some(line)))
    }

    fn read(&mut self) -> Result<Option<Line>, TraceError> {
        let mut text = Vec::new();
        loop {
            let number = self.count + 1;
            let chunk = self.source.fill_buf().map_err(|error| Fault::Io(error).at(number))?;
            let Some(&first) = chunk.first() else {
                return Ok((!text.trim_ascii().is_empty()).then_some(Line { number, text }));
            };
            if std::mem::take(&mut self.after_cr) && first == b'\n' {
                self.source.consume(1);
                continue;
            }
            let len = chunk.iter().take_while(|byte| !b"\r\n\0".contains(byte)).count();
            let ending = chunk.get(len).copied();
            text.extend_from_slice(&chunk[..len]);
            self.source.consume(len + usize::from(ending.is_some()));
            match ending {
                Some(0) => return Err(Fault::NotText.at(number)),
                _ if text.len() > MAX_ROW => return Err(Fault::LongRow.at(number)),
                Some(ending) => (self.count, self.after_cr) = (number, ending == b'\r'),
                None => continue,
            }
            if !text.trim_ascii().is_empty() {
                return Ok(Some(Line { number, text }));
            }
            text.clear();
        }
    }
}

/// The cells of one row of CSV at a time.
pub(super) struct Cells {
    reader: Reader,
    bytes: Vec<u8>,
    ends: Vec<usize>,
    count: usize,
}

impl Cells {
    pub(super) fn new(delimiter: u8) -> Self {
        let reader = ReaderBuilder::new().delimiter(delimiter).build();
        Self { reader, bytes: vec![0; MAX_ROW], ends: vec![0; MAX_CELLS], count: 0 }
    }

    /// Reads the row that starts with `line`. A quoted cell may go on in the lines from `more`.
    pub(super) fn split(
        &mut self,
        mut line: Line,
        mut more: impl FnMut() -> Result<Option<Line>, TraceError>,
    ) -> Result<(), TraceError> {
        let (number, mut filled) = (line.number, 0);
        self.reader.reset();
        self.count = 0;
        loop {
            line.text.push(b'\n');
            let (bytes, ends) = (&mut self.bytes[filled..], &mut self.ends[self.count..]);
            let (result, _, written, ended) = self.reader.read_record(&line.text, bytes, ends);
            (filled, self.count) = (filled + written, self.count + ended);
            line = match result {
                ReadRecordResult::Record | ReadRecordResult::End => return Ok(()),
                ReadRecordResult::OutputEndsFull => return Err(Fault::ManyCells.at(number)),
                ReadRecordResult::OutputFull => return Err(Fault::OpenQuote.at(number)),
                ReadRecordResult::InputEmpty => more()?.ok_or(Fault::OpenQuote.at(number))?,
            };
        }
    }

    /// Without the blanks around them.
    pub(super) fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let ends = &self.ends[..self.count];
        let starts = [0].iter().chain(ends);
        starts.zip(ends).map(|(&start, &end)| self.bytes[start..end].trim_ascii())
    }
}
