//! One suite, run on each driver over loopback sockets.

mod closing;
mod harness;
mod lending;
mod receiving;
mod sending;
mod turns;

use larder_io::Config;
#[cfg(target_os = "linux")]
use larder_io::{Receive, ZeroCopy};

/// Few, small buffers and short queues, so that every kind of shortage happens all the time.
fn cramped() -> Config {
    Config {
        buffers: 4,
        buffer_len: 512,
        queue_depth: 2,
        registered_sockets: 2,
        ..Config::default()
    }
}

macro_rules! suite {
    ($name:ident, $driver:ty, $config:expr) => {
        suite!($name, $driver, $config;
            receiving::data_comes_before_the_end,
            receiving::a_reset_is_an_error,
            receiving::pausing_under_a_flood_loses_nothing,
            receiving::a_paused_socket_takes_no_buffers,
            receiving::running_out_of_buffers_neither_loses_nor_spins,
            receiving::sockets_take_turns_at_scarce_buffers,
            receiving::lent_data_outlives_the_driver,
            receiving::reading_for_oneself_keeps_the_order,
            receiving::urgent_bytes_hold_no_buffers,
            lending::a_loan_goes_out_in_its_place_and_is_let_go,
            lending::a_unix_socket_takes_a_loan_too,
            lending::a_loan_to_a_lost_peer_is_let_go,
            lending::a_close_ends_a_loan_that_the_peer_leaves_unread,
            sending::a_large_send_arrives_whole_before_the_shutdown,
            sending::a_socket_has_one_send_at_a_time,
            sending::a_send_to_a_lost_peer_fails_without_a_signal,
            sending::a_half_closed_peer_still_gets_its_reply,
            closing::close_ends_a_stuck_send_and_a_receive,
            closing::a_send_just_before_close_goes_out,
            closing::a_reused_slot_hears_nothing_of_its_past,
            closing::drop_closes_busy_sockets,
            turns::many_sockets_echo_at_once,
            turns::no_wake_is_lost,
            turns::a_zero_timeout_makes_progress,
            turns::the_steady_state_allocates_nothing,
            turns::a_bad_configuration_is_refused
        );
    };
    ($name:ident, $driver:ty, $config:expr; $($file:ident::$test:ident),*) => {
        mod $name {
            use super::*;
            $(#[test]
            fn $test() {
                $file::$test(harness::Harness::<$driver>::new($config));
            })*
        }
    };
}

suite!(mio, larder_io::MioDriver, Config::default());
suite!(mio_cramped, larder_io::MioDriver, cramped());
suite!(tokio, larder_io::TokioDriver, Config::default());
suite!(tokio_cramped, larder_io::TokioDriver, cramped());

macro_rules! on_uring {
    ($($name:ident: $config:expr;)*) => {
        $(#[cfg(target_os = "linux")] suite!($name, larder_io::UringDriver, $config);)*
    };
}

on_uring! {
    uring: Config::default();
    uring_cramped: cramped();
    uring_unregistered: Config { registered_sockets: 0, ..Config::default() };
    uring_single: Config { receive: Receive::Single, zero_copy: ZeroCopy::Off, ..cramped() };
    uring_registered: Config { receive: Receive::Registered, ..cramped() };
    uring_zero_copy: Config {
        zero_copy: ZeroCopy::Always,
        zero_copy_patience: std::time::Duration::MAX,
        ..Config::default()
    };
    uring_sqpoll: Config { sqpoll: true, ..cramped() };
}

#[test]
#[cfg(target_os = "linux")]
fn timestamps_tell_when_data_came() {
    use std::io::Write;
    use std::time::SystemTime;

    let config = Config { timestamps: true, ..Config::default() };
    let mut h = harness::Harness::<larder_io::MioDriver>::new(config);
    let (_, mut peer) = h.connect();
    // The kernel takes a moment to begin stamping packets.
    let is_stamped = (0..1000).any(|_| {
        h.held = Some(Vec::new());
        let before = SystemTime::now();
        peer.write_all(b"ping").unwrap();
        h.until(|h| h.held.as_ref().is_some_and(|held| !held.is_empty()));
        let arrived = h.held.as_ref().unwrap()[0].arrived();
        h.idle();
        arrived.inspect(|at| assert!((before..=SystemTime::now()).contains(at))).is_some()
    });
    assert!(is_stamped);
}
