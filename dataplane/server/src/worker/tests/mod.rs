//! What cannot be seen from outside the process, or not without racing it.

mod rig;

use larder_io::{Driver, MioDriver, UringDriver};
use larder_link::handoff::{Greeting, Port};

use rig::{Rig, TENANTS};

/// Stores a value, gets it, and misses: the requests for a key, and their replies.
type Script = fn(&str, &str) -> (String, String);

fn in_resp(key: &str, value: &str) -> (String, String) {
    let key = format!("$8\r\n{key}\r\n");
    let set = format!("*3\r\n$3\r\nSET\r\n{key}$100\r\n{value}\r\n");
    let gets = format!("*2\r\n$3\r\nGET\r\n{key}*2\r\n$3\r\nGET\r\n$4\r\nnone\r\n");
    (set + &gets, format!("+OK\r\n$100\r\n{value}\r\n$-1\r\n"))
}

fn in_memcache(key: &str, value: &str) -> (String, String) {
    let requests = format!("set {key} 0 0 100\r\n{value}\r\nget {key} none\r\nmg {key} s k\r\n");
    (requests, format!("STORED\r\nVALUE {key} 0 100\r\n{value}\r\nEND\r\nHD s100 k{key}\r\n"))
}

fn steady_requests_allocate_nothing<D: Driver>(mut rig: Rig<D>) {
    for (port, script) in [(Port::Resp, in_resp as Script), (Port::Memcache, in_memcache)] {
        count_allocations(&mut rig, port, script);
    }
}

fn count_allocations<D: Driver>(rig: &mut Rig<D>, port: Port, script: Script) {
    let mut peer = rig.hand_over(TENANTS[0], Greeting::None(port));
    let value = "v".repeat(100);
    let mut exchange = |rig: &mut Rig<D>, keys: std::ops::Range<usize>| {
        let scripts = keys.map(|key| script(&format!("key:{:04}", key % 1000), &value));
        let (requests, replies): (String, String) = scripts.unzip();
        peer.send(&requests);
        rig.expect(&mut peer, &replies);
    };
    // The first pass grows the buffers and the index, and the second overwrites.
    let [warming, steady] = [(); 2].map(|()| {
        rig.allocations = 0;
        for depth in [1, 32, 200] {
            (0..1000).step_by(depth).for_each(|first| exchange(rig, first..first + depth));
        }
        rig.allocations
    });
    assert!(warming > 0, "the counter sees nothing");
    assert_eq!(steady, 0, "{port:?}");
}

#[test]
fn get_and_set_allocate_nothing_on_mio() {
    steady_requests_allocate_nothing(Rig::<MioDriver>::new(&[]).unwrap());
}

#[test]
fn get_and_set_allocate_nothing_on_io_uring() {
    match Rig::<UringDriver>::new(&[]) {
        Some(rig) => steady_requests_allocate_nothing(rig),
        None => eprintln!("skipped: this machine has no io_uring"),
    }
}

#[test]
fn a_quiet_tenant_does_not_queue_behind_a_crowd() {
    let mut rig = Rig::<MioDriver>::new(&[]).unwrap();
    let mut crowd: Vec<_> = (0..20).map(|_| rig.connect(TENANTS[0])).collect();
    let mut quiet = rig.connect(TENANTS[1]);
    for peer in &mut crowd {
        peer.send(&"INCR n\r\n".repeat(5000));
    }
    let busy = rig.shared.directory.tenant(TENANTS[0]).unwrap();
    while busy.totals().commands < 10_000 {
        rig.round();
    }
    for _ in 0..5 {
        quiet.send("PING\r\n");
        // One round serves it and the next sends. By connection it would wait for twenty turns.
        assert!(rig.expect(&mut quiet, "+PONG\r\n") <= 2);
    }
    assert!(busy.totals().commands < 100_000, "the crowd had finished");
}

#[test]
fn a_blocked_command_goes_on_when_it_can_and_otherwise_ends_in_words() {
    for (timeout, opens) in [("60s", true), ("300ms", false)] {
        let mut rig = Rig::<MioDriver>::new(&[&format!("limits.stall_timeout={timeout}")]).unwrap();
        let [mut blocked, mut other] = TENANTS.map(|tenant| rig.connect(tenant));
        let tenant = rig.shared.directory.tenant(TENANTS[0]).unwrap();
        let mut local = rig.shared.directory.engine.local();
        let gate = local.enter(&tenant.cache, None).unwrap().close_gate().unwrap();

        blocked.send("SET k v\r\n");
        other.send("SET k v\r\n");
        rig.expect(&mut other, "+OK\r\n");
        if opens {
            // Long enough for every length of pause.
            let began = std::time::Instant::now();
            while began.elapsed().as_millis() < 200 {
                rig.round();
            }
            assert_eq!(blocked.read(), b"");
            drop(gate);
            rig.expect(&mut blocked, "+OK\r\n");
        } else {
            rig.expect(&mut blocked, "-BUSY a command waited 300ms (limits.stall_timeout)");
            assert_eq!(tenant.clients.count(), 0);
        }
    }
}

#[test]
fn a_busy_worker_is_shared_by_weight_and_follows_a_change() {
    let mut rig = Rig::<MioDriver>::new(&[]).unwrap();
    let mut peers: Vec<_> = (0..10).map(|peer| rig.connect(TENANTS[peer / 9])).collect();
    let tenants = TENANTS.map(|id| rig.shared.directory.tenant(id).unwrap());
    for peer in &mut peers {
        peer.send("CLIENT REPLY OFF\r\n");
        (0..3).for_each(|_| peer.send(&"GET k\r\n".repeat(8000)));
    }
    // The crowd first pays for receiving nine times as much.
    (0..10).for_each(|_| rig.round());
    for weights in [[1, 1], [3, 1]] {
        rig.set_weights(weights);
        (0..5).for_each(|_| rig.round());
        let before = tenants.each_ref().map(|tenant| tenant.totals().commands);
        (0..20).for_each(|_| rig.round());
        let [crowd, single] = [0, 1].map(|i| (tenants[i].totals().commands - before[i]) as f64);
        let share = crowd / single / f64::from(weights[0]);
        assert!((0.6..1.4).contains(&share), "{crowd} and {single} at {weights:?}");
    }
}

#[test]
fn a_crowd_that_leaves_at_once_is_closed_over_many_rounds() {
    let mut rig = Rig::<MioDriver>::new(&[]).unwrap();
    let crowd: Vec<_> = (0..100).map(|_| rig.connect(TENANTS[0])).collect();
    let open = |rig: &Rig<_>| rig.shared.least_loaded().load();
    drop(crowd);
    while open(&rig) > 0 {
        let before = open(&rig);
        rig.round();
        assert!(before - open(&rig) <= 4);
    }
}

#[test]
fn a_worker_counts_as_alive_only_if_it_has_had_a_round_since_the_tick() {
    let mut rig = Rig::<MioDriver>::new(&[]).unwrap();
    rig.shared.tick();
    assert!(!rig.shared.workers_are_turning());
    rig.round();
    assert!(rig.shared.workers_are_turning());
}

#[test]
fn a_value_that_has_mostly_come_is_not_moved_to_the_cache_in_one_step() {
    let mut rig = Rig::<MioDriver>::new(&[]).unwrap();
    let [mut first, mut second, mut other] = [(); 3].map(|()| rig.connect(TENANTS[0]));
    let landing = |rig: &Rig<_>| rig.shared.landing.load(std::sync::atomic::Ordering::Relaxed);
    let head = |len: usize| format!("PING\r\n*3\r\n$3\r\nSET\r\n$1\r\nk\r\n${len}\r\n");
    // It leaves too little of the share for the second.
    first.send(&head(2_000_000));
    rig.expect(&mut first, "+PONG\r\n");
    second.send(&format!("HELLO 3\r\nSUBSCRIBE news\r\n{}", head(1_000_000)));
    for _ in 0..20 {
        second.send(&"v".repeat(30_000));
        (0..5).for_each(|_| rig.round());
    }
    assert_eq!(landing(&rig), 2_000_000);
    drop(first);
    while landing(&rig) > 0 {
        rig.round();
    }
    other.send("PUBLISH news hello\r\n");
    rig.expect(&mut other, ":1\r\n");
    (0..10).for_each(|_| rig.round());
    assert!(second.read().ends_with(b"hello\r\n"));
    assert_eq!(landing(&rig), 0);
}
