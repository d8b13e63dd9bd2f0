//! How far a long command has come: a bar at a terminal, and now and then a line in a log.

use std::cell::Cell;
use std::io::{self, IsTerminal, Read};
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

use super::output::note;

const LINE_EVERY: Duration = Duration::from_secs(5);
const TICK: Duration = Duration::from_millis(200);

#[derive(Clone, Copy)]
pub enum Unit {
    Keys,
    Bytes,
}

/// It draws on standard error, and leaves nothing there once it is dropped.
pub struct Progress {
    bar: ProgressBar,
    unit: Unit,
    last_line: Cell<Instant>,
}

impl Progress {
    pub fn start(doing: &'static str, unit: Unit) -> Self {
        let target = match io::stderr().is_terminal() {
            true => ProgressDrawTarget::stderr(),
            false => ProgressDrawTarget::hidden(),
        };
        let bar = ProgressBar::with_draw_target(None, target)
            .with_prefix(doing)
            .with_style(style("{prefix} {spinner} {elapsed} {msg}"))
            .with_finish(ProgressFinish::AndClear);
        bar.enable_steady_tick(TICK);
        Self { bar, unit, last_line: Cell::new(Instant::now()) }
    }

    /// `total` is 0 while it is unknown. It may be an estimate that `done` passes.
    pub fn set(&self, done: u64, total: u64) {
        if total > 0 && self.bar.length().is_none() {
            self.bar.set_style(style(match self.unit {
                Unit::Keys => "{prefix} [{wide_bar}] {human_pos} of {human_len} keys, {eta} left",
                Unit::Bytes => "{prefix} [{wide_bar}] {bytes} of {total_bytes}, {eta} left",
            }));
        }
        if total > 0 {
            self.bar.set_length(total.max(done));
        }
        self.bar.set_position(done);
        if self.is_line_due() {
            let (doing, total) = (self.bar.prefix(), total.max(done));
            note(&match self.unit {
                Unit::Keys => format!("{doing}: {done} of {total} keys"),
                Unit::Bytes => format!("{doing}: {} of {}", ByteSize(done), ByteSize(total)),
            });
        }
    }

    /// For work that has no total.
    pub fn tell(&self, words: String) {
        if self.is_line_due() {
            note(&format!("{}: {words}", self.bar.prefix()));
        }
        self.bar.set_message(words);
    }

    fn is_line_due(&self) -> bool {
        let is_due = self.bar.is_hidden() && self.last_line.get().elapsed() >= LINE_EVERY;
        if is_due {
            self.last_line.set(Instant::now());
        }
        is_due
    }
}

/// A reader that shows how much of it has been read.
pub struct Watched<R> {
    reader: R,
    progress: Progress,
    done: u64,
    total: u64,
}

impl<R> Watched<R> {
    pub fn new(doing: &'static str, reader: R, total: u64) -> Self {
        Self { reader, progress: Progress::start(doing, Unit::Bytes), done: 0, total }
    }
}

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        self.done += count as u64;
        self.progress.set(self.done, self.total);
        Ok(count)
    }
}

fn style(template: &str) -> ProgressStyle {
    let style = ProgressStyle::with_template(template).expect("the templates are well formed");
    style.progress_chars("=> ").tick_chars("|/-\\ ")
}
