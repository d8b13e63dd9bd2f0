//! Each target passes on its seeds, which include every input that has found a fault.

use std::fs;
use std::path::Path;

#[test]
fn every_target_takes_its_seeds() {
    for (name, target) in larder_fuzz::TARGETS {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("seeds").join(name);
        for file in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            println!("{}", file.display());
            target(&fs::read(file).unwrap());
        }
    }
}
