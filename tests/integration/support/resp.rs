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
    BigNumber(String),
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

    #[track_caller]
    pub fn integer(&self) -> i64 {
        match self {
            Self::Integer(number) => *number,
            other => panic!("not an integer: {other:?}"),
        }
    }

    #[track_caller]
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Simple(text) => text.as_bytes(),
            Self::Bulk(bytes) => &bytes.0,
            Self::Verbatim(bytes) => &bytes.0["txt:".len()..],
            other => panic!("not a string: {other:?}"),
        }
    }

    #[track_caller]
    pub fn text(&self) -> String {
        String::from_utf8_lossy(self.bytes()).into_owned()
    }

    #[track_caller]
    pub fn elements(&self) -> &[Self] {
        match self {
            Self::Array(elements) | Self::Set(elements) | Self::Push(elements) => elements,
            other => panic!("not a list of replies: {other:?}"),
        }
    }

    /// The value for `name`, in a map or in RESP2's flat form of one.
    #[track_caller]
    pub fn field(&self, name: &str) -> &Self {
        let is_it = |key: &Self| key.bytes() == name.as_bytes();
        let value = match self {
            Self::Map(pairs) => pairs.iter().find(|pair| is_it(&pair.0)).map(|pair| &pair.1),
            flat => flat.elements().chunks(2).find(|pair| is_it(&pair[0])).map(|pair| &pair[1]),
        };
        value.unwrap_or_else(|| panic!("no {name} in {self:?}"))
    }

    pub fn read(input: &mut impl BufRead) -> io::Result<Self> {
        let mut line = Vec::new();
        input.read_until(b'\n', &mut line)?;
        let line = String::from_utf8_lossy(&line);
        let line = line.strip_suffix("\r\n").ok_or(ErrorKind::UnexpectedEof)?;
        let (kind, rest) = line.split_at(1);
        let length = || rest.parse::<usize>().unwrap();
        Ok(match (kind, rest) {
            ("_", "") | ("$" | "*", "-1") => Self::Null,
            ("+", _) => Self::Simple(rest.into()),
            ("-", _) => Self::Error(rest.into()),
            (":", _) => Self::Integer(rest.parse().unwrap()),
            (",", _) => Self::Double(rest.parse().unwrap()),
            ("(", _) => Self::BigNumber(rest.into()),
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

/// A reply with its bytes, which tell apart what [`Reply`] does not: the nulls, or 1 and 1.0.
pub struct Frame {
    pub reply: Reply,
    pub bytes: Vec<u8>,
}

impl Frame {
    pub fn read(input: &mut impl BufRead) -> io::Result<Self> {
        let mut recorder = Recorder { input, bytes: Vec::new() };
        Ok(Self { reply: Reply::read(&mut recorder)?, bytes: recorder.bytes })
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = &self.bytes[..self.bytes.len().min(2000)];
        write!(f, "{} ({} bytes)", shown.escape_ascii(), self.bytes.len())
    }
}

/// Keeps a copy of what is consumed.
struct Recorder<R> {
    input: R,
    bytes: Vec<u8>,
}

impl<R: BufRead> io::Read for Recorder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.input.read(buffer)?;
        self.bytes.extend_from_slice(&buffer[..len]);
        Ok(len)
    }
}

impl<R: BufRead> BufRead for Recorder<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.input.fill_buf()
    }

    fn consume(&mut self, len: usize) {
        if len > 0 {
            self.bytes.extend_from_slice(&self.input.fill_buf().unwrap()[..len]);
            self.input.consume(len);
        }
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
