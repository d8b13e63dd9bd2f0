//! Makes up requests, and writes them in a protocol.

use rand::distr::Alphanumeric;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::Zipf;

use crate::{Error, Protocol, Workload};

/// A value starts at one of this many places in a run of random letters.
const OFFSETS: usize = 4096;

pub(crate) struct Requests<'a> {
    protocol: Protocol,
    workload: &'a Workload,
    zipf: Option<Zipf<f64>>,
    letters: Vec<u8>,
    rng: SmallRng,
}

impl<'a> Requests<'a> {
    pub fn new(protocol: Protocol, workload: &'a Workload) -> Result<Self, Error> {
        let zipf = workload.zipf.map(|skew| Zipf::new(workload.keys as f64, skew)).transpose();
        let zipf = zipf.map_err(|_| Error::Plan("--zipf must not be negative"))?;
        let mut rng = SmallRng::from_os_rng();
        let letters = (&mut rng).sample_iter(Alphanumeric).take(workload.sizes.largest() + OFFSETS);
        Ok(Self { protocol, workload, zipf, letters: letters.collect(), rng })
    }

    pub fn write_any(&mut self, out: &mut Vec<u8>) {
        match self.protocol {
            Protocol::Ping => out.extend_from_slice(b"PING\r\n"),
            Protocol::Echo => self.write_value(out),
            Protocol::Resp | Protocol::Memcache => {
                let key = self.choose_key();
                match self.rng.random_bool(self.workload.write_share) {
                    true => self.write_set(key, out),
                    false => self.write_get(key, out),
                }
            }
        }
    }

    pub fn write_set(&mut self, key: u64, out: &mut Vec<u8>) {
        match self.protocol {
            Protocol::Memcache => around_key(b"set ", key, b" 0 0 ", out),
            _ => around_key(b"*3\r\n$3\r\nSET\r\n$16\r\n", key, b"\r\n$", out),
        }
        self.write_value(out);
        out.extend_from_slice(b"\r\n");
    }

    fn write_get(&self, key: u64, out: &mut Vec<u8>) {
        match self.protocol {
            Protocol::Memcache => around_key(b"get ", key, b"\r\n", out),
            _ => around_key(b"*2\r\n$3\r\nGET\r\n$16\r\n", key, b"\r\n", out),
        }
    }

    /// Its length on a line, and then its bytes.
    fn write_value(&mut self, out: &mut Vec<u8>) {
        let size = self.workload.sizes.choose(&mut self.rng);
        out.extend_from_slice(itoa::Buffer::new().format(size).as_bytes());
        out.extend_from_slice(b"\r\n");
        out.extend_from_slice(&self.letters[self.rng.random_range(..OFFSETS)..][..size]);
    }

    fn choose_key(&mut self) -> u64 {
        match self.zipf {
            Some(zipf) => (self.rng.sample(zipf) as u64).clamp(1, self.workload.keys) - 1,
            None => self.rng.random_range(..self.workload.keys),
        }
    }
}

#[inline]
fn around_key(before: &[u8], key: u64, after: &[u8], out: &mut Vec<u8>) {
    let (mut name, mut digits) = (*b"key:000000000000", itoa::Buffer::new());
    let digits = digits.format(key).as_bytes();
    name[16 - digits.len()..].copy_from_slice(digits);
    out.extend_from_slice(before);
    out.extend_from_slice(&name);
    out.extend_from_slice(after);
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of 20,000 requests that hold `text`.
    fn share(zipf: Option<f64>, text: &str) -> f64 {
        let sizes = "3:3,20".parse().unwrap();
        let workload = Workload { keys: 4, zipf, sizes, write_share: 0.4 };
        let mut requests = Requests::new(Protocol::Memcache, &workload).unwrap();
        requests.rng = SmallRng::seed_from_u64(1);
        let mut out = Vec::new();
        (0..20_000).for_each(|_| requests.write_any(&mut out));
        str::from_utf8(&out).unwrap().matches(text).count() as f64 / 20_000.0
    }

    #[test]
    fn keys_sizes_and_writes_come_in_the_shares_that_were_asked_for() {
        for (zipf, text, expected) in [
            (None, "key:000000000003", 0.25),
            (None, "get key:", 0.6),
            (None, " 0 0 3\r\n", 0.3),
            (None, " 0 0 20\r\n", 0.1),
            (Some(1.0), "key:000000000000", 12.0 / 25.0),
            (Some(1.0), "key:000000000003", 3.0 / 25.0),
        ] {
            let found = share(zipf, text);
            assert!((found - expected).abs() < 0.015, "{text:?} has {found}");
        }
    }
}
