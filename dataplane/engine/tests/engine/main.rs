//! The engine's promises, checked for every backend and policy.

mod disk;
mod lending;
mod library;
mod memory;
mod model;
mod policies;
mod snapshots;
mod support;
mod tenants;
