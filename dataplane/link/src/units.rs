//! Sizes and durations as people write them.

use std::time::Duration;

use bytesize::ByteSize;
pub use bytesize::{GIB, KIB, MIB};

/// The text is not a quantity. The message says what to write instead.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum UnitError {
    #[error("write a number of bytes or a size such as 64MiB or 1.5GB")]
    Size,
    #[error("write a time such as 500ms, 10s or 15m")]
    Duration,
}

/// Reads `4096`, `64MiB` or `1.5 gb`, in any letter case. `GB` is 10^9 bytes and `GiB` is 2^30.
pub fn parse_size(text: &str) -> Result<u64, UnitError> {
    let text = text.trim();
    if let Ok(bytes) = text.parse() {
        return Ok(bytes);
    }
    let has_unit = text.ends_with(char::is_alphabetic);
    match text.parse() {
        // The parser saturates where it overflows.
        Ok(ByteSize(bytes)) if has_unit && bytes < u64::MAX => Ok(bytes),
        _ => Err(UnitError::Size),
    }
}

/// Reads `500ms`, `1.5s` or `1h 30m`, in any letter case. A bare number is seconds.
pub fn parse_duration(text: &str) -> Result<Duration, UnitError> {
    let text = text.trim().to_lowercase();
    match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(&text).ok(),
    }
    .ok_or(UnitError::Duration)
}
