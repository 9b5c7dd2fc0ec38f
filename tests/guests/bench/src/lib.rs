//! The benchmark's guest, on the SDK's public API.

#[path = "../../../bench/workload.rs"]
mod workload;

use txhost_sdk::prelude::*;
use workload::{ACCOUNTS, BALANCE, HISTORY, UPDATE};

fn account() -> Result<i32> {
    let random = getrandom::u32().map_err(|error| Error::internal(error.to_string()))?;
    Ok((random % ACCOUNTS.unsigned_abs()).cast_signed() + 1)
}

async fn balance(account: i32) -> Result<String> {
    Ok(db::session().execute(BALANCE, (account,)).await?.scalar_one::<i32>()?.to_string())
}

async fn read() -> Result<String> {
    balance(account()?).await
}

async fn write() -> Result<String> {
    let account = account()?;
    db::session().execute(UPDATE, (account,)).await?;
    db::session().execute(HISTORY, (account,)).await?;
    balance(account).await
}

#[txhost_sdk::main]
fn app() -> Router {
    Router::new()
        .route("/none", get(async || "ok"))
        .route("/read", get(read))
        .route("/write", get(write))
}
