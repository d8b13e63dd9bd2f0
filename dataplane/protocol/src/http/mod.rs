//! HTTP/1.1, as far as a cache needs it: a request's [`Head`], its [`Body`], and the [`Response`].

mod body;
mod head;
mod problem;
mod response;
pub mod routes;

pub use body::{Body, Piece};
pub use head::{Head, Parsed, Parser, is_request};
pub use problem::{Problem, Status};
pub use response::{CONTINUE, Content, Manner, Response};
