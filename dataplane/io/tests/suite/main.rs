//! One suite, run on each driver over loopback sockets.

mod closing;
mod harness;
mod receiving;
mod sending;
mod turns;

use larder_io::Config;

/// Few, small buffers and short queues, so that every kind of shortage happens all the time.
fn cramped() -> Config {
    Config { buffers: 4, buffer_len: 512, queue_depth: 2, registered_sockets: 2, coalesce: true }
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
#[cfg(target_os = "linux")]
suite!(uring, larder_io::UringDriver, Config::default());
#[cfg(target_os = "linux")]
suite!(uring_cramped, larder_io::UringDriver, cramped());
#[cfg(target_os = "linux")]
suite!(
    uring_unregistered,
    larder_io::UringDriver,
    Config { registered_sockets: 0, ..Config::default() }
);
