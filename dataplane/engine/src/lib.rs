//! Larder's cache engine.
