//! Why a trace cannot be read.

use std::io;

/// How many characters of a bad cell an error shows.
const SHOWN: usize = 40;

#[derive(Debug, thiserror::Error)]
pub enum TraceError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it is a {0} file; unpack it, or use gzip, xz or zstd")]
    Packed(&'static str),
    #[error("it holds no requests")]
    Empty,
    #[error("line {0}: {1}")]
    Line(u64, Fault),
}

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error(transparent)]
    Io(io::Error),
    #[error("a zero byte; a trace is text, in UTF-8 or UTF-16")]
    NotText,
    #[error("longer than 256 KiB")]
    LongRow,
    #[error("more than 1024 columns")]
    ManyCells,
    #[error("a quote is not closed")]
    OpenQuote,
    #[error("in this header {0}; correct it, or use --columns")]
    Header(super::ColumnsError),
    #[error(
        "more columns than {0}; name them in a header or with --columns \
         (--columns key takes each whole line as a key)"
    )]
    ExtraCell(String),
    #[error(
        "one column, where other lines have more (--columns key takes each whole line as a key)"
    )]
    OneCell,
    #[error("the key is empty")]
    NoKey,
    #[error("the key is longer than 64 KiB")]
    LongKey,
    #[error("the distinct keys take more than 4 GiB; use --max-requests")]
    ManyKeys,
    #[error(
        "the size {0:?} is not a whole number of bytes up to 512 MiB \
         (if this column is no size, use --columns)"
    )]
    Size(String),
    #[error("the {0} {1:?} is not a number of seconds such as 60 or 0.5")]
    Seconds(&'static str, String),
}

impl Fault {
    pub(super) fn at(self, line: u64) -> TraceError {
        TraceError::Line(line, self)
    }
}

pub(super) fn excerpt(cell: &[u8]) -> String {
    String::from_utf8_lossy(cell).chars().take(SHOWN).collect()
}
