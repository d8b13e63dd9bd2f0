mod figures;
mod formats;
mod reports;

use larder_replay::{Trace, TraceOptions};

#[track_caller]
fn read(file: impl AsRef<[u8]>) -> Trace {
    Trace::read(file.as_ref(), &TraceOptions::default()).unwrap()
}
