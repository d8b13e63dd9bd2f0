//! The manual's table of settings is the program's own.

use larder_link::settings::KEYS;

const PAGE: &str = include_str!("../../docs/settings.md");

#[test]
fn the_manual_lists_every_setting_as_it_is_declared() {
    let declared: Vec<_> = (KEYS.iter())
        .map(|key| format!("| `{}` | `{}` | {} |", key.name, key.default, key.help()))
        .collect();
    let listed: Vec<_> = PAGE.lines().filter(|line| line.starts_with("| `")).collect();
    assert!(listed == declared, "docs/settings.md should list:\n{}", declared.join("\n"));
}
