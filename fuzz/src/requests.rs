//! The parsers of requests, and the encoders of their replies. Cutting the input into pieces may
//! not change the result. An input's first byte chooses the pieces and the limits.

#[path = "../../dataplane/protocol/tests/protocol/streams.rs"]
mod streams;

use larder_protocol::http::{Problem, Response};
use larder_protocol::memcache::{self, Answer, Fault, Framing, Item, MAX_KEY_LEN, Op};
use larder_protocol::resp;

/// The stream, the length of its pieces, and a limit that is either tight or wide.
fn split(input: &[u8]) -> (&[u8], usize, usize) {
    let (choice, stream) = crate::choice(input);
    (stream, usize::from(choice % 32) + 1, if choice < 128 { 1 << 20 } else { 8 })
}

pub fn resp(input: &[u8]) {
    let (stream, piece, limit) = split(input);
    let limits = resp::Limits { max_args: limit, max_arg_len: limit, max_command_len: 8 * limit };
    let read = |piece| streams::resp(stream, &limits, || piece);
    assert_eq!(read(piece), read(stream.len()));
}

pub fn memcache(input: &[u8], framing: Framing) {
    let (stream, piece, limit) = split(input);
    let limits = memcache::Limits { max_key: limit.min(MAX_KEY_LEN), max_value: limit };
    let read = |piece| streams::memcache(stream, framing, &limits, || piece);
    let whole = read(stream.len());
    assert_eq!(read(piece), whole);

    let (item, output) = (Item::default(), &mut Vec::new());
    for request in whole.0 {
        if let Op::Refuse(fault) = request.op {
            request.reply(output, Answer::Fault(fault));
            continue;
        }
        assert!(request.key.len() <= MAX_KEY_LEN && request.value.len() <= limit);
        assert!(!request.is_base64 || !request.decode_key(&mut [0; MAX_KEY_LEN]).is_empty());
        let _ = (request.credentials(), memcache::parse_counter(request.value));
        let _ = request.expiry.map(|expiry| expiry.deadline(1 << 50));
        let refusal = Answer::Fault(Fault::ReadOnly);
        for answer in [Answer::Found(item), Answer::Counted(1, item), Answer::Missing, refusal] {
            request.reply(output, answer);
        }
    }
}

pub fn http(input: &[u8]) {
    let (stream, piece, limit) = split(input);
    let read = |piece| streams::http(stream, 16 * limit, || piece);
    let whole = read(stream.len());
    assert_eq!(read(piece), whole);

    for (head, _) in whole.0 {
        let problem = head.route(limit).err().unwrap_or(Problem::NO_TOKEN);
        Response::from(problem).write(&mut Vec::new(), head.manner);
    }
}
