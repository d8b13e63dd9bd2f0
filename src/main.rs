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

use clap::{Parser, Subcommand};
use larder_link::folder::Role;
use larder_link::logging::Escaped;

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
    /// Measure how the cache does
    #[command(subcommand)]
    Bench(Bench),
    /// Run only the gateway, which does TLS handshakes and checks logins
    Gateway(RoleOptions),
    /// Run only the dataplane, which holds the cache and serves connections
    Dataplane(RoleOptions),
    /// Run only the console, which keeps tenants and tokens and serves the REST API
    Console(RoleOptions),
}

#[derive(Subcommand)]
enum Bench {
    /// Run a trace of requests through the engine, and compare policies and sizes by their misses
    Replay(cli::Replay),
}

fn main() -> ExitCode {
    match CommandLine::parse().command {
        Command::Up(options) => supervisor::run(&options).unwrap_or_else(fail),
        Command::Tenant(command) => finish(command.run()),
        Command::Token(command) => finish(command.run()),
        Command::Certificate(command) => finish(command.run()),
        Command::Password(command) => finish(command.run()),
        Command::ResetPassword(command) => finish(command.run()),
        Command::Bench(Bench::Replay(replay)) => finish(replay.run()),
        Command::Gateway(options) => {
            finish(role::run(Role::Gateway, &options, larder_gateway::run))
        }
        Command::Dataplane(options) => {
            finish(role::run(Role::Dataplane, &options, larder_server::run))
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
