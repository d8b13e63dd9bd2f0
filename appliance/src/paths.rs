//! Where things are. All that is under `/var` is a stored format, which every version must read.

pub const STATE: &str = "/var/lib/larder";
/// What only root sees: the files below, and the record of the last update.
pub const HOME: &str = "/var/lib/larder-appliance";
/// The last user data that could be parsed.
pub const USER_DATA: &str = "/var/lib/larder-appliance/user-data";
/// The user data's tenants, as they were last applied.
pub const APPLIED_TENANTS: &str = "/var/lib/larder-appliance/tenants.toml";
/// Exists once a login has been shown, and has the SHA-256 of the user data of that boot.
pub const LOGIN_SHOWN: &str = "/var/lib/larder-appliance/login-shown";
pub const STAGING: &str = "/var/lib/larder-appliance/staging";

/// `/etc/larder/larder.toml` is a link to it.
pub const SETTINGS: &str = "/run/larder-appliance/larder.toml";
pub const CERTIFICATE: &str = "/run/larder-appliance/tls/server.pem";
/// sshd starts only if it exists.
pub const SSH_KEYS: &str = "/run/larder-appliance/authorized_keys";
pub const NOCLOUD_MOUNT: &str = "/run/larder-appliance/cidata";
/// What went wrong in this boot, a line each.
pub const PROBLEMS: &str = "/run/larder-appliance/problems";
/// Exists once a boot on trial has been confirmed.
pub const CONFIRMED: &str = "/run/larder-appliance/confirmed";
pub const UPDATE_LOCK: &str = "/run/larder-appliance/update.lock";

pub const UPDATE_KEYS: &str = "/usr/lib/larder/update-keys.pem";
pub const OS_RELEASE: &str = "/usr/lib/os-release";
pub const LARDER: &str = "/usr/bin/larder";
