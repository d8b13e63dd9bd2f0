//! RESP2 and RESP3 from the client's side. It shares no code with the server, whose judge it is.

use std::fmt;
use std::io::{self, BufRead, ErrorKind};

/// A command as an array of bulk strings.
pub fn encode(command: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut bytes = format!("*{}\r\n", command.len()).into_bytes();
    for argument in command.iter().map(AsRef::as_ref) {
        bytes.extend_from_slice(format!("${}\r\n", argument.len()).as_bytes());
        bytes.extend_from_slice(argument);
        bytes.extend_from_slice(b"\r\n");
    }
    bytes
}

#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    Simple(String),
    Error(String),
    Integer(i64),
    Bulk(Bytes),
    /// RESP3's null, and both of RESP2's.
    Null,
    Array(Vec<Reply>),
    Map(Vec<(Reply, Reply)>),
    Set(Vec<Reply>),
    Push(Vec<Reply>),
    Double(f64),
    Boolean(bool),
    /// With its prefix, such as `txt:`.
    Verbatim(Bytes),
}

impl Reply {
    pub fn ok() -> Self {
        Self::Simple("OK".into())
    }

    pub fn bulk(bytes: impl AsRef<[u8]>) -> Self {
        Self::Bulk(Bytes(bytes.as_ref().to_vec()))
    }

    /// The message of a reply that must be an error.
    #[track_caller]
    pub fn error(&self) -> &str {
        match self {
            Self::Error(message) => message,
            other => panic!("not an error: {other:?}"),
        }
    }

    pub fn read(input: &mut impl BufRead) -> io::Result<Self> {
        let mut line = String::new();
        input.read_line(&mut line)?;
        let line = line.strip_suffix("\r\n").ok_or(ErrorKind::UnexpectedEof)?;
        let (kind, rest) = line.split_at(1);
        let length = || rest.parse::<usize>().unwrap();
        Ok(match (kind, rest) {
            ("_", "") | ("$" | "*", "-1") => Self::Null,
            ("+", _) => Self::Simple(rest.into()),
            ("-", _) => Self::Error(rest.into()),
            (":", _) => Self::Integer(rest.parse().unwrap()),
            (",", _) => Self::Double(rest.parse().unwrap()),
            ("#", "t" | "f") => Self::Boolean(rest == "t"),
            ("$", _) => Self::Bulk(read_bytes(input, length())?),
            ("=", _) => Self::Verbatim(read_bytes(input, length())?),
            ("*", _) => Self::Array(read_many(input, length())?),
            ("~", _) => Self::Set(read_many(input, length())?),
            (">", _) => Self::Push(read_many(input, length())?),
            ("%", _) => Self::Map(
                (0..length())
                    .map(|_| Ok((Self::read(input)?, Self::read(input)?)))
                    .collect::<io::Result<_>>()?,
            ),
            _ => panic!("not RESP: {line:?}"),
        })
    }
}

fn read_many(input: &mut impl BufRead, count: usize) -> io::Result<Vec<Reply>> {
    (0..count).map(|_| Reply::read(input)).collect()
}

fn read_bytes(input: &mut impl BufRead, length: usize) -> io::Result<Bytes> {
    let mut bytes = vec![0; length + 2];
    input.read_exact(&mut bytes)?;
    assert_eq!(bytes.split_off(length), b"\r\n");
    Ok(Bytes(bytes))
}

/// Bytes that a failing assertion prints as text, and not by the megabyte.
#[derive(Clone, PartialEq)]
pub struct Bytes(pub Vec<u8>);

impl fmt::Debug for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = &self.0[..self.0.len().min(200)];
        write!(f, "\"{}\" ({} bytes)", shown.escape_ascii(), self.0.len())
    }
}
