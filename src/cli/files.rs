//! Files on their way to and from the server. The name `-` is standard input or output.

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use serde_json::{Value, json};
use ureq::http::Method;

use super::Error;
use super::client::Client;
use super::draft::Draft;
use super::output::Output;
use super::progress::Watched;

pub struct Destination {
    pub path: PathBuf,
    pub replaces: bool,
}

impl Destination {
    pub fn download(self, api: &Client, output: &Output, route: &str) -> Result<(), Error> {
        let Self { path, replaces } = self;
        let open = || {
            let body = api.download(route)?;
            let total = body.content_length().unwrap_or(0);
            Ok::<_, Error>(Watched::new("Downloading", body.into_reader(), total))
        };
        if path == *"-" {
            if io::stdout().is_terminal() {
                return Err(io::Error::other("this file is not text; send it to a pipe").into());
            }
            return io::copy(&mut open()?, &mut io::stdout().lock()).map(drop).map_err(Error::Cut);
        }
        let mut draft = Draft::begin(&path, replaces)?;
        let bytes = draft.fill(open()?)?;
        draft.keep()?;
        let json = json!({ "file": path.to_string_lossy(), "bytes": bytes });
        output.show(&json, || format!("Wrote {} ({}).\n", path.display(), ByteSize(bytes)))
    }
}

/// Also gives its size, which for a pipe is 0.
pub fn open(path: &Path) -> Result<(File, u64), Error> {
    let open = || {
        let file = match path == "-" {
            true => io::stdin().as_fd().try_clone_to_owned()?.into(),
            false => File::open(path)?,
        };
        let found = file.metadata()?;
        if found.is_dir() { Err(ErrorKind::IsADirectory.into()) } else { Ok((file, found.len())) }
    };
    open().map_err(|cause| Error::Read { path: path.to_owned(), cause })
}

pub fn upload(api: &Client, method: Method, route: &str, path: &Path) -> Result<Value, Error> {
    let (file, total) = open(path)?;
    let mut file = Watched::new("Uploading", file, total);
    Ok(api.upload(method, route, "application/octet-stream", &mut file)?)
}
