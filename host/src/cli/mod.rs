//! The command line.

mod check;
mod config_file;
mod dev;
mod jobs;
mod logging;
mod plan;
mod project;
mod psql;
mod release;
mod safeguards;
mod serve;
mod status;
mod table;
mod test_server;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use self::config_file::ConfigFile;
use self::logging::LogProfile;
use crate::config::LogFormat;

/// Runs WebAssembly components, and gives each invocation a PostgreSQL transaction.
#[derive(Parser)]
#[command(
    name = "txhost",
    version,
    after_help = "Start with:\n  txhost new shop\n  cd shop\n  txhost dev"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Make a guest project with a handler, a migration and a test
    #[command(after_help = "Example:\n  txhost new shop --lang python")]
    New(project::New),
    /// Build a guest, serve it on a private PostgreSQL, and rebuild it on each change
    #[command(after_help = "Example:\n  txhost dev shop --replicas 1")]
    Dev(dev::Dev),
    /// Open psql on the database of a running `txhost dev`
    #[command(after_help = "Example:\n  txhost psql -- -c 'table notes'")]
    Psql(psql::Psql),
    /// Build a guest into DIR/.txhost/app.wasm
    #[command(after_help = "Example:\n  txhost build shop")]
    Build(project::Build),
    /// Build a guest, and run it for the test helpers of the SDKs, which start this themselves
    #[command(
        after_help = "It prints its address and token as JSON, and ends when its input does.\n\nExample:\n  txhost test-server shop"
    )]
    TestServer(test_server::TestServer),
    /// Serve the components in a config file
    #[command(
        after_help = "SIGHUP reloads the config, and SIGTERM stops gracefully.\n\nExample:\n  txhost serve --config /etc/txhost/txhost.toml"
    )]
    Serve(ConfigFile),
    /// Check a config file, its components and its databases
    #[command(after_help = "Example:\n  txhost check --config staging.toml")]
    Check(ConfigFile),
    /// Create or upgrade txhost's own tables, then apply migrations
    #[command(
        after_help = "Example:\n  TXHOST_OWNER_URL=postgres://owner@db/shop txhost migrate shop --migrations migrations"
    )]
    Migrate(release::Migrate),
    /// Send code and migrations to every host, in one transaction
    #[command(
        after_help = "Example:\n  TXHOST_OWNER_URL=postgres://owner@db/shop txhost deploy shop .txhost/app.wasm --migrations migrations --strict"
    )]
    Deploy(release::Deploy),
    /// Go back to the previous version of the code; the schema stays
    #[command(
        after_help = "Example:\n  TXHOST_OWNER_URL=postgres://owner@db/shop txhost rollback shop"
    )]
    Rollback(plan::Target),
    /// Show the nodes, the deployed versions and the job queues
    #[command(after_help = "Example:\n  txhost status --json")]
    Status(status::Status),
    /// Run one job here and now, outside the queue
    #[command(after_help = "Example:\n  txhost run orders send-receipt 42")]
    Run(jobs::Run),
    /// List, retry and discard queued jobs
    #[command(
        subcommand,
        after_help = "Example:\n  txhost jobs list orders --state dead\n  txhost jobs retry orders --all"
    )]
    Jobs(jobs::Jobs),
    /// Print a script that completes these commands in a shell
    #[command(
        after_help = "Example:\n  txhost completions bash > ~/.local/share/bash-completion/completions/txhost"
    )]
    Completions { shell: clap_complete::Shell },
}

/// Runs the command in this process's arguments.
pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    // `serve` and `dev` start their loggers once they have read the config.
    match command {
        Command::Serve(_) | Command::Dev(_) => {}
        Command::TestServer(_) => logging::start(LogFormat::Text, LogProfile::Testing),
        _ => logging::start(LogFormat::Text, LogProfile::Command),
    }
    let outcome = tokio::runtime::Runtime::new().map_err(anyhow::Error::from).and_then(|runtime| {
        let outcome = runtime.block_on(run(command));
        // A build or a compilation that is still running must not hold up the exit.
        runtime.shutdown_background();
        outcome
    });
    logging::finish();
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

async fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::New(new) => new.run(),
        Command::Dev(dev) => dev.run().await,
        Command::Psql(psql) => psql.run(),
        Command::Build(build) => build.run(),
        Command::TestServer(server) => server.run().await,
        Command::Serve(config) => serve::run(&config.path).await,
        Command::Check(config) => check::run(&config.path).await,
        Command::Migrate(migrate) => migrate.run().await,
        Command::Deploy(deploy) => deploy.run().await,
        Command::Rollback(target) => target.roll_back().await,
        Command::Status(status) => status.run().await,
        Command::Run(job) => job.run().await,
        Command::Jobs(jobs) => jobs.run().await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "txhost", &mut script);
            Ok(std::io::stdout().write_all(&script)?)
        }
    }
}
