//! Answers one request from the console. systemd accepts the connection, on a socket that only the
//! console's user can open, and makes it standard input and output.

use std::io::{self, Write};

use larder_console::appliance::{Answer, Request, Status, line, read_line};

use crate::error::{Doing, Error, Result};
use crate::update::{self, History};
use crate::{bundle, host, paths};

pub fn serve() -> Result<()> {
    let mut input = io::stdin().lock();
    let request = read_line(&mut input).doing("read the request")?;
    let done = match request {
        Request::Status | Request::Restart => Ok(Vec::new()),
        Request::Update => update::install(&mut input).map(|()| Vec::new()),
        Request::Bundle => bundle::make(),
    };
    let (answer, file) = match done.and_then(|file| Ok((Answer::Done(status()?), file))) {
        Ok(done) => done,
        Err(Error::Unfit(words)) => (Answer::Unfit(words), Vec::new()),
        Err(Error::Busy(words)) => (Answer::Busy(words.into()), Vec::new()),
        Err(error) => (Answer::Failed(error.to_string()), Vec::new()),
    };
    let mut output = io::stdout().lock();
    let sent = output.write_all(&[line(&answer), file].concat()).and_then(|()| output.flush());
    // Also if nobody heard, or an installed update would wait for a restart that nobody expects.
    if matches!((request, answer), (Request::Update | Request::Restart, Answer::Done(_))) {
        host::restart()?;
    }
    sent.doing("answer")
}

pub fn status() -> Result<Status> {
    let problems = host::read(paths::PROBLEMS).unwrap_or_default();
    Ok(Status {
        version: host::version()?,
        update: History::here().last()?,
        problems: problems.lines().map(str::to_owned).collect(),
    })
}
