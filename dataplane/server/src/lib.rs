//! Internal to Larder: the dataplane's workers, connections and commands.

mod tls;
