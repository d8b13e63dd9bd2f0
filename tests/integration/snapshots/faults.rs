//! Kills, full disks and damaged files.

use std::time::Duration;
use std::{env, fs, thread};

use serde_json::json;

use super::{add_noise, files_of, folder_of, info, ok, refused};
use crate::support::{Client, Larder, Program, Reply, Role, encode, wait_until};

const KEYS: usize = 300;

/// One tenant, with every state that each key has had since the last save that was answered.
struct Model {
    name: &'static str,
    token: String,
    client: Client,
    allowed: Vec<Vec<Reply>>,
}

impl Model {
    /// Sends writes, and reads no reply.
    fn write(&mut self, count: usize, random: &mut fastrand::Rng) {
        for _ in 0..count {
            let key = random.usize(..KEYS);
            let word = format!("{}:{key}:{};", self.name, random.u32(..));
            let value = word.repeat(if random.u8(..16) == 0 { 2000 } else { 10 });
            let key_name = key.to_string();
            let (command, state) = match random.u8(..4) {
                0 => (vec!["DEL", &key_name], Reply::Null),
                _ => (vec!["SET", &key_name, &value], Reply::bulk(&value)),
            };
            self.allowed[key].push(state);
            self.client.send_raw(&encode(&command));
        }
    }

    fn save(&mut self, unread: usize) {
        (0..unread).for_each(|_| assert!(!matches!(self.client.receive(), Reply::Error(_))));
        ok(&mut self.client, "SAVE");
        self.allowed.iter_mut().for_each(|states| drop(states.drain(..states.len() - 1)));
    }

    fn check(&mut self, larder: &Larder) {
        self.client = larder.login_when_possible(&self.token);
        assert_eq!(info(&mut self.client, "larder_load_failures"), "0");
        let found = self.client.pipeline((0..KEYS).map(|key| ["GET".to_owned(), key.to_string()]));
        for (key, (state, allowed)) in found.into_iter().zip(&mut self.allowed).enumerate() {
            assert!(allowed.contains(&state), "{}: {key} is {state:?}", self.name);
            *allowed = vec![state];
        }
        assert_eq!(files_of(larder, self.name), ["startup.snap"]);
    }
}

#[test]
fn a_kill_at_any_moment_leaves_the_last_save_or_something_newer() {
    let seed = env::var("LARDER_TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("LARDER_TEST_SEED={seed}");
    let (random, larder) = (&mut fastrand::Rng::with_seed(seed), Larder::start());
    let mut models = ["one", "two"].map(|name| {
        let token = larder.tenant(name);
        Model { name, client: larder.login(&token), token, allowed: vec![vec![Reply::Null]; KEYS] }
    });
    for _ in 0..6 {
        for model in &mut models {
            model.write(200, random);
            model.save(200);
        }
        for command in [&["BGSAVE"][..], &["SAVE", "FAST"]] {
            for model in &mut models {
                model.write(random.usize(..50), random);
                model.client.send_raw(&encode(command));
            }
        }
        thread::sleep(Duration::from_micros(random.u64(..5000)));
        larder.kill(Role::Dataplane);
        models.iter_mut().for_each(|model| model.check(&larder));
    }
}

#[track_caller]
fn wait_for_metrics(larder: &Larder, lines: &[&str]) {
    wait_until(&format!("{lines:?} in /metrics"), || {
        let body = larder.api().get("/metrics").body;
        lines.iter().all(|line| body.contains(&format!("\nlarder_snapshot_{line}\n")))
    });
}

/// Past this size a write to a file fails, as it does on a full disk.
pub fn limit_files(larder: &Larder, size: &str) {
    let pid = larder.pid(Role::Dataplane).unwrap().to_string();
    Program::new("prlimit").args(&["--pid", &pid, &format!("--fsize={size}:")]).output();
}

#[test]
fn a_full_disk_fails_the_save_and_harms_nothing() {
    let mut larder = Larder::start();
    let token = larder.tenant("shop");
    let mut client = larder.login(&token);
    ok(&mut client, "SET k old");
    ok(&mut client, "SAVE");
    let path = folder_of(&larder, "shop").join("startup.snap");
    let good = fs::read(&path).unwrap();
    add_noise(&mut client);

    limit_files(&larder, "300000");
    refused(&mut client, "SAVE FAST", "File too large");
    assert!(larder.wait_for_log("cannot save a snapshot").contains("startup.snap"));
    assert_eq!(info(&mut client, "rdb_last_bgsave_status"), "err");
    wait_for_metrics(&larder, &["failures_total 1", "failing 1"]);
    assert_eq!(files_of(&larder, "shop"), ["startup.snap"]);
    limit_files(&larder, "unlimited");
    ok(&mut client, "SAVE TO named");
    wait_for_metrics(&larder, &["saves_total 2", "failing 0"]);

    // The save at a stop fails too. The old file stays, and brings no old value back by itself.
    limit_files(&larder, "300000");
    ok(&mut client, "SET k new");
    drop(client);
    larder.stop();
    larder.up();
    assert_eq!(fs::read(&path).unwrap(), good);
    assert_eq!(larder.login(&token).call(&["GET", "k"]), Reply::Null);
}

#[test]
fn a_start_takes_what_it_can_from_each_file() {
    type Harm = fn(&mut Vec<u8>);
    let cases: [(&str, Harm, _, &str); 4] = [
        ("cut", |bytes| bytes.truncate(500_000), 400..500, "damaged or cut short in 1 place"),
        ("flipped", |bytes| bytes[500_000] ^= 4, 900..1000, "damaged or cut short in 1 place"),
        ("emptied", Vec::clear, 0..1, "not a Larder snapshot"),
        ("newer", |bytes| *bytes = b"LARDSNAP\x02\0\0\0".into(), 0..1, "run a newer Larder"),
    ];
    let mut larder = Larder::start();
    let tokens = cases.each_ref().map(|(name, ..)| larder.tenant(name));
    let shrunk = larder.tenant("shrunk");
    tokens.iter().for_each(|token| add_noise(&mut larder.login(token)));
    let mut client = larder.login(&shrunk);
    client.pipeline((0..8000).map(|n| ["SET".to_owned(), n.to_string(), format!("{n:01000}")]));
    ok(&mut client, "SAVE TO all");
    drop(client);
    larder.api().patch("/api/v1/tenants/shrunk", json!({ "memory_limit": "4MiB" })).success();
    larder.stop();
    let folder = folder_of(&larder, "shrunk");
    fs::rename(folder.join("all.snap"), folder.join("startup.snap")).unwrap();
    for (name, harm, ..) in &cases {
        let path = folder_of(&larder, name).join("startup.snap");
        let mut bytes = fs::read(&path).unwrap();
        harm(&mut bytes);
        fs::write(&path, bytes).unwrap();
    }

    larder.up();
    wait_for_metrics(&larder, &["load_failures_total 4"]);
    for ((name, _, left, words), token) in cases.iter().zip(&tokens) {
        let mut client = larder.login(token);
        let keys = client.call(&["DBSIZE"]).integer();
        assert!(left.contains(&keys), "{name} has {keys} keys");
        assert!(larder.wait_for_log(&format!("-{name}/startup.snap")).contains(words), "{name}");
        refused(&mut client, "LOAD", words);
        ok(&mut client, "SAVE");
    }
    assert!((3000..4200).contains(&larder.stat("shrunk", "items")));
    assert!(larder.stat("shrunk", "memory_bytes") <= 4 << 20);
}
