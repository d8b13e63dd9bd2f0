use rustls::AlertDescription::BadRecordMac;

use super::super::cipher::Cipher;
use super::super::wire::MAX_PLAINTEXT_LEN;
use super::session::{sessions, sessions_of};
use super::{Error, Opened, RecordLayer, drain};

/// A TLS 1.3 record's length beyond its content, and a whole KeyUpdate record's.
const OVERHEAD: usize = 22;
const KEY_UPDATE: usize = OVERHEAD + 5;

#[test]
fn data_goes_both_ways_in_as_few_records_as_fit() {
    for mut session in sessions() {
        for len in [0, 1, 15, 16, 17, 16_383, 16_384, 16_385, 100_000] {
            // Zeros at the end must not be taken for padding.
            let data: Vec<u8> = (0..len).rev().map(|n: usize| (n / 3) as u8).collect();
            let overhead = len.div_ceil(MAX_PLAINTEXT_LEN) * session.layer.send.overhead();
            assert_eq!(session.echo(&data), len + overhead);
        }
    }
}

#[test]
fn input_may_be_cut_at_any_offset() {
    for mut session in sessions() {
        let mut stream = session.request(b"one");
        if session.state.suite.is_tls13() {
            session.client.refresh_traffic_keys().unwrap();
        }
        stream.extend(session.request(b"two"));
        session.client.send_close_notify();
        stream.extend(session.request(b""));

        for cut in 0..=stream.len() {
            let mut layer = RecordLayer::new(&session.state).unwrap();
            let mut input = stream[..cut].to_vec();
            let mut data = drain(&mut layer, &mut input).unwrap();
            input.extend(&stream[cut..]);
            data.extend(drain(&mut layer, &mut input).unwrap());
            assert_eq!(data, b"onetwo");
            assert_eq!(layer.open(&mut []), Ok(Opened::Closed));
        }
    }
}

#[test]
fn no_changed_bit_goes_unnoticed() {
    for mut session in sessions() {
        let record = session.request(b"GET key");
        for bit in 0..record.len() * 8 {
            let mut layer = RecordLayer::new(&session.state).unwrap();
            // The filler completes a record whose length has grown.
            let mut input = [&record[..], &[0; 17_000]].concat();
            input[bit / 8] ^= 1 << (bit % 8);
            let error = layer.open(&mut input).unwrap_err();
            assert_eq!(layer.open(&mut record.clone()), Err(error));
        }
    }
}

#[test]
fn a_replayed_record_gets_an_alert_behind_the_earlier_replies() {
    for mut session in sessions() {
        let mut twice = session.request(b"INCR n").repeat(2);
        assert_eq!(drain(&mut session.layer, &mut twice), Err(Error::Corrupt));
        let mut reply = Vec::new();
        session.layer.seal(b":1", &mut reply).unwrap();
        assert_eq!(session.deliver(&reply).unwrap(), b":1");
        assert_eq!(session.close(), Err(rustls::Error::AlertReceived(BadRecordMac)));
    }
}

#[test]
fn nothing_follows_close_notify() {
    for mut session in sessions() {
        assert_eq!(session.close(), Ok(true));
        let mut output = Vec::new();
        session.layer.close(&mut output);
        assert_eq!(session.layer.seal(b"x", &mut output), Err(Error::AlreadyClosed));
        assert_eq!(output, b"");
    }
}

#[test]
fn each_requested_key_update_is_answered_before_the_next_reply() {
    for mut session in sessions_of(true) {
        for _ in 0..100 {
            session.client.refresh_traffic_keys().unwrap();
            assert_eq!(session.echo(b"x"), KEY_UPDATE + OVERHEAD + 1);
            assert_eq!(session.echo(b"x"), OVERHEAD + 1);
        }
    }
}

#[test]
fn tls13_replaces_a_worn_key_in_the_middle_of_a_reply() {
    for mut session in sessions_of(true) {
        session.layer.send.leave(1);
        assert_eq!(session.echo(&[7; 40_000]), 40_000 + 3 * OVERHEAD + KEY_UPDATE);
        assert!(!session.layer.send.is_worn());
    }
}

#[test]
fn tls13_asks_the_client_to_replace_its_worn_key() {
    for mut session in sessions_of(true) {
        session.layer.receive.leave(0);
        assert_eq!(session.echo(b"x"), KEY_UPDATE + OVERHEAD + 1);
        assert_eq!(session.echo(b"x"), OVERHEAD + 1);
        assert!(!session.layer.receive.is_worn());
    }
}

#[test]
fn tls12_finishes_its_reply_and_closes_when_a_key_is_worn() {
    for mut session in sessions_of(false) {
        session.layer.send.leave(1);
        session.echo(&[7; 40_000]);
        let mut next = session.request(b"x");
        assert_eq!(session.layer.open(&mut next), Err(Error::WornOut));
        assert_eq!(session.close(), Ok(true));
    }
}

#[test]
fn the_sequence_number_never_wraps() {
    for mut session in sessions() {
        session.state.send.sequence = u64::MAX;
        session.layer.send = Cipher::new(session.state.suite, &session.state.send).unwrap();
        let mut output = Vec::new();
        assert_eq!(session.layer.seal(b"x", &mut output), Err(Error::WornOut));
        session.layer.close(&mut output);
        assert_eq!(output, b"");
    }
}

#[test]
fn keys_of_the_wrong_length_are_refused() {
    for mut session in sessions() {
        session.state.receive.key.0.pop();
        assert_eq!(RecordLayer::new(&session.state).err(), Some(Error::BadKeys));
    }
}
