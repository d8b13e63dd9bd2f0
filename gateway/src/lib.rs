//! Internal to Larder: TLS, logins and the handoff.
