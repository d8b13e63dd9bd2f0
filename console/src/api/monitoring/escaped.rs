//! Tenants' bytes as text that can be read, and sent back without loss.
//!
//! Visible UTF-8 stands for itself, `\\` for a backslash, and `\xNN` for any other byte.

use std::fmt::Write;

pub fn escape(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    let hex = |text: &mut String, bytes: &[u8]| {
        bytes.iter().for_each(|byte| _ = write!(text, "\\x{byte:02x}"));
    };
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '\\' => text.push_str("\\\\"),
                _ if is_visible(character) => text.push(character),
                _ => hex(&mut text, character.encode_utf8(&mut [0; 4]).as_bytes()),
            }
        }
        hex(&mut text, chunk.invalid());
    }
    text
}

/// The others could steer a terminal, reorder a line, or make two keys look alike.
fn is_visible(character: char) -> bool {
    let is_format = matches!(
        character,
        '\u{ad}' | '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}'
            | '\u{2060}'..='\u{206f}' | '\u{feff}'
    );
    !character.is_control() && !is_format
}

/// A backslash that starts no escape stands for itself.
pub fn unescape(text: &str) -> Vec<u8> {
    decode(text, &[])
}

/// The same for a glob pattern, in which an escaped byte is never a wildcard.
pub fn unescape_pattern(text: &str) -> Vec<u8> {
    decode(text, b"\\")
}

fn decode(text: &str, before_escaped: &[u8]) -> Vec<u8> {
    let (mut rest, mut bytes) = (text.as_bytes(), Vec::new());
    while let Some(&first) = rest.first() {
        let escaped = match *rest {
            [b'\\', b'\\', ..] => Some((b'\\', 2)),
            [b'\\', b'x', high, low, ..] => {
                let digit = |byte| char::from(byte).to_digit(16);
                digit(high).zip(digit(low)).map(|(high, low)| ((high * 16 + low) as u8, 4))
            }
            _ => None,
        };
        if escaped.is_some() {
            bytes.extend_from_slice(before_escaped);
        }
        let (byte, len) = escaped.unwrap_or((first, 1));
        bytes.push(byte);
        rest = &rest[len..];
    }
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_bytes_come_back_from_their_text() {
        assert_eq!(escape("é <b>\\\n\u{202e}".as_bytes()), r"é <b>\\\x0a\xe2\x80\xae");
        for pair in (0..=u16::MAX).map(u16::to_be_bytes) {
            let bytes = [&pair[..], b"x41"].concat();
            let text = escape(&bytes);
            assert!(text.chars().all(is_visible));
            assert_eq!(unescape(&text), bytes);
        }
    }

    #[test]
    fn a_pattern_keeps_its_own_escapes_and_gains_no_wildcard() {
        assert_eq!(unescape(r"a\b\xzz\x4"), br"a\b\xzz\x4");
        assert_eq!(unescape_pattern(r"\x2a\*\\*"), br"\*\*\\*");
    }
}
