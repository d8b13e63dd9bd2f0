//! Internal to Larder: one completion-style driver over io_uring and mio.
