//! Replays a trace of requests through the real engine, and reports the miss ratios.
//!
//! A [`Trace`] is read once. [`replay`] runs it through one [`Pair`] of backend and policy with one
//! memory limit, and a [`Report`] shows many such runs as a table, as JSON or as a chart.

#![forbid(unsafe_code)]

mod chart;
mod plan;
mod report;
mod run;
mod trace;

pub use larder_engine::{Backend, Policy};
pub use plan::{LEAST_MEMORY, NoSuchPair, Pair, default_sizes, pairs};
pub use report::{Curve, Report};
pub use run::{Outcome, replay};
pub use trace::{Columns, ColumnsError, MAX_VALUE, Request, Trace, TraceError, TraceOptions};
