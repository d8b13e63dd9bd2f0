//! The parsers and encoders, through their public interface.

mod cuts;
mod glob;
mod login;
mod manual;
mod reply;
mod request;
mod streams;

use rand::{Rng, rngs::StdRng, seq::IndexedRandom};

/// Up to `most` of the given pieces, at random, joined.
fn jumble(rng: &mut StdRng, pieces: &[&str], most: usize) -> Vec<u8> {
    (0..rng.random_range(0..=most)).flat_map(|_| pieces.choose(rng).unwrap().bytes()).collect()
}
