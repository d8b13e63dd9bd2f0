//! The fault campaign: clients of every protocol, checked against a model, while a seeded schedule
//! of faults hits a real server. `scripts/campaign` runs it, and docs/testing.md describes it.

#![forbid(unsafe_code)]

#[allow(dead_code, unused_imports)]
#[path = "../integration/support/mod.rs"]
mod support;

mod authority;
mod client;
mod clock;
mod connection;
mod growth;
mod ledger;
mod protocols;
mod schedule;
mod stage;
mod tenants;
mod value;
mod workload;
mod world;

use std::time::{Duration, Instant};
use std::{env, thread};

use fastrand::Rng;

use growth::Growth;
use stage::Stage;
use world::{CLIENTS, World};

struct Options {
    seed: u64,
    /// The round that is under way at this time is the last.
    duration: Duration,
    /// Each client's rest between two batches.
    pause: Duration,
    settings: Vec<String>,
}

impl Options {
    fn from_environment() -> Self {
        let get = |name, default: &str| env::var(name).unwrap_or_else(|_| default.into());
        let time = |text: String| humantime::parse_duration(&text).expect("a time, such as 10m");
        Self {
            seed: get("CAMPAIGN_SEED", "1").parse().expect("a seed is a whole number"),
            duration: time(get("CAMPAIGN_DURATION", "0s")),
            pause: time(get("CAMPAIGN_PAUSE", "5ms")),
            settings: get("CAMPAIGN_SETTINGS", "").lines().map(Into::into).collect(),
        }
    }
}

/// Sends the clients home however the campaign ends, and says how to repeat one that failed.
struct Curtain<'a>(&'a World, &'a Options);

impl Drop for Curtain<'_> {
    fn drop(&mut self) {
        self.0.end();
        if thread::panicking() {
            let Options { seed, duration, pause, settings } = self.1;
            let sets = String::from_iter(settings.iter().map(|pair| format!(" --set '{pair}'")));
            let times =
                format!("--duration {}s --pause {}ms", duration.as_secs(), pause.as_millis());
            eprintln!("to repeat this schedule: scripts/campaign --seed {seed} {times}{sets}");
        }
    }
}

#[test]
fn campaign() {
    let options = Options::from_environment();
    let mut random = Rng::with_seed(options.seed);
    let settings = [schedule::settings(&mut random), options.settings.clone()].concat();
    println!("seed {}, with {}", options.seed, settings.join(" "));
    let (mut stage, world) = Stage::set_up(&settings);
    let mut growth = Growth::new(&stage.larder);
    let (world, began) = (&*world, Instant::now());

    thread::scope(|scope| {
        let _curtain = Curtain(world, &options);
        for number in 0..CLIENTS {
            let (random, pause) = (random.fork(), options.pause);
            scope.spawn(move || client::run(world, number, random, pause));
        }
        for (number, round) in schedule::rounds(random).enumerate() {
            for step in round {
                println!("{:7.1} s, round {number}: {step:?}", began.elapsed().as_secs_f64());
                stage.play(step);
            }
            world.at_rest(|| growth.check(&stage.larder));
            if began.elapsed() >= options.duration {
                break;
            }
        }
    });
    stage.stop();
    println!("passed in {:.0?}: {:?}", began.elapsed(), world.tally());
    for event in ["hits", "misses", "writes", "cuts"] {
        assert!(world.tally().contains_key(event), "there were no {event}");
    }
}
