//! The io_uring driver.

#[allow(unsafe_code)]
mod buffers;
mod diagnose;
#[allow(unsafe_code)]
mod driver;
#[allow(unsafe_code)]
mod gather;
mod op;
mod pace;
#[allow(unsafe_code)]
mod receiver;
#[allow(unsafe_code)]
mod ring;
#[allow(unsafe_code)]
mod socket;

pub use driver::UringDriver;
