use std::io::{self, BufRead};

use super::{Answer, Op, Protocol, Request, bytes, check_for_farewell, found, line};

pub struct Http;

impl Protocol for Http {
    fn name(&self) -> &'static str {
        "HTTP"
    }

    fn login(&self, token: &str) -> Vec<u8> {
        head("GET /@stats", Some(token), "")
    }

    fn is_logged_in(&self, input: &mut dyn BufRead) -> io::Result<bool> {
        Ok(response(input)?.0 == 200)
    }

    fn encode(&self, request: &Request, token: Option<&str>) -> Vec<u8> {
        match request.ops()[0] {
            Op::Get(key) => head(&format!("GET /{}", key.name()), token, ""),
            Op::Delete(key, _) => head(&format!("DELETE /{}", key.name()), token, ""),
            Op::Set(key, value) => {
                let ttl = value.ttl_seconds.map(|seconds| format!("?ttl={seconds}"));
                let start = format!("POST /{}{}", key.name(), ttl.unwrap_or_default());
                let body = value.parts(key).remove(0);
                if value.version.is_multiple_of(2) {
                    let length = format!("Content-Length: {}\r\n", body.len());
                    return [head(&start, token, &length), body].concat();
                }
                let mut request = head(&start, token, "Transfer-Encoding: chunked\r\n");
                for chunk in body.chunks(30_000).chain([&[][..]]) {
                    let size = format!("{:x}\r\n", chunk.len());
                    request.extend([size.as_bytes(), chunk, b"\r\n"].concat());
                }
                request
            }
        }
    }

    fn decode(&self, request: &Request, input: &mut dyn BufRead) -> io::Result<Answer> {
        let (status, body) = response(input)?;
        Ok(match (request.ops()[0], status) {
            (Op::Get(_), 200) => found(Some(body)),
            (Op::Get(_) | Op::Delete(..), 404) | (Op::Set(..) | Op::Delete(..), 204) => found(None),
            _ => Err(format!("{status} {}", body.escape_ascii())),
        })
    }
}

fn head(start: &str, token: Option<&str>, more: &str) -> Vec<u8> {
    let login = token.map(|token| format!("Authorization: Bearer {token}\r\n")).unwrap_or_default();
    format!("{start} HTTP/1.1\r\nHost: localhost\r\n{login}{more}\r\n").into()
}

fn response(input: &mut dyn BufRead) -> io::Result<(u16, Vec<u8>)> {
    check_for_farewell(input, b"-")?;
    let first = line(input)?;
    let status = first.strip_prefix("HTTP/1.1 ").and_then(|rest| rest.get(..3)?.parse().ok());
    let (status, mut len) = (status.unwrap_or_else(|| panic!("not HTTP: {first:?}")), 0);
    while let Some((name, value)) = line(input)?.split_once(": ") {
        if name.eq_ignore_ascii_case("content-length") {
            len = value.parse().unwrap();
        }
    }
    Ok((status, bytes(input, len)?))
}
