//! The `larder` binary: the command line, and the supervisor of the three server processes.

#![forbid(unsafe_code)]

mod cli;
mod options;
mod ports;
mod role;
mod supervisor;

use std::fmt::Display;
use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use larder_link::folder::Role;
use larder_link::logging::Escaped;
use nix::sys::signal::{SigSet, Signal};

use crate::options::ServerOptions;
use crate::role::RoleOptions;

/// A multi-tenant cache server that speaks Redis's protocol over TLS.
#[derive(Parser)]
#[command(name = "larder", version)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the whole server: gateway, dataplane and console
    Up(ServerOptions),
    /// Make, change and inspect tenants
    Tenant(Box<cli::Command<cli::TenantAction>>),
    /// Make and revoke the tokens that a tenant's clients log in with
    Token(cli::Command<cli::TokenAction>),
    /// Make and revoke client certificates, which need no login
    Certificate(cli::Command<cli::CertificateAction>),
    /// Let a tenant's clients keep a password that they have already
    Password(cli::Command<cli::PasswordAction>),
    /// Give someone who has lost their console password a new one
    ResetPassword(cli::ResetPassword),
    /// Take, restore, download and upload a tenant's snapshots
    Snapshot(cli::Command<cli::SnapshotAction>),
    /// Copy the keys of a live Redis into a tenant
    Import(Box<cli::Single<cli::Import>>),
    /// Show whether the server is well, and how busy it is
    Status(cli::Single<cli::Status>),
    /// Watch the tenants' requests, hits and memory, live
    Top(cli::Single<cli::Top>),
    /// Print the tenants, their quotas and their tokens' hashes as a TOML file
    Export(cli::Single<cli::Export>),
    /// Make the tenants as such a file describes them: all, or none
    Apply(cli::Single<cli::Apply>),
    /// Put several servers behind a proxy that shards keys over them
    #[command(subcommand)]
    Fleet(Box<cli::Fleet>),
    /// Back up and restore the console's own state
    Backup(cli::Command<cli::BackupAction>),
    /// Update, restart and inspect a machine that runs Larder's image
    Appliance(cli::Appliance),
    /// Check the settings and this host, and say how to mend what is amiss
    Doctor(cli::Doctor),
    /// Print a script that lets a shell complete these commands
    Completions(cli::Completions),
    /// Print the manual page, or write one for each command
    Man(cli::Man),
    /// Put load on a server and measure it, or replay a trace
    Bench(Box<cli::Bench>),
    /// Run only the gateway, which does TLS handshakes and checks logins
    Gateway(RoleOptions),
    /// Run only the dataplane, which holds the cache and serves connections
    Dataplane(RoleOptions),
    /// Run only the console, which keeps tenants and tokens and serves the REST API
    Console(RoleOptions),
    /// Internal: write the drop-ins that give systemd's socket units their addresses
    #[command(hide = true)]
    SocketUnits(cli::SocketUnits),
}

fn main() -> ExitCode {
    // A write past the limit on a file's size then fails like one to a full disk.
    let _ = SigSet::from(Signal::SIGXFSZ).thread_block();
    match CommandLine::parse().command {
        Command::Up(options) => supervisor::run(&options).unwrap_or_else(fail),
        Command::Tenant(command) => finish(command.run()),
        Command::Token(command) => finish(command.run()),
        Command::Certificate(command) => finish(command.run()),
        Command::Password(command) => finish(command.run()),
        Command::ResetPassword(command) => finish(command.run()),
        Command::Snapshot(command) => finish(command.run()),
        Command::Import(command) => finish(command.run()),
        Command::Status(command) => finish(command.run()),
        Command::Top(command) => finish(command.run()),
        Command::Export(command) => finish(command.run()),
        Command::Apply(command) => finish(command.run()),
        Command::Fleet(fleet) => finish(fleet.run()),
        Command::Backup(command) => finish(command.run()),
        Command::Appliance(command) => finish(command.run()),
        Command::Doctor(doctor) => finish(doctor.run()),
        Command::Completions(completions) => finish(completions.run(CommandLine::command())),
        Command::Man(man) => finish(man.run(CommandLine::command())),
        Command::Bench(bench) => match bench.run() {
            Err(error) if error.is_usage() => {
                fail(error);
                ExitCode::from(2)
            }
            outcome => finish(outcome),
        },
        Command::SocketUnits(units) => finish(units.run()),
        Command::Gateway(options) => {
            finish(role::run(Role::Gateway, &options, larder_gateway::run))
        }
        Command::Dataplane(options) => {
            finish(role::run(Role::Dataplane, &options, |settings, folder, _| {
                larder_server::run(settings, folder)
            }))
        }
        Command::Console(options) => {
            finish(role::run(Role::Console, &options, larder_console::run))
        }
    }
}

fn finish(outcome: Result<(), impl Display>) -> ExitCode {
    outcome.map_or_else(fail, |()| ExitCode::SUCCESS)
}

/// Reports a failure in one line: in the log if this process keeps one.
fn fail(error: impl Display) -> ExitCode {
    let message = error.to_string();
    if tracing::enabled!(tracing::Level::ERROR) {
        tracing::error!("{message}");
    } else {
        // With standard error closed, the exit status is all that is left to say it.
        let _ = writeln!(std::io::stderr(), "larder: {}", Escaped(&message));
    }
    ExitCode::FAILURE
}
