//! Awkward requests, from a seed. The pools are small, so that requests meet each other's items.
//!
//! Counters have keys of their own that nothing gets, since memcached pads a number that shrinks.

use fastrand::Rng;

use super::Packet;

/// The second and third are good base64, and the first is what the second decodes to.
pub const KEYS: &[&str] = &["a", "YQ==", "/w==", "noreply:", "caf\u{e9}"];
pub const COUNTERS: &[&str] = &["n", "m"];

/// Lengths on both sides of where Larder changes how it stores or copies a value.
const LONG: &[usize] = &[300, 8192, 8193, 32_768, 32_769, 70_000];
const NUMBERS: &[u64] = &[0, 1, 7, 10, 4_294_967_296, i64::MAX as u64, u64::MAX - 1, u64::MAX];
const NOT_NUMBERS: &[&str] = &["-1", "x", "1.5", "18446744073709551616"];
const FLAGS: &[u32] = &[0, 0, 1, 65_536, u32::MAX];
/// The longest time that is relative, the first that is a date and so has passed, and 2037.
const TIMES: &[u32] = &[0, 0, 0, 1000, 5000, 2_592_000, 2_592_001, 2_120_000_000];
const TTLS: &[u32] = &[0, 1000, 5000];

#[rustfmt::skip]
const MALFORMED: &[&str] = &[
    "", "GET a", "get", "gets ", "nonsense", "set a", "set a 0 0", "set a 0 0 x", "set a 0 0 -1",
    "cas a 0 0 x 1 noreply x y", "delete", "delete a 1", "delete a 0 x", "delete a b c d e", "incr n",
    "touch a", "touch a x", "gat x a", "flush_all x", "verbosity", "stats nonsense", "mg", "mg a v v",
    "mg a !", "mg a Tx", "mg ! b", "md a Cx", "md a q q", "ma n MX", "ma n Dx", "ms a", "ms a x", "mz a",
];

/// A request that names a CAS value has this in its place, since each server has its own.
pub const CAS_IN_TEXT: &str = "{cas}";
pub const CAS_IN_PACKET: u64 = u64::MAX;

pub struct Requests {
    pub rng: Rng,
    /// The key whose CAS value was last read.
    pub focus: &'static str,
}

impl Requests {
    pub fn text(&mut self) -> String {
        let (key, counter, focus) = (self.pick(KEYS), self.pick(COUNTERS), self.focus);
        let (time, quiet) = (self.time(), self.pick(&["", "", "", " noreply"]));
        let line = match self.rng.u32(..34) {
            0..6 => {
                let name = self.pick(&["set", "set", "add", "replace", "append", "prepend"]);
                let (flags, value) = (self.pick(FLAGS), self.value());
                format!("{name} {key} {flags} {time} {}{quiet}\r\n{value}", value.len())
            }
            6 if KEYS.contains(&focus) => {
                format!("cas {focus} 3 {time} 2 {CAS_IN_TEXT}{quiet}\r\nab")
            }
            6..11 => {
                let name = self.pick(&["get", "gets", "get ", "gat 1000", "gats 0", "gat -1"]);
                let mut keys = String::new();
                (0..self.rng.u32(1..6)).for_each(|_| keys += &format!(" {}", self.pick(KEYS)));
                format!("{name}{keys}{}", self.pick(&["", "", " "]))
            }
            11 => format!("delete {}{}{quiet}", self.any_key(), self.pick(&["", " 0"])),
            12 => format!("touch {} {time}{quiet}", self.any_key()),
            13 | 14 => {
                let number = self.pick(NUMBERS).to_string();
                format!("set {counter} 0 0 {}\r\n{number}", number.len())
            }
            15..18 => {
                let name = self.pick(&["incr", "decr"]);
                format!("{name} {} {}{quiet}", self.any_key(), self.pick(NUMBERS))
            }
            18 => format!("incr {counter} {}", self.pick(NOT_NUMBERS)),
            19 => self.pick(MALFORMED).to_owned(),
            20 => match self.rng.u32(..8) {
                0 => format!("flush_all{}{quiet}", self.pick(&["", " 0"])),
                1 => format!("verbosity 0{quiet}"),
                2 => format!("get {}", "k".repeat(250)),
                3 => format!("touch {} 0", "k".repeat(251)),
                _ => format!("mg {counter} t c f"),
            },
            _ => self.meta(),
        };
        line + "\r\n"
    }

    fn meta(&mut self) -> String {
        let (key, ttl) = (self.pick(KEYS), self.pick(TTLS));
        let base64 = if key.ends_with('=') { self.pick(&["", " b"]) } else { "" };
        let compared = format!("{} C{CAS_IN_TEXT}", self.focus);
        let (flags, is_counter) = (self.pick(FLAGS), COUNTERS.contains(&self.focus));
        // Memcached gives a key in base64 if it was stored so, and not if it is asked for so.
        let echoes = &["k", "Oxy", "q"][usize::from(key == "a" || !base64.is_empty())..];
        let (touch, echo) = (format!("T{ttl}"), self.some(echoes));
        match self.rng.u32(..13) {
            0..5 => {
                let change = self.pick(&["", "", "", &touch, "N1000", "R3000"]).to_owned();
                let parts = self.some(&["c", "f", "s", "t", "v", "u"]);
                format!("mg {key}{base64} {change}{parts}{echo}")
            }
            5..8 => {
                let mode = self.pick(&["", "", " MS", " ME", " MR", " MA", " MP"]);
                let (value, parts) =
                    (self.value(), self.some(&[&touch, &format!("F{flags}"), "c"]));
                format!("ms {key} {}{base64}{mode}{parts}{echo}\r\n{value}", value.len())
            }
            8 if !is_counter => {
                let mode = self.pick(&["", " I", " MA", " MR", " ME"]);
                format!("ms {} 1 C{CAS_IN_TEXT}{mode}{echo}\r\nz", self.focus)
            }
            8 => format!("ma {compared} v{echo}"),
            9 => format!("md {compared}{echo}"),
            10 => format!("md {key}{base64}{}{echo}", self.pick(&["", " I", " I T1000"])),
            _ => {
                let [delta, initial] =
                    ["D", "J"].map(|flag| format!("{flag}{}", self.pick(NUMBERS)));
                let mode = self.pick(&["", " MI", " M+", " MD", " M-"]);
                // No `T`: memcached loses it whenever it copies the item.
                let parts = self.some(&["N1000", &delta, &initial, "t", "c", "v"]);
                format!("ma {}{mode}{parts}{echo}", self.pick(COUNTERS))
            }
        }
    }

    pub fn packet(&mut self) -> Packet {
        let (key, time) = (self.pick(KEYS), self.pick(TIMES).to_be_bytes());
        let mut packet = match self.rng.u32(..20) {
            0..5 => Packet::new(self.pick(&[0x00, 0x09, 0x0c, 0x0d]), key),
            5..10 => Packet {
                extras: [self.pick(FLAGS).to_be_bytes(), time].concat(),
                value: self.value().into(),
                ..Packet::new(self.pick(&[0x01, 0x11, 0x02, 0x12, 0x03, 0x13]), key)
            },
            10..12 => Packet {
                value: self.value().into(),
                ..Packet::new(self.pick(&[0x0e, 0x0f, 0x19, 0x1a]), key)
            },
            12 => Packet::new(self.pick(&[0x04, 0x14]), self.any_key()),
            13..17 => {
                let key = self.any_key();
                let creates = COUNTERS.contains(&key) && self.rng.bool();
                let [delta, initial] = [(); 2].map(|()| self.pick(NUMBERS).to_be_bytes());
                let extras =
                    [&delta[..], &initial, if creates { &time } else { &[0xff; 4] }].concat();
                Packet { extras, ..Packet::new(self.pick(&[0x05, 0x06, 0x15, 0x16]), key) }
            }
            17 | 18 => Packet {
                extras: time.into(),
                ..Packet::new(self.pick(&[0x1c, 0x1d, 0x1e, 0x23, 0x24]), key)
            },
            _ if self.rng.u32(..4) == 0 => Packet::new(self.pick(&[0x08, 0x18]), ""),
            _ => Packet::new(self.pick(&[0x1b, 0x7f]), ""),
        };
        if packet.key == self.focus.as_bytes() && self.rng.bool() {
            packet.cas = CAS_IN_PACKET;
        }
        packet
    }

    pub fn any_key(&mut self) -> &'static str {
        let pool = self.pick(&[KEYS, COUNTERS]);
        self.pick(pool)
    }

    /// Never a number.
    fn value(&mut self) -> String {
        match self.rng.u32(..16) {
            0 => (0..self.pick(LONG)).map(|_| self.rng.alphabetic()).collect(),
            _ => self.pick(&["", "x", "a b", "\r\nEND\r\n", "\0", "MN", "\u{e9}"]).to_owned(),
        }
    }

    fn time(&mut self) -> i64 {
        if self.rng.u32(..12) == 0 { -1 } else { self.pick(TIMES).into() }
    }

    /// Each flag or not, in their order.
    fn some(&mut self, flags: &[&str]) -> String {
        flags.iter().filter(|_| self.rng.u32(..5) < 2).flat_map(|flag| [" ", flag]).collect()
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }
}
