//! The part of Larder that runs as root in the bootable image. The units in `image/overlay` call
//! its four entry points.

#![forbid(unsafe_code)]

mod boot;
mod bundle;
mod error;
mod host;
mod paths;
mod service;
mod update;

pub use boot::announce::announce;
pub use boot::prepare;
pub use error::Error;
pub use host::version;
pub use service::serve;
pub use update::trial::confirm;
