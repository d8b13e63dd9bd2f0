//! The bounds on a request, and the reasons for refusing one.

/// The longest inline command, with its line ending.
pub const MAX_INLINE_LEN: usize = 64 * 1024;

/// What one command may hold. Each bound is checked on the header that announces a size, before
/// the bytes that it announces arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Arguments in a command, its name included.
    pub max_args: usize,
    /// Bytes in one argument.
    pub max_arg_len: usize,
    /// Bytes of one command on the wire. Anything above `u32::MAX` counts as that.
    pub max_command_len: usize,
}

impl Limits {
    #[inline]
    pub(super) fn check_count(&self, count: u64) -> Result<(), ParseError> {
        let limit = self.max_args.min(u32::MAX as usize);
        if count > limit as u64 {
            return Err(ParseError::TooManyArgs { count, limit });
        }
        Ok(())
    }

    #[inline]
    pub(super) fn check_arg(&self, len: u64) -> Result<(), ParseError> {
        let limit = self.max_arg_len;
        if len > limit as u64 {
            return Err(ParseError::ArgTooLong { len, limit });
        }
        Ok(())
    }

    /// Passing this is what lets offsets within a command be kept in 32 bits.
    #[inline]
    pub(super) fn check_command(&self, len: u64) -> Result<(), ParseError> {
        let limit = self.max_command_len.min(u32::MAX as usize);
        if len > limit as u64 {
            return Err(ParseError::CommandTooLong { limit });
        }
        Ok(())
    }
}

/// Why a stream cannot go on. Send `ERR` and this text, then close the connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    #[error("Protocol error: invalid multibulk length")]
    InvalidCount,
    #[error(
        "Protocol error: invalid multibulk length: {count} arguments, and the limit is {limit}"
    )]
    TooManyArgs { count: u64, limit: usize },
    #[error("Protocol error: expected '$', got '{}'", .0.escape_ascii())]
    ExpectedBulk(u8),
    #[error("Protocol error: invalid bulk length")]
    InvalidLength,
    #[error("Protocol error: invalid bulk length: {len} bytes, and the limit is {limit}")]
    ArgTooLong { len: u64, limit: usize },
    #[error("Protocol error: expected CRLF after a bulk string; check its length")]
    MissingCrlf,
    #[error("Protocol error: too big request: the limit is {limit} bytes for one command")]
    CommandTooLong { limit: usize },
    #[error("Protocol error: too big inline request: the limit is {limit} bytes")]
    InlineTooLong { limit: usize },
    #[error("Protocol error: unbalanced quotes in request")]
    UnbalancedQuotes,
}
