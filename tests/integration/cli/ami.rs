//! `image/register-ami`.

use crate::support::Program;

#[test]
fn it_uploads_and_registers_an_image_in_moto() {
    Program::script(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/aws/register_ami.py")).output();
}
