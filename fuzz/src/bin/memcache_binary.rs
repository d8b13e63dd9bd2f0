#![no_main]

use larder_protocol::memcache::Framing;

libfuzzer_sys::fuzz_target!(|input: &[u8]| larder_fuzz::memcache(input, Framing::Binary));
