//! Redis's protocol, versions 2 and 3: requests in, replies out.

mod args;
mod inline;
mod limits;
pub mod login;
mod number;
mod reply;
mod request;

pub use args::{ArgList, ArgTable, Args, Command};
pub use limits::{Limits, MAX_INLINE_LEN, ParseError};
pub use number::{DoubleText, parse_integer};
pub use reply::{Reply, Version};
pub use request::{LongParser, Parsed, Parser, long_value};
