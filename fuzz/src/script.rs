//! What scripts parse: JSON, MessagePack, `struct` formats and the replies of commands. And a
//! script's own source, whose header is ours to read and whose bytecode is ours to rewrite.

use std::cell::RefCell;
use std::sync::{Arc, LazyLock};

use larder_protocol::resp::Version;
use larder_script::{Machine, Script, Step};

const MEMORY: usize = 8 << 20;
/// A script is then told to stop, and has as many again to obey.
const STEPS: usize = 300;

/// They get the input as `ARGV[1]`, and its two sides of a newline as `ARGV[2]` and `ARGV[3]`.
const DRIVERS: [(u8, &str); 4] = [
    (b'j', "local v = cjson.decode(ARGV[1]) return {v, cjson.encode(v), cmsgpack.pack(v)}"),
    (b'm', "local v = {cmsgpack.unpack(ARGV[1])} return {v, cmsgpack.pack(v), cjson.encode(v)}"),
    (b's', "return struct.pack(ARGV[2], struct.unpack(ARGV[2], ARGV[3]))"),
    (b'r', "redis.setresp(#ARGV[1] % 2 + 2) return redis.pcall('get')"),
];

static COMPILED: LazyLock<[Arc<Script>; 4]> =
    LazyLock::new(|| DRIVERS.map(|(_, source)| Script::compile(source.as_bytes()).unwrap().into()));

thread_local! {
    static MACHINE: RefCell<Option<Machine>> = const { RefCell::new(None) };
}

pub fn run(input: &[u8]) {
    let (choice, data) = crate::choice(input);
    let script = match DRIVERS.iter().position(|(letter, _)| *letter == choice) {
        Some(at) => COMPILED[at].clone(),
        None => {
            let Ok(script) = Script::compile(data) else { return };
            script.into()
        }
    };
    let mut machine = MACHINE.take().unwrap_or_else(|| Machine::new(MEMORY).unwrap());
    let version = if data.len() % 4 < 2 { Version::Resp2 } else { Version::Resp3 };
    machine.begin(script, 0, version);
    let (before, after) = crate::halves(data);
    [data, before, after].into_iter().for_each(|arg| machine.exchange().args.push(arg));

    let has_ended = (0..2 * STEPS).any(|count| {
        match machine.step(count >= STEPS).expect("the interpreter runs") {
            Step::Working => {}
            Step::Command if choice == b'r' => machine.exchange().reply = data.into(),
            Step::Command | Step::Permission => machine.exchange().reply = b"#t\r\n".into(),
            Step::Done => {
                assert!(machine.exchange().reply.ends_with(b"\r\n"), "that is no reply");
                return true;
            }
            Step::Stopped => return true,
        }
        false
    });
    assert!(has_ended, "it does not stop");
    MACHINE.set(machine.trim().then_some(machine));
}
