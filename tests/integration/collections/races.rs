//! Connections on two workers lose no update and see no torn state.

use std::thread;

use super::{KINDS, LIST, SET, name, sorted_texts, words};
use crate::support::{Client, Larder, Reply};

/// Connections go to the workers in turn, so each has two.
const RACERS: usize = 4;

struct Track {
    larder: Larder,
    token: String,
    judge: Client,
}

impl Track {
    fn new() -> Self {
        let larder = Larder::start();
        let token = larder.tenant("shop");
        Self { judge: larder.login(&token), larder, token }
    }

    /// Runs `racer` on several connections at once, each with its number.
    fn race<T: Send>(&self, racer: impl Fn(&mut Client, usize) -> T + Sync) -> Vec<T> {
        let mut clients = [(); RACERS].map(|()| self.larder.login(&self.token));
        thread::scope(|scope| {
            let racer = &racer;
            let racers = clients.iter_mut().enumerate();
            let threads: Vec<_> =
                racers.map(|(number, client)| scope.spawn(move || racer(client, number))).collect();
            threads.into_iter().map(|thread| thread.join().unwrap()).collect()
        })
    }
}

/// Sends the lines `times` over in one pipeline, and gives the replies to each round.
fn repeat(client: &mut Client, lines: &[&str], times: usize) -> Vec<Vec<Reply>> {
    let commands = lines.iter().cycle().take(times * lines.len()).map(|line| words(line));
    client.pipeline(commands).chunks(lines.len()).map(<[Reply]>::to_vec).collect()
}

#[test]
fn no_increment_is_lost_even_while_the_expiry_changes() {
    let mut track = Track::new();
    let lines = ["HINCRBY hash n 1", "ZINCRBY zset 1 n", "EXPIRE hash 9000", "PERSIST hash"];
    track.race(|client, _| repeat(client, &lines, 2000));
    let total = Reply::bulk((RACERS * 2000).to_string());
    assert_eq!(track.judge.call(&["HGET", "hash", "n"]), total);
    assert_eq!(track.judge.call(&["ZSCORE", "zset", "n"]), total);
}

/// Each pops only after a push of its own, so the key comes and goes but no pop finds it empty.
#[test]
fn what_is_added_to_a_vanishing_key_is_taken_exactly_once() {
    let mut track = Track::new();
    for (add, pop) in [("RPUSH k", "LPOP k"), ("SADD k", "SPOP k")] {
        let taken = track.race(|client, racer| {
            let lines: Vec<_> = (racer * 2000..(racer + 1) * 2000)
                .flat_map(|n| [format!("{add} {}", name(n, 5)), "EXPIRE k 900".into(), pop.into()])
                .collect();
            let replies = client.pipeline(lines.iter().map(|line| words(line)));
            replies.into_iter().skip(2).step_by(3).collect::<Vec<_>>()
        });
        let expected = (0..RACERS * 2000).map(|n| name(n, 5));
        assert!(sorted_texts(&Reply::Array(taken.concat())).into_iter().eq(expected), "{pop}");
        assert_eq!(track.judge.call(&["DBSIZE"]), Reply::Integer(0));
    }
}

#[test]
fn a_removal_and_a_deletion_never_both_take_the_last_member() {
    let track = Track::new();
    let rounds = track.race(|client, _| {
        repeat(client, &["SADD k x", "SREM k x", "SADD k x", "DEL k"], 4000).concat()
    });
    let replies: Vec<_> = rounds.concat().iter().map(Reply::integer).collect();
    let [added, taken] = [0, 1].map(|first| replies[first..].iter().step_by(2).sum::<i64>());
    assert!(added > 0);
    assert_eq!(added, taken);
}

#[test]
fn a_moved_element_is_always_in_exactly_one_list() {
    let mut track = Track::new();
    track.judge.call(&["RPUSH", "a", "token"]);
    LIST.fill(&mut track.judge, 50, 2);
    track.race(|client, _| {
        let lines = [
            "EXISTS a b",
            "LLEN list",
            "RPOPLPUSH a b",
            "LMOVE list list LEFT RIGHT",
            "LMOVE b a LEFT LEFT",
        ];
        for round in repeat(client, &lines, 500) {
            assert_eq!(round[..2], [Reply::Integer(1), Reply::Integer(50)]);
        }
    });
    // The list has gone round a whole number of times.
    let expected = (0..50).map(|n| Reply::bulk(name(n, 2))).collect();
    assert_eq!(track.judge.call(&words("LRANGE list 0 -1")), Reply::Array(expected));
}

#[test]
fn a_moved_member_is_always_in_exactly_one_set() {
    let mut track = Track::new();
    track.judge.call(&words("SADD a x y"));
    track.race(|client, _| {
        let lines = ["SUNION a b", "SINTER a b", "EXISTS a b", "SMOVE a b x", "SMOVE b a x"];
        for round in repeat(client, &lines, 400) {
            assert_eq!(sorted_texts(&round[0]), ["x", "y"]);
            assert_eq!(round[1].elements(), []);
            assert!(round[2].integer() >= 1);
        }
    });
}

#[test]
fn a_change_in_slices_is_seen_whole_or_not_at_all() {
    const BATCH: usize = 3000;
    let mut track = Track::new();
    for kind in KINDS {
        kind.fill(&mut track.judge, BATCH, 8);
        let batch = kind.adding(kind.name, BATCH..2 * BATCH, 8);
        let (undo, read) = match kind.name {
            "hash" => ("HDEL hash", "HKEYS hash"),
            "list" => ("LTRIM list 0 2999", "LRANGE list 0 -1"),
            "set" => ("SPOP set 3000", "SMEMBERS set"),
            _ => ("ZREMRANGEBYSCORE zset 3000 inf", "ZRANGE zset 0 -1"),
        };
        let mut undo = words(undo);
        if kind.name == "hash" {
            undo.extend(batch[2..].iter().step_by(2).map(String::as_str));
        }
        track.race(|client, racer| {
            for round in 0..8 {
                if racer > 0 {
                    let lens = repeat(client, &[&format!("{} {}", kind.len, kind.name)], 200);
                    let whole = client.call(&words(read)).elements().len() as i64;
                    for len in lens.iter().map(|round| round[0].integer()).chain([whole]) {
                        assert!(len == 3000 || len == 6000, "{kind:?} had {len}");
                    }
                } else if kind.name == "set" {
                    client.call(&SET.adding("set", (round + 1) * BATCH..(round + 2) * BATCH, 8));
                    client.call(&undo);
                } else {
                    client.call(&batch);
                    client.call(&undo);
                }
            }
        });
        assert_eq!(kind.count(&mut track.judge, kind.name), BATCH);
    }
}
