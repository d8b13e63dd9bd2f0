//! The request line and the headers.

use std::mem::{self, MaybeUninit};

use super::{Body, Manner, Problem, Status};

const MAX_HEADERS: usize = 100;

/// How much of a first line is waited for, to tell HTTP from RESP.
const SNIFF_LEN: usize = 256;

/// Whether a stream that starts with `input` is HTTP rather than RESP; `None` if it is too early to say.
///
/// `GET /key` is a good inline command too, so it goes by the version at the end of the line.
pub fn is_request(input: &[u8]) -> Option<bool> {
    if !input.first()?.is_ascii_uppercase() {
        return Some(false);
    }
    let window = &input[..input.len().min(SNIFF_LEN)];
    let end = memchr::memchr(b'\n', window);
    let mut words = window[..end.unwrap_or(window.len())].split(|&byte| byte == b' ');
    match end {
        Some(_) => Some(words.skip(2).last().is_some_and(|word| word.starts_with(b"HTTP/"))),
        None if window.len() < SNIFF_LEN => None,
        None => Some(
            words.nth(1).is_some_and(|word| word.starts_with(b"/") || word.starts_with(b"http")),
        ),
    }
}

/// What Larder needs of a request's head.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head<'a> {
    pub method: &'a str,
    pub target: &'a str,
    /// Empty if the `Authorization` header has another scheme.
    pub bearer: Option<&'a [u8]>,
    /// A web page made a browser send it.
    pub has_origin: bool,
    /// The client waits for [`CONTINUE`](super::CONTINUE) before it sends the body.
    pub expects_continue: bool,
    pub body: Body,
    pub manner: Manner,
}

impl Head<'_> {
    /// For a response that leaves the body unread, behind which the next request cannot be found.
    pub fn manner_unread(&self) -> Manner {
        Manner { closes: self.manner.closes || !self.body.is_over(), ..self.manner }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parsed<'a> {
    Head {
        head: Head<'a>,
        len: usize,
    },
    /// Nothing changes until more input has come. It must start with the same bytes.
    Incomplete,
}

/// One connection's progress through a head that arrives in pieces.
#[derive(Clone, Copy, Debug, Default)]
pub struct Parser {
    /// Bytes in which no empty line ends.
    searched: usize,
}

impl Parser {
    /// Parses the head that starts `input`. After a problem the stream cannot go on.
    pub fn parse<'a>(
        &mut self,
        input: &'a [u8],
        max_len: usize,
    ) -> Result<Parsed<'a>, Problem<'static>> {
        let window = &input[..input.len().min(max_len)];
        let from = mem::take(&mut self.searched).min(window.len());
        // Up to two empty lines may come before a request.
        let ends_head =
            |&end: &usize| end > 3 && matches!(window[..end], [.., b'\n'] | [.., b'\n', b'\r']);
        let mut line_ends = memchr::memchr_iter(b'\n', &window[from..]).map(|end| from + end);
        match line_ends.find(ends_head) {
            Some(end) => Ok(Parsed::Head { head: read(&window[..=end])?, len: end + 1 }),
            None if window.len() < max_len => {
                self.searched = window.len();
                Ok(Parsed::Incomplete)
            }
            None if window.contains(&b'\n') => {
                Err(Problem::new(Status::HEAD_TOO_LARGE, "the request's headers are too long"))
            }
            None => Err(Problem::new(Status::URI_TOO_LONG, "the request's line is too long")),
        }
    }
}

fn read(bytes: &[u8]) -> Result<Head<'_>, Problem<'static>> {
    let mut headers = [const { MaybeUninit::uninit() }; MAX_HEADERS];
    let mut request = httparse::Request::new(&mut []);
    let parsed = request.parse_with_uninit_headers(bytes, &mut headers).map_err(explain)?;
    let (httparse::Status::Complete(_), Some(method), Some(target), Some(version)) =
        (parsed, request.method, request.path, request.version)
    else {
        return Err(Problem::bad("the request has no request line"));
    };
    let is_old = version == 0;
    let mut head = Head {
        method,
        target,
        bearer: None,
        has_origin: false,
        expects_continue: false,
        body: Body::of_len(0),
        manner: Manner { is_head: method == "HEAD", is_old, closes: is_old },
    };
    let (mut framing, mut asks_to_close) = (None, false);
    for header in request.headers.iter() {
        let is = |name: &str| header.name.eq_ignore_ascii_case(name);
        let value = header.value.trim_ascii();
        let lists = |word: &[u8]| {
            value
                .split(|&byte| byte == b',')
                .any(|item| item.trim_ascii().eq_ignore_ascii_case(word))
        };
        if is("content-length") || is("transfer-encoding") {
            let body = if is("content-length") { sized(value)? } else { chunked(value, is_old)? };
            // A proxy in front might choose the other, and so see another request begin.
            if framing.replace(body).is_some() {
                return Err(Problem::bad("send one Content-Length or one Transfer-Encoding"));
            }
        } else if is("authorization") {
            if head.bearer.replace(bearer(value)).is_some() {
                return Err(Problem::bad("send one Authorization header"));
            }
        } else if is("connection") {
            asks_to_close |= lists(b"close");
            head.manner.closes &= !lists(b"keep-alive");
        } else if is("expect") {
            head.expects_continue |= !is_old && lists(b"100-continue");
        } else if is("origin") {
            head.has_origin = true;
        }
    }
    head.manner.closes |= asks_to_close;
    head.body = framing.unwrap_or(head.body);
    head.expects_continue &= !head.body.is_over();
    Ok(head)
}

fn sized(value: &[u8]) -> Result<Body, Problem<'static>> {
    decimal(value).map(Body::of_len).ok_or(Problem::bad("Content-Length is not a number"))
}

/// Digits and nothing else.
pub(super) fn decimal(text: &[u8]) -> Option<u64> {
    text.first().filter(|byte| byte.is_ascii_digit())?;
    str::from_utf8(text).ok()?.parse().ok()
}

fn chunked(value: &[u8], is_old: bool) -> Result<Body, Problem<'static>> {
    if is_old || !value.eq_ignore_ascii_case(b"chunked") {
        let words = "the only Transfer-Encoding is chunked, in HTTP/1.1";
        return Err(Problem::new(Status::NOT_IMPLEMENTED, words));
    }
    Ok(Body::chunked())
}

fn bearer(value: &[u8]) -> &[u8] {
    match value.split_at_checked("Bearer ".len()) {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case(b"Bearer ") => token.trim_ascii(),
        _ => &[],
    }
}

fn explain(error: httparse::Error) -> Problem<'static> {
    use httparse::Error;
    match error {
        Error::Version => Problem::new(
            Status::VERSION_NOT_SUPPORTED,
            "the request's line must end in HTTP/1.1 or HTTP/1.0; write a space in a key as %20",
        ),
        Error::TooManyHeaders => {
            Problem::new(Status::HEAD_TOO_LARGE, "the request has over 100 headers")
        }
        Error::HeaderName | Error::HeaderValue => Problem::bad("a header is malformed"),
        _ => Problem::bad("the request's line is malformed"),
    }
}
