//! Responses.

use super::{Problem, Status};

/// Tells a client that waits to send its body.
pub const CONTINUE: &[u8] = b"HTTP/1.1 100 Continue\r\n\r\n";

/// What a request's head decides about its response, whatever that says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Manner {
    /// The response has no body.
    pub is_head: bool,
    /// The request is in HTTP/1.0.
    pub is_old: bool,
    /// The connection ends after the response.
    pub closes: bool,
}

impl Manner {
    pub const LAST: Self = Self { is_head: false, is_old: false, closes: true };
}

#[derive(Clone, Copy, Debug)]
pub enum Content<'a> {
    None,
    /// A line for people.
    Text(&'a str),
    Json(&'a str),
    /// A stored value of this length. The caller appends it, unless the request was a `HEAD`.
    Value(usize),
}

#[derive(Clone, Copy, Debug)]
pub struct Response<'a> {
    status: Status,
    content: Content<'a>,
    allow: &'static str,
}

impl<'a> Response<'a> {
    pub const DONE: Self = Self { status: Status::NO_CONTENT, content: Content::None, allow: "" };
    pub const HEALTHY: Self = Self::ok(Content::Text("ok"));

    pub const fn ok(content: Content<'a>) -> Self {
        Self { status: Status::OK, content, allow: "" }
    }

    pub fn write(&self, output: &mut Vec<u8>, manner: Manner) {
        let mut put = |parts: &[&str]| {
            parts.iter().for_each(|part| output.extend_from_slice(part.as_bytes()));
        };
        let mut digits = itoa::Buffer::new();
        put(&["HTTP/1.1 ", digits.format(self.status.0), " ", self.status.1, "\r\n"]);
        let (kind, len, body) = match self.content {
            Content::None => ("", 0, None),
            Content::Text(text) => ("text/plain; charset=utf-8", text.len() + 1, Some(text)),
            Content::Json(text) => ("application/json", text.len() + 1, Some(text)),
            Content::Value(len) => {
                put(&["Content-Disposition: attachment\r\nContent-Security-Policy: sandbox\r\n"]);
                ("application/octet-stream", len, None)
            }
        };
        if !kind.is_empty() {
            put(&["Content-Type: ", kind, "\r\nContent-Length: ", digits.format(len), "\r\n"]);
            put(&["X-Content-Type-Options: nosniff\r\nCache-Control: no-store\r\n"]);
        }
        match self.status {
            Status::UNAUTHORIZED => put(&["WWW-Authenticate: Bearer realm=\"larder\"\r\n"]),
            Status::METHOD_NOT_ALLOWED => put(&["Allow: ", self.allow, "\r\n"]),
            Status::UNAVAILABLE | Status::TOO_MANY_REQUESTS => put(&["Retry-After: 1\r\n"]),
            _ => {}
        }
        match manner {
            Manner { closes: true, .. } => put(&["Connection: close\r\n\r\n"]),
            Manner { is_old: true, .. } => put(&["Connection: keep-alive\r\n\r\n"]),
            _ => put(&["\r\n"]),
        }
        if let Some(text) = body.filter(|_| !manner.is_head) {
            put(&[text, "\n"]);
        }
    }
}

impl<'a> From<Problem<'a>> for Response<'a> {
    fn from(Problem { status, words, allow }: Problem<'a>) -> Self {
        Self { status, content: Content::Text(words), allow }
    }
}
