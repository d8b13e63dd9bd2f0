//! What a start prepares before it serves.
//!
//! Each step looks at what is there and supplies what is missing, and each file is replaced in
//! one piece. So the first start is like any other, and may be killed at any point.

mod authority;
pub mod certificates;
pub mod credentials;
mod keeper;
mod names;
mod own_pair;
mod welcome;

pub use authority::Authority;
pub use keeper::{CertificateHealth, Keeper};
pub use names::interface_addresses;
pub use own_pair::check_certificate;
pub use welcome::Welcome;
