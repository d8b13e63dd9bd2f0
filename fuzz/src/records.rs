//! The dataplane's TLS record layer. A fuzzer cannot get past a cipher, so its input describes
//! records, which are sealed here as a client would seal them, and then damaged and cut.
//!
//! The input is a byte each for the suite, the first sequence number and the size of the pieces.
//! Each record then has its type, [`flags`], a count, a length, and that many bytes of content.

use aws_lc_rs::aead::{Aad, LessSafeKey, Nonce, UnboundKey};
use larder_link::handoff::{Suite, TlsState, TrafficKeys};

use crate::choice;
use crate::tls::{Error, MAX_RECORD_LEN, Opened, RecordLayer};

const SUITES: [Suite; 6] = [
    Suite::Tls13Aes128Gcm,
    Suite::Tls13Aes256Gcm,
    Suite::Tls13Chacha20Poly1305,
    Suite::Tls12Aes128Gcm,
    Suite::Tls12Aes256Gcm,
    Suite::Tls12Chacha20Poly1305,
];

/// Fresh keys, and keys that are about to wear out or to run out of numbers.
const SEQUENCES: [u64; 4] = [0, (1 << 34) / 1026, (1 << 62) / 1026, u64::MAX - 2];

const HANDSHAKE: u8 = 22;
const DATA: u8 = 23;
const MAX_CONTENT: usize = 1 << 14;
/// A few long records are as good as many.
const MAX_STREAM: usize = 100_000;

/// What the count is used for.
mod flags {
    /// So many zeros follow the content, in TLS 1.3.
    pub const PAD: u8 = 1;
    /// The content is stretched to about the most that a record may hold.
    pub const STRETCH: u8 = 2;
    /// That byte of the sealed record is changed.
    pub const DAMAGE: u8 = 4;
    /// The record lacks so many bytes at its end.
    pub const CUT: u8 = 8;
    /// The content is sent as it is, in place of a record.
    pub const RAW: u8 = 16;
}

pub fn run(input: &[u8]) {
    let Some((&[suite, sequence, piece], script)) = input.split_first_chunk() else { return };
    let suite = SUITES[usize::from(suite) % SUITES.len()];
    let sequence = SEQUENCES[usize::from(sequence) % SEQUENCES.len()];
    let keys =
        |secret| TrafficKeys { sequence, ..TrafficKeys::derive(suite, [secret; 48][..].into()) };
    let layer = |receive, send| {
        RecordLayer::new(&TlsState { suite, receive: keys(receive), send: keys(send) }).unwrap()
    };
    let sent = Client { suite, keys: keys(1), handshake: Vec::new() }.play(script);

    let whole = echo(layer(1, 2), &sent.stream, usize::MAX, false);
    assert_eq!(echo(layer(1, 2), &sent.stream, usize::from(piece) + 1, piece % 2 == 0), whole);
    assert!(sent.data.starts_with(&whole.data), "it took data that was never sealed");
    if sequence == 0 {
        assert!(whole.data.len() >= sent.certain, "it refused sound records: {:?}", whole.end);
        assert_eq!(echo(layer(2, 1), &whole.replies, usize::MAX, false).data, whole.data);
    }
}

struct Client {
    suite: Suite,
    keys: TrafficKeys,
    /// The part of a KeyUpdate that has been sent.
    handshake: Vec<u8>,
}

#[derive(Default)]
struct Sent {
    stream: Vec<u8>,
    /// Of the records before the first that was damaged.
    data: Vec<u8>,
    /// So much of it comes before anything that a server may refuse.
    certain: usize,
}

impl Client {
    fn play(mut self, mut script: &[u8]) -> Sent {
        let (mut sent, mut is_intact, mut is_usual) = (Sent::default(), true, true);
        let mut updates = 0;
        while let Some((&[kind, how, count], rest)) = script.split_first_chunk()
            && sent.stream.len() < MAX_STREAM
        {
            let ((len, rest), count) = (choice(rest), usize::from(count));
            let content;
            (content, script) = rest.split_at(rest.len().min(len.into()));
            let (mut content, has) = (content.to_vec(), |flag| how & flag != 0);
            if has(flags::STRETCH) {
                content.resize(MAX_CONTENT - 128 + count, 1);
            }
            // To a server, a type of zero would be more padding.
            let (kind, padding) = (kind.max(1), if has(flags::PAD) { count } else { 0 });
            let mut record = self.seal(kind, &content, padding);
            if has(flags::DAMAGE) {
                let at = count % record.len();
                record[at] ^= (how >> 5) + 1;
            } else if has(flags::CUT) {
                record.truncate(record.len().saturating_sub(count));
            } else if has(flags::RAW) {
                record.clone_from(&content);
            }
            // What follows a cut may happen to complete the record, so its data still counts.
            is_intact &= !has(flags::DAMAGE);
            sent.stream.extend(record);

            let is_update = kind == HANDSHAKE && self.follow_handshake(&content);
            updates += usize::from(is_update);
            is_usual &= how & (flags::DAMAGE | flags::CUT | flags::RAW) == 0
                && content.len() + padding <= MAX_CONTENT
                && ((kind == DATA && !content.is_empty()) || (is_update && updates < 64));
            if is_intact && kind == DATA {
                sent.data.extend(content);
            }
            if is_usual {
                sent.certain = sent.data.len();
            }
        }
        sent
    }

    /// True if this completes a KeyUpdate.
    fn follow_handshake(&mut self, content: &[u8]) -> bool {
        self.handshake.extend(content);
        let is_update = self.suite.is_tls13() && matches!(self.handshake[..], [24, 0, 0, 1, 0 | 1]);
        if is_update {
            self.keys = TrafficKeys::after_update(self.suite, &self.keys.traffic_secret);
            self.handshake.clear();
        }
        is_update
    }

    fn seal(&mut self, kind: u8, content: &[u8], padding: usize) -> Vec<u8> {
        let sequence = self.keys.sequence.to_be_bytes();
        self.keys.sequence = self.keys.sequence.wrapping_add(1);
        let mut nonce: [u8; 12] = self.keys.iv[..].try_into().unwrap();
        nonce[4..].iter_mut().zip(sequence).for_each(|(byte, count)| *byte ^= count);
        let header = |kind, len: usize| vec![kind, 3, 3, (len >> 8) as u8, len as u8];

        let (head, aad, mut body) = if self.suite.is_tls13() {
            let body = [content, &[kind], &vec![0; padding]].concat();
            (header(DATA, body.len() + 16), header(DATA, body.len() + 16), body)
        } else {
            let explicit =
                if self.suite == Suite::Tls12Chacha20Poly1305 { &[] } else { &nonce[4..] };
            let head = [&header(kind, explicit.len() + content.len() + 16), explicit].concat();
            (head, [&sequence[..], &header(kind, content.len())].concat(), content.to_vec())
        };
        let key = LessSafeKey::new(UnboundKey::new(self.suite.aead(), &self.keys.key).unwrap());
        let nonce = Nonce::assume_unique_for_key(nonce);
        key.seal_in_place_append_tag(nonce, Aad::from(aad), &mut body).unwrap();
        [head, body].concat()
    }
}

#[derive(Debug, Default, PartialEq)]
struct Echoed {
    data: Vec<u8>,
    replies: Vec<u8>,
    end: Option<Error>,
}

/// Serves a stream that arrives in pieces, by sending its data back.
fn echo(mut layer: RecordLayer, stream: &[u8], piece: usize, opens_apart: bool) -> Echoed {
    let (mut echoed, mut pieces, mut input) = (Echoed::default(), stream.chunks(piece), Vec::new());
    echoed.end = loop {
        let mut apart = layer.whole_record(&input).filter(|_| opens_apart).map(|len| vec![0; len]);
        match layer.open_to(&mut input, apart.as_deref_mut()) {
            Ok(Opened::Record { consumed, plaintext }) => {
                let data = &apart.as_ref().unwrap_or(&input)[plaintext];
                echoed.data.extend_from_slice(data);
                if let Err(error) = layer.seal(data, &mut echoed.replies) {
                    break Some(error);
                }
                input.drain(..consumed);
            }
            Ok(Opened::Incomplete { need }) => {
                assert!((input.len() + 1..=MAX_RECORD_LEN).contains(&need));
                let Some(more) = pieces.next() else { break None };
                input.extend_from_slice(more);
            }
            Ok(Opened::Closed) => break None,
            Err(error) => break Some(error),
        }
    };
    layer.close(&mut echoed.replies);
    echoed
}
