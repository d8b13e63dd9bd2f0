//! The whole terminal, which is given back as it was found.

use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;
use std::{process, thread};

use crossterm::cursor::{Hide, MoveTo, Show};
use crossterm::event::{self, Event, KeyCode, KeyModifiers};
use crossterm::style::Print;
use crossterm::terminal::{self, Clear, ClearType, EnterAlternateScreen, LeaveAlternateScreen};
use crossterm::{execute, queue};

use crate::cli::interrupt;

/// How soon a signal is noticed.
const LOOK_EVERY: Duration = Duration::from_millis(100);

pub struct Screen {
    keys: Receiver<char>,
}

impl Screen {
    /// From now on `q`, Escape, Ctrl-C or a signal ends the process, even while a request hangs.
    pub fn open() -> io::Result<Self> {
        interrupt::catch()?;
        terminal::enable_raw_mode()?;
        let (sender, keys) = mpsc::sync_channel(1);
        let screen = Self { keys };
        execute!(io::stdout(), EnterAlternateScreen, Hide)?;
        thread::Builder::new().name("keys".into()).spawn(move || {
            let outcome = pass_keys(&sender);
            // Nothing is drawn after this.
            let _output = io::stdout().lock();
            give_back();
            process::exit(outcome.is_err().into());
        })?;
        Ok(screen)
    }

    /// What does not fit is cut off.
    pub fn draw(&self, text: &str) -> io::Result<()> {
        let ((width, height), mut bytes) = (size(), Vec::new());
        let mut lines = text.lines();
        for row in 0..height {
            let line = String::from_iter(lines.next().unwrap_or("").chars().take(width.into()));
            queue!(bytes, MoveTo(0, row), Clear(ClearType::CurrentLine), Print(line))?;
        }
        let mut output = io::stdout().lock();
        output.write_all(&bytes).and_then(|()| output.flush())
    }

    /// A change of the window's size counts as a space.
    pub fn next_key(&self, patience: Duration) -> Option<char> {
        self.keys.recv_timeout(patience).ok()
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        give_back();
    }
}

/// Columns and rows. A serial line may not know its own.
pub fn size() -> (u16, u16) {
    terminal::size().ok().filter(|(width, height)| *width > 0 && *height > 0).unwrap_or((80, 24))
}

/// Returns when the user wants to leave.
fn pass_keys(sender: &SyncSender<char>) -> io::Result<()> {
    while !interrupt::is_asked() {
        if !event::poll(LOOK_EVERY)? {
            continue;
        }
        let key = match event::read()? {
            Event::Key(key) => match key.code {
                KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => break,
                KeyCode::Char('q' | 'Q') | KeyCode::Esc => break,
                KeyCode::Char(key) => key.to_ascii_lowercase(),
                _ => continue,
            },
            _ => ' ',
        };
        let _ = sender.try_send(key);
    }
    Ok(())
}

fn give_back() {
    let _ = execute!(io::stdout(), Show, LeaveAlternateScreen);
    let _ = terminal::disable_raw_mode();
}
