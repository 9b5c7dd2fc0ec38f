//! The command line.

mod check;
mod dev;
mod logging;
mod serve;
mod status;
mod table;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};

/// Runs WebAssembly components, and gives each invocation a PostgreSQL transaction.
#[derive(Parser)]
#[command(name = "txhost", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Serve the components in a config file
    Serve(ConfigFile),
    /// Check a config file, its components and its databases
    Check(ConfigFile),
    /// Build a guest, and serve it on a private PostgreSQL
    Dev(dev::Dev),
    /// Show each node's role, health and lag
    Status(ConfigFile),
}

#[derive(Args)]
struct ConfigFile {
    /// The config file
    #[arg(long = "config", short = 'c', value_name = "FILE", default_value = "txhost.toml")]
    path: PathBuf,
}

/// Runs the command in this process's arguments.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    logging::start();
    let runtime = tokio::runtime::Runtime::new().map_err(anyhow::Error::from);
    match runtime.and_then(|runtime| runtime.block_on(run(cli.command))) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

async fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Serve(config) => serve::run(&config.path).await,
        Command::Check(config) => check::run(&config.path).await,
        Command::Status(config) => status::run(&config.path).await,
        Command::Dev(dev) => dev.run().await,
    }
}
