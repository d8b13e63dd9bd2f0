//! What a command prints: results on standard output, and remarks on standard error.

use std::io::{self, ErrorKind, IsTerminal, Write};

use bytesize::ByteSize;
use larder_link::logging::Escaped;
use serde_json::Value;

use super::Error;

/// The fields of the API that count bytes.
const SIZES: &[&str] = &[
    "memory_limit",
    "memory_reserved",
    "memory_bytes",
    "disk_limit",
    "disk_bytes",
    "bytes_per_second",
    "bytes",
];

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub struct Output {
    /// Print the API's JSON, for scripts
    #[arg(long, global = true)]
    json: bool,
}

impl Output {
    pub fn is_json(&self) -> bool {
        self.json
    }

    /// Prints `json`, or for people the text that `words` makes of it.
    pub fn show(&self, json: &Value, words: impl FnOnce() -> String) -> Result<(), Error> {
        let text = if self.json { format!("{json:#}\n") } else { words() };
        Ok(print(text.as_bytes())?)
    }

    /// One object, a field a line.
    pub fn record(&self, object: &Value, fields: &[&str]) -> Result<(), Error> {
        let rows = fields.iter().map(|field| vec![field.to_string(), cell(object, field)]);
        self.show(object, || align(rows.collect()))
    }

    /// A list, an object a line. `if_empty` says how to make the first.
    pub fn table(&self, objects: Vec<Value>, fields: &[&str], if_empty: &str) -> Result<(), Error> {
        if objects.is_empty() && !self.json {
            note(if_empty);
            return Ok(());
        }
        let row = |object| fields.iter().map(|field| cell(object, field)).collect();
        let mut rows = vec![fields.iter().map(|field| field.to_uppercase()).collect()];
        rows.extend(objects.iter().map(row));
        self.show(&Value::Array(objects), || align(rows))
    }

    /// Reports an action that has no result. Scripts get an empty object.
    pub fn done(&self, words: String) -> Result<(), Error> {
        self.show(&serde_json::json!({}), || words + "\n")
    }

    /// A remark that only people need.
    pub fn remark(&self, words: &str) {
        if !self.json {
            note(words);
        }
    }
}

pub fn print(bytes: &[u8]) -> io::Result<()> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        // The reader, such as `head`, has what it wanted.
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome,
    }
}

/// `1 key`, `2 keys`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A remark that cannot be written is not worth failing for.
pub fn note(words: &str) {
    let _ = writeln!(io::stderr(), "{}", Escaped(words));
}

pub fn can_ask() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

/// Asks a person at a terminal before data is lost. A script is taken at its word.
pub fn confirm(question: &str) -> Result<(), Error> {
    if !can_ask() {
        return Ok(());
    }
    write!(io::stderr(), "{question} [y/N] ")?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    match answer.trim().to_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ => Err(Error::Declined),
    }
}

fn cell(object: &Value, field: &str) -> String {
    match (&object[field], object[field].as_u64()) {
        (_, Some(bytes)) if SIZES.contains(&field) => ByteSize(bytes).to_string(),
        (_, Some(seconds)) if field == "default_ttl" => format!("{seconds} s"),
        (ratio, _) if field == "miss_ratio" => format!("{:.3}", ratio.as_f64().unwrap_or(1.0)),
        (Value::Null, _) => "-".into(),
        (Value::String(text), _) => Escaped(text).to_string(),
        (other, _) => other.to_string(),
    }
}

/// Only the last column may hold text that is not ASCII, since its width does not matter.
pub fn align(rows: Vec<Vec<String>>) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    let widths = Vec::from_iter((0..rows.first().map_or(0, Vec::len)).map(width));
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths);
        let line = String::from_iter(cells.map(|(cell, width)| format!("{cell:width$}  ")));
        format!("{}\n", line.trim_end())
    };
    rows.iter().map(line).collect()
}
