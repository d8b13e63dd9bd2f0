//! Internal to Larder: the management database and REST API.
