//! What the columns of a trace mean.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::MAX_VALUE;
use super::error::{Fault, excerpt};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Column {
    Key,
    Size,
    Ttl,
    Time,
    Unused,
}

/// The first name of each is its own. The others are what published traces call it.
const NAMES: [(Column, &[&str]); 5] = [
    (Column::Key, &["key", "id", "objid", "objectid", "cachekey"]),
    (Column::Size, &["size", "valuesize", "objsize", "objectsize", "bytes", "sizebytes"]),
    (Column::Ttl, &["ttl", "ttls", "ttlseconds"]),
    (Column::Time, &["time", "timestamp", "ts"]),
    (Column::Unused, &["-"]),
];

/// The columns in their order, such as `time,key,-,size`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Columns(Vec<Column>);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ColumnsError {
    #[error("{0:?} is not a column; choose from key, size, ttl, time, and - for one to skip")]
    Unknown(String),
    #[error("no column is the key")]
    NoKey,
    #[error("two columns are the {0}")]
    Twice(String),
}

/// What one line says.
#[derive(Default)]
pub(super) struct Row<'a> {
    pub(super) key: &'a [u8],
    pub(super) size: Option<u32>,
    pub(super) ttl: Option<Duration>,
    pub(super) time: Option<Duration>,
}

impl Columns {
    pub(super) fn key_only() -> Self {
        Self(vec![Column::Key])
    }

    /// For a file with no header.
    pub(super) fn usual() -> Self {
        Self(vec![Column::Key, Column::Size, Column::Ttl])
    }

    /// `None` if these cells are no header. One name is not enough unless it is the key's or the
    /// size's: a key may well be called `time`.
    pub(super) fn from_header(cells: &[&[u8]]) -> Option<Result<Self, ColumnsError>> {
        let columns = Vec::from_iter(cells.iter().map(|cell| Column::named(cell)));
        let is_header = columns.iter().any(|it| matches!(it, Some(Column::Key | Column::Size)))
            && !cells.iter().any(|cell| seconds(cell).is_some());
        let columns = columns.into_iter().map(|column| column.unwrap_or(Column::Unused));
        is_header.then(|| Self::checked(columns.collect()))
    }

    /// Whether there are columns for numbers, and these cells have a word in each.
    pub(super) fn are_titled_by(&self, cells: &[&[u8]]) -> bool {
        let numeric = self.0.iter().zip(cells);
        let mut numeric = numeric.filter(|(it, _)| !matches!(it, Column::Key | Column::Unused));
        numeric.clone().next().is_some()
            && numeric.all(|(_, cell)| cell.first().is_some_and(u8::is_ascii_alphabetic))
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn has_time(&self) -> bool {
        self.0.contains(&Column::Time)
    }

    /// An empty or missing cell says nothing.
    pub(super) fn read<'a>(&self, cells: impl Iterator<Item = &'a [u8]>) -> Result<Row<'a>, Fault> {
        let mut row = Row::default();
        for (column, cell) in self.0.iter().zip(cells).filter(|(_, cell)| !cell.is_empty()) {
            let duration = |name| seconds(cell).ok_or_else(|| Fault::Seconds(name, excerpt(cell)));
            match column {
                Column::Key => row.key = cell,
                Column::Size => {
                    row.size = Some(size(cell).ok_or_else(|| Fault::Size(excerpt(cell)))?);
                }
                // Redis's TTL command says so of a key that does not expire.
                Column::Ttl if cell == b"-1" => row.ttl = Some(Duration::ZERO),
                Column::Ttl => row.ttl = Some(duration("TTL")?),
                Column::Time => row.time = Some(duration("time")?),
                Column::Unused => {}
            }
        }
        Ok(row)
    }

    fn checked(columns: Vec<Column>) -> Result<Self, ColumnsError> {
        let count = |column: &Column| columns.iter().filter(|&it| it == column).count();
        match columns.iter().find(|&it| *it != Column::Unused && count(it) > 1) {
            Some(twice) => Err(ColumnsError::Twice(twice.name().into())),
            None if count(&Column::Key) == 0 => Err(ColumnsError::NoKey),
            None => Ok(Self(columns)),
        }
    }
}

impl Column {
    /// Letter case, blanks, underscores and brackets make no difference.
    fn named(cell: &[u8]) -> Option<Self> {
        let letters = cell.iter().filter(|byte| !b" _()#\"".contains(byte));
        let name = letters.map(u8::to_ascii_lowercase);
        let is_it = |known: &&str| known.bytes().eq(name.clone());
        NAMES.iter().find(|(_, names)| names.iter().any(is_it)).map(|&(column, _)| column)
    }

    fn name(self) -> &'static str {
        NAMES[self as usize].1[0]
    }
}

impl FromStr for Columns {
    type Err = ColumnsError;

    fn from_str(text: &str) -> Result<Self, ColumnsError> {
        let column = |name: &str| {
            Column::named(name.as_bytes()).ok_or_else(|| ColumnsError::Unknown(name.into()))
        };
        Self::checked(text.split(',').map(column).collect::<Result<_, _>>()?)
    }
}

impl fmt::Display for Columns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Vec::from_iter(self.0.iter().map(|column| column.name())).join(","))
    }
}

/// `512.0` is what a spreadsheet makes of 512, but `1.000` may be a thousand.
fn size(cell: &[u8]) -> Option<u32> {
    let digits = [&b".0"[..], b".00"].iter().find_map(|zeros| cell.strip_suffix(*zeros));
    str::from_utf8(digits.unwrap_or(cell)).ok()?.parse().ok().filter(|&size| size <= MAX_VALUE)
}

fn seconds(cell: &[u8]) -> Option<Duration> {
    Duration::try_from_secs_f64(str::from_utf8(cell).ok()?.parse().ok()?).ok()
}
