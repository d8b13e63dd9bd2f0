//! Reads small text files as editors save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::units::MIB;

/// Why a file is not text that we can read.
#[derive(Debug, thiserror::Error)]
pub enum TextError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it is larger than 1 MiB")]
    TooLarge,
    #[error("line {0} is neither UTF-8 nor UTF-16; save the file as UTF-8")]
    Encoding(usize),
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark. Every line ending becomes `\n`.
pub fn read(path: &Path) -> Result<String, TextError> {
    read_from(File::open(path)?)
}

/// As [`read`], from a stream.
pub fn read_from(input: impl Read) -> Result<String, TextError> {
    let mut bytes = Vec::new();
    input.take(MIB + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MIB {
        return Err(TextError::TooLarge);
    }
    decode(&bytes)
}

/// As [`read`], from bytes of any length.
pub fn decode(bytes: &[u8]) -> Result<String, TextError> {
    let text = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => str::from_utf8(bytes)
            .map_err(|error| TextError::Encoding(line_at(bytes, error.valid_up_to())))?
            .to_owned(),
    };
    // UTF-32 gets this far, full of zeros.
    if let Some(offset) = text.find('\0') {
        return Err(TextError::Encoding(line_at(text.as_bytes(), offset)));
    }
    let text = text.trim_start_matches('\u{feff}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// The number, from 1, of the line that holds the byte at `offset`.
pub(crate) fn line_at(text: &[u8], offset: usize) -> usize {
    let before = text.iter().take(offset);
    1 + before.filter(|byte| **byte == b'\n').count()
}

/// The line of a mistake in TOML, and what is wrong there. It quotes nothing, since the line may
/// hold a secret. `hint` is added unless the line itself gives a better one.
pub fn toml_mistake(text: &str, error: &toml::de::Error, hint: Option<&str>) -> (usize, String) {
    let line = line_at(text.as_bytes(), error.span().map_or(0, |span| span.start));
    let own = text.lines().nth(line - 1).and_then(look_alike);
    let hint = own.as_deref().or(hint).map(|hint| format!("; {hint}")).unwrap_or_default();
    (line, format!("not valid TOML ({}){hint}", error.message()))
}

/// Names a character that comes with text from a web page, and passes for a space or a quote.
pub fn look_alike(line: &str) -> Option<String> {
    line.split('#').next()?.chars().find_map(|character| {
        let meant = match character {
            '\u{2018}'..='\u{201f}' => "quote",
            '\u{200b}' | '\u{feff}' => "space",
            _ if character.is_whitespace() && !character.is_ascii() => "space",
            _ => return None,
        };
        Some(format!("the line has U+{:04X} in it; type a plain {meant}", u32::from(character)))
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, TextError> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let decoded = char::decode_utf16(pairs.iter().copied().map(unit));
    let text: String = decoded.map_while(Result::ok).collect();
    if text.encode_utf16().count() < pairs.len() || !odd_byte.is_empty() {
        return Err(TextError::Encoding(line_at(text.as_bytes(), text.len())));
    }
    Ok(text)
}
