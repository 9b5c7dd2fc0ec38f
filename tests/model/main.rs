//! Usage: `model TXHOST SCRIPTS SEED [SHOWN]`.
//!
//! With `SHOWN` it goes on after a failure, and shows that many for each world.

use txhost_tests::model::{Plan, run};

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let arguments: Vec<_> = std::env::args().collect();
    let [_, program, scripts, seed, shown @ ..] = &arguments[..] else {
        anyhow::bail!("usage: model TXHOST SCRIPTS SEED [SHOWN]");
    };
    let keep_going = shown.first().map(|shown| shown.parse()).transpose()?;
    let plan = Plan { scripts: scripts.parse()?, seed: seed.parse()?, keep_going };
    let failures = run(&std::path::absolute(program)?, plan).await;
    anyhow::ensure!(failures == 0, "the model test failed");
    println!("every script kept to the rules");
    Ok(())
}
