use rustls::AlertDescription::{self, *};

use super::super::MAX_IDLE_RECORDS;
use super::super::cipher::Cipher;
use super::super::wire::content::{ALERT, DATA, HANDSHAKE};
use super::super::wire::{KeyUpdate, MAX_PLAINTEXT_LEN, header};
use super::session::{Session, sessions, sessions_of};
use super::{Error, drain};

/// Under TLS 1.3 this "type" is one more byte of padding, so the content can hold the real one.
const PADDING: u8 = 0;

/// Seals `records` as the client would, changing keys after each whole KeyUpdate, and opens them.
fn send(session: &mut Session, records: &[(u8, &[u8])]) -> Result<Vec<u8>, Error> {
    let mut client = Cipher::new(session.state.suite, &session.state.receive).unwrap();
    let (mut input, mut handshake_bytes) = (Vec::new(), 0);
    for &(content_type, content) in records {
        client.seal(content_type, content, &mut input).unwrap();
        if content_type == HANDSHAKE && client.is_tls13() {
            handshake_bytes += content.len();
            if handshake_bytes % 5 == 0 {
                client.update().unwrap();
            }
        }
    }
    drain(&mut session.layer, &mut input)
}

fn assert_refused(tls13: bool, records: &[(u8, &[u8])], error: Error, alert: AlertDescription) {
    for mut session in sessions_of(tls13) {
        assert_eq!(send(&mut session, records), Err(error));
        assert_eq!(session.close(), Err(rustls::Error::AlertReceived(alert)));
    }
}

#[test]
fn padding_is_removed() {
    let padded = [b"a\0", &[DATA][..], &[0; 300]].concat();
    for mut session in sessions_of(true) {
        assert_eq!(send(&mut session, &[(PADDING, &padded)]).unwrap(), b"a\0");
    }
    assert_refused(true, &[(PADDING, &[0; 9])], Error::Unexpected, UnexpectedMessage);
}

#[test]
fn a_key_update_may_be_cut_anywhere() {
    let update = KeyUpdate::Requesting.encode();
    for size in 1..=update.len() {
        let mut records: Vec<_> = update.chunks(size).map(|part| (HANDSHAKE, part)).collect();
        records.push((DATA, b"after"));
        for mut session in sessions_of(true) {
            assert_eq!(send(&mut session, &records).unwrap(), b"after");
            assert_eq!(session.layer.owed, Some(KeyUpdate::Plain));
        }
    }
}

#[test]
fn a_plain_key_update_gets_no_answer() {
    let update = KeyUpdate::Plain.encode();
    for mut session in sessions_of(true) {
        let data = send(&mut session, &[(HANDSHAKE, &update), (DATA, b"x")]);
        assert_eq!(data.unwrap(), b"x");
        assert_eq!(session.layer.owed, None);
    }
}

#[test]
fn bad_handshake_messages_are_refused() {
    let cases: [(&[u8], _, _); 5] = [
        (&[], Error::Unexpected, UnexpectedMessage),
        (&[4, 0, 0, 1, 0], Error::Unexpected, UnexpectedMessage),
        (&[24, 0, 0, 1, 0, 24], Error::Unexpected, UnexpectedMessage),
        (&[24, 0, 0, 2, 0], Error::Malformed, DecodeError),
        (&[24, 0, 0, 1, 2], Error::UnknownRequest, IllegalParameter),
    ];
    for (message, error, alert) in cases {
        assert_refused(true, &[(HANDSHAKE, message)], error, alert);
    }
    let interrupted: [(_, &[u8]); 2] = [(HANDSHAKE, &[24, 0]), (DATA, b"x")];
    assert_refused(true, &interrupted, Error::Unexpected, UnexpectedMessage);
}

#[test]
fn records_without_data_are_bounded() {
    let limit = usize::from(MAX_IDLE_RECORDS);
    let update = KeyUpdate::Requesting.encode();
    let empty: (_, &[u8]) = (DATA, b"");
    let warning: (_, &[u8]) = (ALERT, &[1, 90]);
    for (tls13, idle) in [
        (true, empty),
        (true, warning),
        (true, (HANDSHAKE, &update)),
        (false, empty),
        (false, warning),
    ] {
        let allowed = [vec![idle; limit], vec![(DATA, b"x")]].concat().repeat(2);
        for mut session in sessions_of(tls13) {
            assert_eq!(send(&mut session, &allowed).unwrap(), b"xx");
        }
        assert_refused(tls13, &vec![idle; limit + 1], Error::Flood, UnexpectedMessage);
    }
}

#[test]
fn long_records_overflow() {
    for tls13 in [true, false] {
        let long = [1; MAX_PLAINTEXT_LEN + 1];
        assert_refused(tls13, &[(DATA, &long)], Error::Overflow, RecordOverflow);
    }
    for mut session in sessions() {
        let opened = session.layer.open(&mut header(DATA, 20_000));
        assert_eq!(opened, Err(Error::Overflow));
    }
}

#[test]
fn records_too_short_for_a_tag_are_corrupt() {
    for len in 0..32 {
        for mut session in sessions() {
            let mut record = [&header(DATA, len)[..], &vec![0; len]].concat();
            assert_eq!(session.layer.open(&mut record), Err(Error::Corrupt));
        }
    }
}

#[test]
fn other_content_types_and_malformed_alerts_are_refused() {
    for tls13 in [true, false] {
        assert_refused(tls13, &[(20, &[1])], Error::Unexpected, UnexpectedMessage);
        assert_refused(tls13, &[(ALERT, &[1])], Error::Malformed, DecodeError);
    }
}

#[test]
fn a_fatal_alert_gets_no_answer() {
    for mut session in sessions() {
        assert_eq!(send(&mut session, &[(ALERT, &[2, 80])]), Err(Error::Alerted(80)));
        assert_eq!(session.close(), Ok(false));
    }
}

#[test]
fn renegotiation_is_refused() {
    for mut session in sessions_of(false) {
        let refused = send(&mut session, &[(HANDSHAKE, &[1, 0, 0, 0])]);
        assert_eq!(refused, Err(Error::Renegotiation));
    }
}
