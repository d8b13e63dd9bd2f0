//! Embeds the pages' assets. The migrations are embedded too, so a new one must rebuild the crate.

use std::fmt::Write;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=../migrations");
    println!("cargo::rerun-if-changed=assets");

    let mut style = String::new();
    let mut files = Vec::new();
    for path in files_under(Path::new("assets"))? {
        let name = path.strip_prefix("assets")?.display().to_string();
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("css") => style += &fs::read_to_string(path)?,
            Some("js" | "svg") => files.push((name, fs::read_to_string(path)?)),
            _ => {}
        }
    }
    files.push(("style.css".to_owned(), style));

    let mut hasher = DefaultHasher::new();
    files.hash(&mut hasher);
    let mut code = format!("pub const ROOT: &str = \"/assets/{:016x}\";\n", hasher.finish());
    writeln!(code, "static FILES: &[(&str, &str)] = &{files:?};")?;
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("assets.rs"), code)?)
}

/// Sorted, which gives the style sheets their order.
fn files_under(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        files.extend(if path.is_dir() { files_under(&path)? } else { vec![path] });
    }
    files.sort();
    Ok(files)
}
