//! Starts the dataplane's threads, and serves its links with them.

use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{io, panic, process};

use larder_link::channel;
use larder_link::logging::Limiter;

/// Peers on one link. There is one, and for a moment its successor.
const MAX_PEERS: usize = 8;
/// A peer that takes no message for this long is dropped. It will connect again.
const SEND_PATIENCE: Duration = Duration::from_secs(10);
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// Makes a panic on any thread end the process, to be restarted. A dataplane that has lost a
/// thread would look healthy and leave clients waiting for ever.
pub fn abort_on_panic() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        report(panic);
        process::abort();
    }));
}

pub fn spawn(name: &str, body: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    thread::Builder::new().name(name.to_owned()).spawn(body)
}

/// Gives each peer that connects a thread, for as long as the process lives.
pub fn serve_link<F>(link: &'static str, listener: UnixListener, serve: F) -> io::Result<()>
where
    F: Fn(UnixStream) -> Result<(), channel::Error> + Send + Sync + 'static,
{
    let serve = Arc::new(serve);
    let accept = move || {
        let (socket, _) = listener.accept()?;
        if Arc::strong_count(&serve) > MAX_PEERS {
            return Err(io::Error::other("too many processes are connected"));
        }
        socket.set_write_timeout(Some(SEND_PATIENCE))?;
        let serve = Arc::clone(&serve);
        spawn(link, move || match serve(socket) {
            Ok(()) | Err(channel::Error::Closed) => tracing::debug!(link, "the peer has left"),
            Err(error) => log_failure(link, &error),
        })
    };
    spawn(link, move || {
        loop {
            if let Err(error) = accept() {
                log_failure(link, &error);
                thread::sleep(ACCEPT_PAUSE);
            }
        }
    })
    .map(drop)
}

pub fn log_failure(link: &str, error: &dyn std::error::Error) {
    static FAILURES: Limiter = Limiter::new();
    if let Some(suppressed) = FAILURES.admit() {
        tracing::warn!(link, %error, suppressed, "a link failed");
    }
}
