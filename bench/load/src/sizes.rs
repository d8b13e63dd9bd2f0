//! A mix of the sizes of values.

use std::str::FromStr;

use larder_link::units::{MIB, parse_size};
use rand::Rng;
use rand::distr::weighted::WeightedIndex;

const LARGEST: u64 = 512 * MIB;

/// Written as `100`, or with weights as `100:9,16KiB:1`.
#[derive(Clone)]
pub struct Sizes {
    /// Each size with its weight.
    mix: Vec<(usize, u32)>,
    choice: WeightedIndex<u64>,
}

impl Sizes {
    pub(crate) fn largest(&self) -> usize {
        self.mix.iter().map(|(size, _)| *size).max().unwrap_or(0)
    }

    pub(crate) fn choose(&self, rng: &mut impl Rng) -> usize {
        self.mix[rng.sample(&self.choice)].0
    }
}

impl FromStr for Sizes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let part = |part: &str| {
            let (size, weight) = part.split_once(':').unwrap_or((part, "1"));
            let size = parse_size(size).map_err(|error| error.to_string())?;
            match weight.trim().parse() {
                _ if size > LARGEST => Err("the most is 512MiB".into()),
                Ok(weight @ 1..) => Ok((size as usize, weight)),
                _ => Err("a weight is a whole number above 0, as in 100:9,16KiB:1".into()),
            }
        };
        let mix: Vec<(usize, u32)> = text.split(',').map(part).collect::<Result<_, String>>()?;
        let choice = WeightedIndex::new(mix.iter().map(|(_, weight)| u64::from(*weight)));
        Ok(Self { choice: choice.map_err(|error| error.to_string())?, mix })
    }
}
