use std::io::{Read, Write};
use std::sync::mpsc;
use std::time::Duration;
use std::{mem, thread};

use larder_io::{Completion, Config, CreateError, Driver};

use crate::harness::{Harness, PATIENCE};

/// With short queues, this fills the submission queue and overflows the completion queue.
pub fn many_sockets_echo_at_once(mut h: Harness<impl Driver>) {
    let mut pairs: Vec<_> = (0..80).map(|_| h.connect()).collect();
    for round in 0..3 {
        for (socket, peer) in &mut pairs {
            peer.write_all(&[round, socket.index() as u8]).unwrap();
        }
        h.driver.waker().wake();
        h.until(|h| {
            h.wakes > round.into()
                && pairs.iter().all(|(socket, _)| h.log(*socket).input.len() == 2)
        });
        for (socket, _) in &pairs {
            let input = mem::take(&mut h.log(*socket).input);
            h.driver.send(*socket, input).unwrap();
        }
        for (socket, peer) in &mut pairs {
            h.sent(*socket).1.unwrap();
            let mut echo = [0; 2];
            peer.read_exact(&mut echo).unwrap();
            assert_eq!(echo, [round, socket.index() as u8]);
        }
    }
}

pub fn no_wake_is_lost(mut h: Harness<impl Driver>) {
    const MESSAGES: usize = 2000;
    let (sender, inbox) = mpsc::sync_channel(2);
    let senders = [(); 2].map(|()| {
        let (sender, waker) = (sender.clone(), h.driver.waker());
        thread::spawn(move || {
            for _ in 0..MESSAGES / 2 {
                sender.send(()).unwrap();
                waker.wake();
            }
        })
    });
    let mut heard = 0;
    h.until(|h| {
        if mem::take(&mut h.wakes) > 0 {
            heard += inbox.try_iter().count();
        }
        heard == MESSAGES
    });
    senders.into_iter().for_each(|sender| sender.join().unwrap());
    assert!(h.idle() < 100, "an old wake keeps firing");
}

pub fn a_zero_timeout_makes_progress(mut h: Harness<impl Driver>) {
    let (socket, mut peer) = h.connect();
    h.turn(Duration::ZERO);
    peer.write_all(b"late").unwrap();
    h.driver.waker().wake();
    h.until_polling(Duration::ZERO, |h| h.log(socket).input == b"late" && h.wakes == 1);

    h.driver.waker().wake();
    h.until_polling(Duration::MAX, |h| h.wakes == 2);
}

pub fn the_steady_state_allocates_nothing(mut h: Harness<impl Driver>) {
    let (socket, mut peer) = h.connect();
    let (mut completions, mut spare) = (Vec::with_capacity(8), Some(vec![0]));
    let mut exchange = || {
        peer.write_all(b"x").unwrap();
        let mut answered = false;
        while !answered {
            h.driver.poll(Some(PATIENCE), &mut completions).unwrap();
            for completion in completions.drain(..) {
                match completion {
                    Completion::Received { .. } => {
                        h.driver.send(socket, spare.take().unwrap()).unwrap()
                    }
                    Completion::Sent { buffer, .. } => (spare, answered) = (Some(buffer), true),
                    other => panic!("{other:?}"),
                }
            }
        }
        peer.read_exact(&mut [0]).unwrap();
    };
    exchange();
    let allocations = allocation_counter::measure(|| (0..1000).for_each(|_| exchange()));
    assert_eq!(allocations.count_total, 0);
}

pub fn a_bad_configuration_is_refused<D: Driver>(h: Harness<D>) {
    for config in [
        Config { buffers: 0, ..h.config },
        Config { buffers: 3, ..h.config },
        Config { buffer_len: 0, ..h.config },
        Config { buffer_len: usize::MAX, ..h.config },
        Config { queue_depth: u32::MAX, ..h.config },
    ] {
        assert!(matches!(D::new(&config), Err(CreateError::Config(_))), "{config:?}");
    }
}
