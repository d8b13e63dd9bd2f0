//! Internal to Larder: parsers and encoders.
