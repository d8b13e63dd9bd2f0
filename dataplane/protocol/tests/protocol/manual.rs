//! Keeps the references in docs/memcache.md and docs/http.md in step with the tables.

use std::{env, fs};

use larder_protocol::http::routes::ROUTES;
use larder_protocol::memcache::table::{BINARY, Command, Dialect, Effect, TEXT};

const MARKER: &str = "LARDER_UPDATE_DOCS=1 cargo test -p larder-protocol manual -->\n";
const HEADER: &str = "\n| Request | What it does | Read-only token |\n|---|---|---|\n";

fn check(name: &str, reference: &str) {
    let path = format!("{}/../../docs/{name}", env!("CARGO_MANIFEST_DIR"));
    let page = fs::read_to_string(&path).unwrap();
    let start = page.find(MARKER).expect("the marker") + MARKER.len();
    match env::var_os("LARDER_UPDATE_DOCS") {
        Some(_) => fs::write(path, [&page[..start], reference].concat()).unwrap(),
        None => assert_eq!(&page[start..], reference, "run this with LARDER_UPDATE_DOCS=1"),
    }
}

fn row(command: &Command) -> String {
    let allowed = match command.effect {
        Effect::Read => "yes",
        Effect::ByFlags => "without `T`, `N` and `R`",
        Effect::Write => "no",
    };
    let opcodes = match (command.dialect, command.opcodes) {
        (Dialect::Binary, (loud, Some(quiet))) => format!(" ({loud:#04x}, quiet {quiet:#04x})"),
        (Dialect::Binary, (loud, None)) => format!(" ({loud:#04x})"),
        _ => String::new(),
    };
    format!("| `{}`{opcodes} | {} | {allowed} |\n", command.name, command.summary)
}

#[test]
fn the_memcache_page_lists_the_tables() {
    let section = |dialect| {
        let commands = TEXT.iter().chain(BINARY).filter(|command| command.dialect == dialect);
        format!("\n### {dialect:?}\n{HEADER}{}", commands.map(row).collect::<String>())
    };
    check("memcache.md", &[Dialect::Text, Dialect::Meta, Dialect::Binary].map(section).concat());
}

#[test]
fn the_http_page_lists_the_routes() {
    let mut reference = HEADER.to_owned();
    for route in ROUTES {
        let allowed = if route.action.writes() { "no" } else { "yes" };
        reference +=
            &format!("| `{} {}` | {} | {allowed} |\n", route.method, route.path, route.summary);
    }
    check("http.md", &reference);
}
