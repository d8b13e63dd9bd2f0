//! A real rustls client is the judge of well-formed traffic. What rustls would never send is
//! sealed by hand, with the client's keys.

mod crafted;
pub mod session;
mod with_rustls;

use super::{Error, Opened, RecordLayer};

/// Opens every whole record of `input`, removes them, and returns their data.
fn drain(layer: &mut RecordLayer, input: &mut Vec<u8>) -> Result<Vec<u8>, Error> {
    let mut data = Vec::new();
    loop {
        match layer.open(input)? {
            Opened::Record { consumed, plaintext } => {
                data.extend_from_slice(&input[plaintext]);
                input.drain(..consumed);
            }
            Opened::Incomplete { need } => {
                assert!(input.len() < need && need <= super::MAX_RECORD_LEN);
                return Ok(data);
            }
            Opened::Closed => return Ok(data),
        }
    }
}
