//! `txhost test-server`.

use std::net::Ipv4Addr;
use std::path::PathBuf;

use anyhow::Result;
use tokio::net::TcpListener;
use tokio::task::LocalSet;

use super::serve::stop_signal;
use crate::testing::{TestApp, remote};

#[derive(clap::Args)]
pub(super) struct TestServer {
    /// The guest's folder, with its txhost.toml and migrations
    #[arg(value_name = "DIR", default_value = ".")]
    folder: PathBuf,
    /// The component that DIR builds, if the config has several
    #[arg(long, value_name = "NAME")]
    component: Option<String>,
    /// A component that is already built, in place of building DIR
    #[arg(long, value_name = "FILE")]
    wasm: Option<PathBuf>,
}

impl TestServer {
    pub async fn run(self) -> Result<()> {
        let stop = stop_signal()?;
        let mut builder = TestApp::builder(self.folder);
        crate::config::read_dotenv(&builder.config_file())?;
        if let Some(name) = &self.component {
            builder = builder.component(name);
        }
        if let Some(file) = self.wasm {
            builder = builder.wasm(file);
        }
        let serving = async {
            // A mistake in the project shows now, and not in each test.
            drop(builder.clone().shared().await?);
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
            let token = format!("{:032x}", rand::random::<u128>());
            println!(
                "{}",
                serde_json::json!({ "address": listener.local_addr()?, "token": token })
            );
            remote::serve(listener, builder, &token).await
        };
        let (tasks, mut input, mut nowhere) =
            (LocalSet::new(), tokio::io::stdin(), tokio::io::sink());
        tokio::select! {
            outcome = tasks.run_until(serving) => outcome,
            // Stdin closes when the tests' process ends, however it ends.
            _ = tokio::io::copy(&mut input, &mut nowhere) => Ok(()),
            () = stop => Ok(()),
        }
    }
}
