//! `larder completions` and `larder man`, both made from the command line's own description.

use std::fs;
use std::path::PathBuf;

use clap_complete::Shell;

use super::output::print;
use super::{Error, draft};

#[derive(clap::Args)]
pub struct Completions {
    #[arg(ignore_case = true)]
    shell: Shell,
}

#[derive(clap::Args)]
pub struct Man {
    /// Write larder.1 and a page for each command into this folder, such as /usr/local/share/man/man1
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,
}

impl Completions {
    pub fn run(self, mut command: clap::Command) -> Result<(), Error> {
        // The generator panics where it cannot write, so it gets no pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command, "larder", &mut script);
        Ok(print(&script)?)
    }
}

impl Man {
    pub fn run(self, command: clap::Command) -> Result<(), Error> {
        let Some(path) = self.out else {
            let mut page = Vec::new();
            clap_mangen::Man::new(command).render(&mut page)?;
            return Ok(print(&page)?);
        };
        let written =
            fs::create_dir_all(&path).and_then(|()| clap_mangen::generate_to(command, &path));
        Ok(written.map_err(|cause| draft::Error::Write { path, cause })?)
    }
}
