//! A Larder and a Redis that are told the same.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::io::{BufReader, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;

use super::command::{Request, Step};
use super::judge::{Judge, sorted_groups};
use crate::support::{Client, Frame, IoMode, Larder, PATIENCE, Process, Reply, encode, wait_for};

/// How many of the commands before a difference are printed.
const SHOWN: usize = 60;

/// How far apart the two servers may have read the clock, in milliseconds.
pub const CLOCK_TOLERANCE: u64 = 60_000;

pub struct Twins {
    /// Logs in to both.
    pub token: String,
    peers: [Box<dyn Peer>; 2],
    history: Vec<String>,
    _redis: Process,
    _larder: Larder,
}

impl Twins {
    /// Both are logged in, and speak this version of RESP.
    pub fn start(version: u8) -> Self {
        let larder = Larder::start_with(&["limits.max_value=1MiB"]);
        let token = larder.tenant("twin");
        Self::around(larder, token, version)
    }

    /// The server takes values of up to 1 MiB.
    pub fn around(larder: Larder, token: String, version: u8) -> Self {
        let socket = larder.scratch().join("redis.sock");
        let mut redis = Command::new("redis-server");
        redis.args(["--port", "0", "--save", "", "--proto-max-bulk-len", "1mb"]);
        redis.args(["--requirepass", &token, "--unixsocket"]).arg(&socket);
        let redis = Process::spawn(redis.current_dir(larder.scratch()), IoMode::Auto);
        let stream = wait_for("redis-server", || UnixStream::connect(&socket).ok());
        stream.set_read_timeout(Some(PATIENCE)).unwrap();

        let peers: [Box<dyn Peer>; 2] =
            [Box::new(larder.connect()), Box::new(BufReader::new(stream))];
        let history = Vec::new();
        let mut twins =
            Self { token: token.clone(), peers, history, _redis: redis, _larder: larder };
        twins.same(&["AUTH", &token]);
        twins.start_afresh(version);
        twins
    }

    pub fn start_afresh(&mut self, version: u8) {
        self.history.clear();
        self.ask(&["HELLO", &version.to_string()], Judge::Shape);
        self.same(&["SELECT", "0"]);
        self.same(&["FLUSHALL"]);
    }

    /// Sends one command to both, and gives the reply on which they agree.
    #[track_caller]
    pub fn same(&mut self, args: &[impl AsRef<[u8]>]) -> Reply {
        self.ask(args, Judge::Exact)
    }

    /// Gives Larder's reply.
    #[track_caller]
    pub fn ask(&mut self, args: &[impl AsRef<[u8]>], judge: Judge) -> Reply {
        let args = args.iter().map(|arg| arg.as_ref().to_vec()).collect();
        self.pipeline(&[Request { args, judge }]).remove(0)
    }

    /// Sends any bytes, which may get any number of replies.
    #[track_caller]
    pub fn same_stream(&mut self, bytes: &[u8]) {
        const END: &str = "end of the stream";
        self.history.push(bytes.escape_ascii().to_string());
        let [ours, theirs] = self.peers.each_mut().map(|peer| {
            peer.send(&[bytes, &encode(&["ECHO", END])].concat());
            let frames = std::iter::repeat_with(|| peer.receive());
            let replies = frames.take_while(|frame| frame.reply != Reply::bulk(END));
            replies.map(|frame| frame.bytes.escape_ascii().to_string()).collect::<Vec<_>>()
        });
        self.require(ours == theirs, &ours, &theirs);
    }

    pub fn run(&mut self, Step(requests): Step) {
        let is_scan = |request: &Request| matches!(request.judge, Judge::Scan { .. });
        for run in requests.chunk_by(|a, b| !is_scan(a) && !is_scan(b)) {
            match run[0].judge {
                Judge::Scan { cursor, width } => self.scan(&run[0].args, cursor, width),
                _ => drop(self.pipeline(run)),
            }
        }
    }

    /// Finds the differences that no reply has shown.
    pub fn compare_contents(&mut self) {
        for db in 0..16 {
            self.same(&["SELECT", &db.to_string()]);
            let keys = self.ask(&["KEYS", "*"], Judge::Unordered { width: 1 });
            for key in keys.elements().iter().map(Reply::bytes) {
                self.ask(&[b"PEXPIRETIME", key], Judge::Near(CLOCK_TOLERANCE));
                match self.same(&[b"TYPE", key]).text().as_str() {
                    "hash" => self.ask(&[b"HGETALL", key], Judge::Unordered { width: 2 }),
                    "set" => self.ask(&[b"SMEMBERS", key], Judge::Unordered { width: 1 }),
                    "list" => self.same(&[b"LRANGE", key, b"0", b"-1"]),
                    "zset" => self.same(&[b"ZRANGE", key, b"0", b"-1", b"WITHSCORES"]),
                    _ => self.same(&[b"GET", key]),
                };
            }
        }
    }

    #[track_caller]
    fn pipeline(&mut self, requests: &[Request]) -> Vec<Reply> {
        let bytes: Vec<_> = requests.iter().map(|request| encode(&request.args)).collect();
        self.peers.iter_mut().for_each(|peer| peer.send(&bytes.concat()));
        let mut replies = Vec::new();
        for Request { args, judge } in requests {
            self.note(args);
            let [ours, theirs] = self.peers.each_mut().map(|peer| peer.receive());
            self.require(judge.accepts(&ours, &theirs), &ours, &theirs);
            replies.push(ours.reply);
        }
        replies
    }

    fn scan(&mut self, args: &[Vec<u8>], cursor: usize, width: usize) {
        self.note(args);
        let [ours, theirs] = self.peers.each_mut().map(|peer| {
            let (mut args, mut found) = (args.to_vec(), BTreeSet::new());
            loop {
                peer.send(&encode(&args));
                let page = match peer.receive().reply {
                    Reply::Array(page) if page.len() == 2 => page,
                    other => return Err(other),
                };
                found.extend(sorted_groups(&page[1], width).unwrap());
                args[cursor] = page[0].bytes().to_vec();
                if args[cursor] == b"0" {
                    return Ok(found);
                }
            }
        });
        self.require(ours == theirs, &ours, &theirs);
    }

    fn note(&mut self, args: &[Vec<u8>]) {
        let show = |arg: &Vec<u8>| match arg.len() {
            0..=200 => format!("\"{}\"", arg.escape_ascii()),
            _ => format!("\"{}\"... ({} bytes)", arg[..20].escape_ascii(), arg.len()),
        };
        self.history.push(args.iter().map(show).collect::<Vec<_>>().join(" "));
    }

    #[track_caller]
    fn require(&self, same: bool, ours: &dyn Debug, theirs: &dyn Debug) {
        let latest = &self.history[self.history.len().saturating_sub(SHOWN)..];
        assert!(
            same,
            "the replies to the last of these differ:\n{}\nLarder: {ours:?}\nRedis:  {theirs:?}",
            latest.join("\n")
        );
    }
}

trait Peer {
    fn send(&mut self, bytes: &[u8]);
    fn receive(&mut self) -> Frame;
}

impl Peer for Client {
    fn send(&mut self, bytes: &[u8]) {
        self.send_raw(bytes);
    }

    fn receive(&mut self) -> Frame {
        self.receive_frame()
    }
}

impl Peer for BufReader<UnixStream> {
    fn send(&mut self, bytes: &[u8]) {
        self.get_mut().write_all(bytes).unwrap();
    }

    fn receive(&mut self) -> Frame {
        Frame::read(self).unwrap()
    }
}
