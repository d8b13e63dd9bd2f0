//! A command at a pseudo-terminal, which `script` provides.

use std::fs;
use std::io::{PipeWriter, Write};
use std::path::PathBuf;

use crate::support::{Larder, Process, Program, wait_until};

pub struct Terminal {
    process: Process,
    keyboard: PipeWriter,
    record: PathBuf,
    /// How much of the record has been looked at.
    seen: usize,
}

impl Terminal {
    pub fn run(larder: &Larder, arguments: &str) -> Self {
        let (keys, keyboard) = std::io::pipe().unwrap();
        let record = larder.scratch().join("typescript");
        fs::write(&record, "").unwrap();
        let line = r#"stty cols 100 rows 24; modes=$(stty -g); "$BINARY" $ARGUMENTS; status=$?
            [ "$modes" = "$(stty -g)" ] || exit 99; exit $status"#;
        let mut script = Program::new("script").args(&["-qefc", line]);
        script.0.arg(&record).stdin(keys).current_dir(larder.scratch());
        script.0.envs([("SHELL", "/bin/sh"), ("TERM", "xterm"), ("ARGUMENTS", arguments)]);
        script.0.env("BINARY", env!("CARGO_BIN_EXE_larder")).env("LARDER_DIR", &larder.dir);
        Self { process: script.spawn(), keyboard, record, seen: 0 }
    }

    /// Waits for these texts in this order, after those that were waited for before.
    #[track_caller]
    pub fn expect(&mut self, texts: &[&str]) {
        for text in texts {
            wait_until(text, || {
                let shown = fs::read(&self.record).unwrap();
                let mut places = shown[self.seen..].windows(text.len());
                let found = places.position(|place| place == text.as_bytes());
                found.map(|at| self.seen += at + text.len()).is_some()
            });
        }
    }

    pub fn press(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    /// The exit status, which is 99 if the terminal's modes were left changed.
    pub fn wait(&mut self) -> i32 {
        self.process.wait().code().unwrap()
    }
}
