//! Feeds each parser a stream that arrives `piece()` bytes at a time, as a connection does. Each
//! function gives the requests, and the error that ended them. The fuzz targets use this file too.

use larder_protocol::http::{self, Head, Piece, Problem};
use larder_protocol::memcache::{self, Broken, Framing, Request};
use larder_protocol::resp::{self, ArgTable, ParseError};

pub type Words = Vec<Vec<u8>>;

pub fn resp(
    stream: &[u8],
    limits: &resp::Limits,
    mut piece: impl FnMut() -> usize,
) -> (Vec<Words>, Option<ParseError>) {
    use resp::Parsed;
    let (mut parser, mut table, mut commands) =
        (resp::Parser::default(), ArgTable::default(), Vec::new());
    let (mut consumed, mut arrived, mut promised) = (0, 0, 0);
    loop {
        let input = &stream[consumed..arrived];
        let parsed = parser.parse(input, limits, &mut table);
        assert!(
            arrived >= promised || matches!(parsed, Ok(Parsed::Incomplete { .. })),
            "`need` was too high"
        );
        match parsed {
            Ok(Parsed::Command(command)) => {
                commands.push(table.args(&command, input).iter().map(Vec::from).collect());
                consumed += command.wire_len();
            }
            Ok(Parsed::Empty { len }) => consumed += len,
            Ok(Parsed::Incomplete { .. }) if arrived == stream.len() => return (commands, None),
            Ok(Parsed::Incomplete { need }) => {
                assert!(need > input.len());
                promised = consumed + need;
                arrived = stream.len().min(arrived + piece());
            }
            Err(error) => return (commands, Some(error)),
        }
    }
}

pub fn memcache<'a>(
    stream: &'a [u8],
    framing: Framing,
    limits: &memcache::Limits,
    mut piece: impl FnMut() -> usize,
) -> (Vec<Request<'a>>, Option<Broken>) {
    use memcache::Parsed;
    let (mut parser, mut requests) = (memcache::Parser::new(framing), Vec::new());
    let (mut consumed, mut arrived, mut promised) = (0, 0, 0);
    loop {
        let parsed = parser.parse(&stream[consumed..arrived], limits);
        let is_waiting = matches!(parsed, Ok(Parsed::Incomplete { .. }));
        assert!(arrived >= promised || is_waiting, "`need` was too high");
        match parsed {
            Ok(Parsed::Request { request, len }) => {
                requests.push(request);
                consumed += len;
                assert!(requests.len() <= stream.len(), "it does not move on");
            }
            Ok(Parsed::Skipped { len }) => consumed += len,
            Ok(Parsed::Incomplete { .. }) if arrived == stream.len() => return (requests, None),
            Ok(Parsed::Incomplete { need }) => {
                promised = consumed + need;
                assert!(promised > arrived);
                assert!(need <= memcache::MAX_LINE_LEN + limits.max_value + 2, "it is unbounded");
                arrived = stream.len().min(arrived + piece());
            }
            Err(broken) => return (requests, Some(broken)),
        }
    }
}

/// Each head comes with as much of its body as there is.
pub fn http(
    stream: &[u8],
    max_head_len: usize,
    mut piece: impl FnMut() -> usize,
) -> (Vec<(Head<'_>, Vec<u8>)>, Option<Problem<'static>>) {
    let (mut parser, mut requests) = (http::Parser::default(), Vec::new());
    let (mut consumed, mut arrived, mut body) = (0, 0, None::<http::Body>);
    loop {
        let input = &stream[consumed..arrived];
        let step = match &mut body {
            Some(body) => body.step(input),
            None => parser.parse(input, max_head_len).map(|parsed| match parsed {
                http::Parsed::Incomplete => Piece::Incomplete,
                http::Parsed::Head { head, len } => {
                    body = Some(head.body);
                    requests.push((head, Vec::new()));
                    Piece::Framing(len)
                }
            }),
        };
        match step {
            Ok(Piece::Framing(len)) => consumed += len,
            Ok(Piece::Data(len)) => {
                requests.last_mut().unwrap().1.extend(&input[..len]);
                consumed += len;
            }
            Ok(Piece::End) => body = None,
            Ok(Piece::Incomplete) if arrived == stream.len() => return (requests, None),
            Ok(Piece::Incomplete) => arrived = stream.len().min(arrived + piece()),
            Err(problem) => return (requests, Some(problem)),
        }
    }
}
