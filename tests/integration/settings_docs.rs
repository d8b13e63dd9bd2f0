//! The manual's tables of settings are the program's own.

use larder_link::settings::{KEYS, Support};

const PAGE: &str = include_str!("../../docs/settings.md");

#[test]
fn the_manual_lists_every_setting_as_it_is_declared() {
    let (active, reserved) = PAGE.split_once("## Reserved settings").unwrap();
    for (part, is_reserved) in [(active, false), (reserved, true)] {
        let declared: Vec<_> = KEYS
            .iter()
            .filter(|key| (key.support == Support::Reserved) == is_reserved)
            .map(|key| format!("| `{}` | `{}` | {} |", key.name, key.default, key.help()))
            .collect();
        let listed: Vec<_> = part.lines().filter(|line| line.starts_with("| `")).collect();
        assert!(listed == declared, "docs/settings.md should list:\n{}", declared.join("\n"));
    }
}
