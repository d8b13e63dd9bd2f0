//! Other people's programs, as `scripts/install-test-tools` installs them.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::{IoMode, Larder, Process};

/// A real client that is told nothing but the address, the CA file and a token.
///
/// The programs in `tests/clients` find these in `CACHE_PORT`, `CACHE_CA` and `CACHE_TOKEN`, and
/// all but the CA in `CACHE_URL` too.
pub struct Program(pub Command);

impl Program {
    /// A program from the search path.
    pub fn new(name: impl AsRef<Path>) -> Self {
        let mut command = Command::new(name.as_ref());
        command.stdin(Stdio::null()).env("PYTHONDONTWRITEBYTECODE", "1");
        Self(command)
    }

    /// A file in `tests/clients`, with the interpreter that its name calls for.
    pub fn script(file: &str) -> Self {
        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let interpreter: PathBuf = match file.rsplit('.').next() {
            Some("py") => root.join("target/clients/venv/bin/python"),
            Some("js") => "node".into(),
            Some("php") => "php".into(),
            Some("rb") => "ruby".into(),
            Some("sh") => "sh".into(),
            _ => panic!("no interpreter for {file}"),
        };
        let mut program = Self::new(interpreter);
        program.0.arg(root.join("tests/clients").join(file));
        program
    }

    /// The block of `language` that holds `word` on a page of the manual, as a file in `folder`.
    pub fn snippet(page: &str, language: &str, word: &str, folder: &Path) -> Self {
        let page = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs").join(page);
        let page = std::fs::read_to_string(page).unwrap();
        let mut blocks = page.split("```").filter_map(|block| block.strip_prefix(language));
        let file = folder.join(match language {
            "python" => "snippet.py",
            "ruby" => "snippet.rb",
            _ => "snippet.sh",
        });
        std::fs::write(&file, blocks.find(|block| block.contains(word)).unwrap()).unwrap();
        Self::script(file.to_str().unwrap())
    }

    pub fn args(mut self, args: &[&str]) -> Self {
        self.0.args(args);
        self
    }

    pub fn against(mut self, larder: &Larder, token: &str) -> Self {
        let port = larder.resp_address().port();
        self.0.env("CACHE_URL", format!("rediss://default:{token}@localhost:{port}"));
        self.0.env("CACHE_PORT", port.to_string()).env("CACHE_TOKEN", token);
        self.0.env("CACHE_CA", larder.ca_path());
        self
    }

    pub fn spawn(mut self) -> Process {
        let name = Path::new(self.0.get_program());
        let on_path = |folder: PathBuf| folder.join(name).exists();
        let is_installed = env::split_paths(&env::var_os("PATH").unwrap_or_default()).any(on_path);
        assert!(is_installed, "{} is missing: run scripts/install-test-tools", name.display());
        Process::spawn(&mut self.0, IoMode::Auto)
    }

    /// Expects it to succeed, and gives what it printed.
    #[track_caller]
    pub fn output(self) -> String {
        let mut process = self.spawn();
        let status = process.wait();
        assert!(status.success(), "the client failed ({status}):\n{}", process.stdout());
        process.stdout()
    }
}
