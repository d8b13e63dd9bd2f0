//! Statuses, and the reasons for refusing a request.

use crate::refusal::{self, Cause};

/// A code and its reason phrase.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status(pub u16, pub &'static str);

impl Status {
    pub const OK: Self = Self(200, "OK");
    pub const NO_CONTENT: Self = Self(204, "No Content");
    pub const BAD_REQUEST: Self = Self(400, "Bad Request");
    pub const UNAUTHORIZED: Self = Self(401, "Unauthorized");
    pub const FORBIDDEN: Self = Self(403, "Forbidden");
    pub const NOT_FOUND: Self = Self(404, "Not Found");
    pub const METHOD_NOT_ALLOWED: Self = Self(405, "Method Not Allowed");
    pub const CONFLICT: Self = Self(409, "Conflict");
    pub const CONTENT_TOO_LARGE: Self = Self(413, "Content Too Large");
    pub const URI_TOO_LONG: Self = Self(414, "URI Too Long");
    pub const UNPROCESSABLE: Self = Self(422, "Unprocessable Content");
    pub const TOO_MANY_REQUESTS: Self = Self(429, "Too Many Requests");
    pub const HEAD_TOO_LARGE: Self = Self(431, "Request Header Fields Too Large");
    pub const NOT_IMPLEMENTED: Self = Self(501, "Not Implemented");
    pub const UNAVAILABLE: Self = Self(503, "Service Unavailable");
    pub const VERSION_NOT_SUPPORTED: Self = Self(505, "HTTP Version Not Supported");
    pub const INSUFFICIENT_STORAGE: Self = Self(507, "Insufficient Storage");
}

/// Why a request was refused. Its words never repeat the client's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Problem<'a> {
    pub status: Status,
    pub words: &'a str,
    /// For status 405, the methods that would do.
    pub allow: &'static str,
}

impl<'a> Problem<'a> {
    pub const NO_TOKEN: Self =
        Self::new(Status::UNAUTHORIZED, "send a token, as Authorization: Bearer TOKEN");

    pub const fn new(status: Status, words: &'a str) -> Self {
        Self { status, words, allow: "" }
    }

    pub(super) const fn bad(words: &'a str) -> Self {
        Self::new(Status::BAD_REQUEST, words)
    }

    /// A refusal that is worded as a RESP error.
    pub fn of_refusal(error: &'a str) -> Self {
        let (cause, words) = refusal::read(error);
        let status = match cause {
            Cause::Login => Status::UNAUTHORIZED,
            Cause::Client => Status::BAD_REQUEST,
            Cause::Unavailable => Status::UNAVAILABLE,
        };
        Self::new(status, words)
    }
}
