//! What a stop and a kill leave.

use std::time::Duration;
use std::{env, thread};

use super::{ONE_WORKER, expect, folder_of, info, set, spill, start, tenant, text};
use crate::memcache;
use crate::support::{Client, Larder, Reply, Role, encode};

const KEYS: usize = 1500;

/// A value, as its seed and its length.
type State = Option<(u64, usize)>;

/// One tenant, with every state that each key has had since the last `SAVE` that was answered.
struct Model {
    token: String,
    client: Client,
    allowed: Vec<Vec<State>>,
}

impl Model {
    /// Sends commands with short replies, and reads none.
    fn write(&mut self, count: usize, random: &mut fastrand::Rng) {
        for _ in 0..count {
            let key = random.usize(..KEYS);
            let len = if random.u8(..40) == 0 { 120_000 } else { random.usize(2000..8000) };
            let (name, seed) = (key.to_string(), random.u64(..));
            let command = match random.u16(..3000) {
                0 => {
                    self.allowed.iter_mut().for_each(|states| states.push(None));
                    encode(&["FLUSHALL"])
                }
                1..400 => {
                    self.allowed[key].push(None);
                    encode(&["DEL", &name])
                }
                // These promote.
                400..900 => encode(&["TOUCH", &name, &name]),
                _ => {
                    self.allowed[key].push(Some((seed, len)));
                    encode(&["SET", &name, &text(seed, len)])
                }
            };
            self.client.send_raw(&command);
        }
    }

    fn save(&mut self, unread: usize) {
        (0..unread).for_each(|_| assert!(!matches!(self.client.receive(), Reply::Error(_))));
        assert_eq!(self.client.call(&["SAVE"]), Reply::ok());
        self.allowed.iter_mut().for_each(|states| drop(states.drain(..states.len() - 1)));
    }

    /// A key may be missing, since it may have been in memory only. Gives how many are not.
    fn check(&mut self, larder: &Larder) -> usize {
        self.client = larder.login_when_possible(&self.token);
        let mut found = 0;
        for (key, allowed) in self.allowed.iter_mut().enumerate() {
            let reply = self.client.call(&["GET", &key.to_string()]);
            let is_it = |&&(seed, len): &&(u64, usize)| reply == Reply::bulk(text(seed, len));
            let state = allowed.iter().flatten().find(is_it).copied();
            assert!(state.is_some() || reply == Reply::Null, "{key} has a value that it must not");
            found += usize::from(state.is_some());
            *allowed = vec![state];
        }
        found
    }
}

#[test]
fn a_kill_at_any_moment_brings_back_nothing_from_before_the_last_save() {
    let seed = env::var("LARDER_TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("LARDER_TEST_SEED={seed}");
    let random = &mut fastrand::Rng::with_seed(seed);
    let larder = start(&["disk.size=40MiB", "disk.segment_size=1MiB", "disk.sync_interval=20ms"]);
    let mut models = ["one", "two"].map(|name| {
        let token = tenant(&larder, name);
        Model { client: larder.login(&token), token, allowed: vec![vec![None]; KEYS] }
    });
    let mut found = 0;
    for _ in 0..4 {
        for model in &mut models {
            model.write(1500, random);
            model.save(1500);
        }
        models.iter_mut().for_each(|model| model.write(random.usize(..600), random));
        thread::sleep(Duration::from_micros(random.u64(..10_000)));
        larder.kill(Role::Dataplane);
        found += models.iter_mut().map(|model| model.check(&larder)).sum::<usize>();
    }
    assert!(found > 2000, "only {found} values were kept");
    assert!(models.iter_mut().any(|model| info(&mut model.client, "disk_hits") > 0));
    assert!(!larder.logs().contains("dropping"), "{}", larder.logs());
}

#[test]
fn a_stop_keeps_both_tiers_and_after_a_kill_the_newer_wins() {
    let mut larder = start(&["disk.sync=true", "disk.sync_interval=10ms"]);
    let token = tenant(&larder, "shop");
    let mut client = larder.login(&token);
    ["kept", "deleted", "replaced"].iter().for_each(|key| set(&mut client, key, "old"));
    spill(&mut client);
    client.call(&["DEL", "deleted"]);
    set(&mut client, "replaced", "new");
    larder.stop();
    larder.up();
    let mut client = larder.login(&token);
    let values = [Reply::bulk("old"), Reply::Null, Reply::bulk("new")];
    assert_eq!(client.call(&["MGET", "kept", "deleted", "replaced"]).elements(), values);
    assert_eq!(info(&mut client, "disk_items"), 1);

    // A named snapshot makes the disk durable, and leaves the one for the start as it was.
    let blob = text(1, 200_000);
    set(&mut client, "replaced", &blob);
    assert_eq!(client.call(&["SAVE", "TO", "other"]), Reply::ok());
    larder.kill(Role::Dataplane);
    expect(&mut larder.login_when_possible(&token), &["GET", "replaced"], &blob);
}

#[test]
fn a_start_without_the_tier_makes_its_files_worthless() {
    let mut larder = start(&["snapshot.on_exit=false"]);
    let token = tenant(&larder, "shop");
    set(&mut larder.login(&token), "k", &text(1, 200_000));
    set(&mut larder.login(&tenant(&larder, "gone")), "k", &text(1, 200_000));
    larder.stop();
    larder.settings.push("disk.size=off".into());
    larder.up();
    set(&mut larder.login(&token), "k", "newer");
    larder.api().delete("/api/v1/tenants/gone").success();
    larder.stop();
    larder.settings.pop();
    larder.up();
    assert_eq!(larder.login(&token).call(&["GET", "k"]), Reply::Null);
    larder.wait_for_log("the server has run without them");
    assert_eq!(folder_of(&larder, "gone"), None);
}

#[test]
fn a_clean_stop_brings_back_nothing_that_is_outdated_or_due_to_be_flushed() {
    let mut larder = start(&[ONE_WORKER, "snapshot.on_exit=false"]);
    let (token, other) = (tenant(&larder, "shop"), tenant(&larder, "other"));
    let mut client = larder.login(&token);
    client.pipeline([&["SET", "k", "old"][..], &["SAVE"], &["SET", "k", "new"]]);
    spill(&mut client);
    assert_eq!(client.call(&["SAVE", "TO", "synced"]), Reply::ok());
    larder.kill(Role::Dataplane);
    let mut client = larder.login_when_possible(&token);
    (0..2).for_each(|_| expect(&mut client, &["GET", "k"], "new"));
    assert_eq!(info(&mut client, "disk_items"), 0);

    set(&mut larder.login(&other), "k", &text(1, 200_000));
    memcache::text(&larder, &other).check("flush_all 600\r\n", "OK");
    larder.stop();
    larder.up();
    assert!(
        [token, other].iter().all(|token| larder.login(token).call(&["GET", "k"]) == Reply::Null)
    );
}
