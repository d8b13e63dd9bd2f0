//! The machine: its programs, its serial console, and its Larder.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use larder_link::folder::StateFolder;
use larder_link::logging::Escaped;
use nix::unistd::User;
use ureq::Agent;
use ureq::tls::Certificate;

use crate::error::{Doing, Result};
use crate::paths;

pub const CONSOLE_PORT: u16 = 8443;
pub const RESP_PORT: u16 = 6380;
pub const MEMCACHE_PORT: u16 = 11212;

const ASK_EVERY: Duration = Duration::from_millis(500);
const ANSWER_TIME: Duration = Duration::from_secs(20);

/// Runs a program to its end, whatever its exit status.
pub fn attempt(command: &[&str]) -> Result<Output> {
    let output = Command::new(command[0]).args(&command[1..]).stdin(Stdio::null()).output();
    output.doing(format_args!("run {}", command[0]))
}

/// Gives the output of a program that must succeed.
pub fn run(command: &[&str]) -> Result<String> {
    let Output { status, stdout, stderr } = attempt(command)?;
    if status.success() {
        return Ok(String::from_utf8_lossy(&stdout).into_owned());
    }
    let words = String::from_utf8_lossy(&stderr);
    let words = words.lines().last().map_or_else(|| status.to_string(), str::to_owned);
    Err(words).doing(format_args!("run {}", command[0]))
}

/// Writes to the serial console, and so past the journal.
pub fn show(text: &str) -> Result<()> {
    let mut options = File::options();
    let console = options.write(true).custom_flags(nix::libc::O_NOCTTY).open("/dev/console");
    console.and_then(|mut console| console.write_all(text.as_bytes())).doing("write to the console")
}

/// Writes a line to the serial console and the journal.
pub fn say(words: impl Display) {
    let line = format!("larder: {}\n", Escaped(&words.to_string()));
    // There is nowhere else to say that these failed.
    let _ = io::stderr().write_all(line.as_bytes());
    let _ = show(&line);
}

/// Tells of a step that failed, also in the console's page, and lets the boot go on without it.
pub fn tolerate<T>(subject: &str, outcome: Result<T>) -> Option<T> {
    let tell = |error| {
        let problem = format!("{subject}: {error}");
        say(&problem);
        let file = File::options().create(true).append(true).mode(0o600).open(paths::PROBLEMS);
        let _ = file.and_then(|mut file| writeln!(file, "{}", Escaped(&problem)));
    };
    outcome.map_err(tell).ok()
}

pub fn read(path: impl AsRef<Path>) -> Result<String> {
    fs::read_to_string(&path).doing(format_args!("read {}", path.as_ref().display()))
}

pub fn remove_folder(path: impl AsRef<Path>) -> Result<()> {
    match fs::remove_dir_all(&path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(()),
        other => other.doing(format_args!("remove {}", path.as_ref().display())),
    }
}

pub fn give(path: &Path, user: &str) -> Result<()> {
    let doing = format!("give {} to {user}", path.display());
    let user = User::from_name(user).doing(&doing)?.ok_or("no such user").doing(&doing)?;
    nix::unistd::chown(path, Some(user.uid), Some(user.gid)).doing(doing)
}

/// The running image's version.
pub fn version() -> Result<String> {
    let release = read(paths::OS_RELEASE)?;
    let version = release.lines().find_map(|line| line.strip_prefix("IMAGE_VERSION="));
    version.map(str::to_owned).ok_or("this is not Larder's image").doing("tell the version")
}

pub fn restart() -> Result<()> {
    run(&["systemctl", "--no-block", "reboot"]).map(drop)
}

/// Waits until `/ready` says that a client could log in.
pub fn wait_until_ready(patience: Duration) -> Result<()> {
    let began = Instant::now();
    loop {
        match ask_if_ready() {
            Err(_) if began.elapsed() < patience => thread::sleep(ASK_EVERY),
            outcome => return outcome,
        }
    }
}

fn ask_if_ready() -> Result<()> {
    let authority = read(StateFolder::at(paths::STATE).ca_certificate())?;
    let authority = Certificate::from_pem(authority.as_bytes()).doing("read the CA")?;
    let config = larder_console::client_config(&[authority]);
    let agent = Agent::from(config.timeout_global(Some(ANSWER_TIME)).build());
    let answer = agent.get(format!("https://127.0.0.1:{CONSOLE_PORT}/ready")).call();
    answer.map(drop).doing("find Larder ready")
}
