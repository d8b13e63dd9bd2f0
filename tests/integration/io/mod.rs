//! The paths that bytes take: large values in each mode, the probes, and the accept loops.

mod accepting;
mod landing;
mod modes;
mod probes;

/// Text whose period is prime, so that a lost, doubled or swapped stretch shows.
fn value(len: usize, seed: u64) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    let period = String::from_iter((0..10_007).map(|_| random.alphanumeric()));
    let mut text = period.repeat(len.div_ceil(period.len()));
    text.truncate(len);
    text
}
