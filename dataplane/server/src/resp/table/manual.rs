//! Keeps the reference in docs/commands.md in step with the table.

use std::fmt::Write;
use std::{env, fs};

use super::rows;

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/commands.md");
const MARKER: &str = "<!-- The rest is made from the command table: LARDER_UPDATE_DOCS=1 cargo test -p larder-server manual -->\n";

fn reference() -> String {
    let mut text = String::new();
    let mut heading = None;
    for (group, spec) in rows().filter(|(_, spec)| spec.handler.is_some()) {
        if heading.replace(group) != Some(group) {
            let (initial, rest) = group.name.split_at(1);
            writeln!(text, "\n### {}{rest} commands\n", initial.to_uppercase()).unwrap();
            text.push_str("| Command | What it does | Read-only token |\n|---|---|---|\n");
        }
        let name = spec.name.replace('|', " ").to_uppercase();
        let usage = format!("{name} {}", spec.syntax.replace('|', "\\|"));
        let allowed = if spec.is_harmless() { "yes" } else { "no" };
        writeln!(text, "| `{}` | {} | {allowed} |", usage.trim_end(), spec.summary).unwrap();
    }
    text
}

#[test]
fn the_page_lists_the_table() {
    let page = fs::read_to_string(PAGE).unwrap();
    let (prose, listed) = page.split_once(MARKER).expect("the marker");
    if env::var_os("LARDER_UPDATE_DOCS").is_some() {
        fs::write(PAGE, [prose, MARKER, &reference()].concat()).unwrap();
    } else {
        assert_eq!(listed, reference(), "run this test with LARDER_UPDATE_DOCS=1");
    }
}
