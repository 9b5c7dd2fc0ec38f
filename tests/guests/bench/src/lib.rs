//! The benchmark's guest, on the SDK's public API.

#[path = "../../../bench/workload.rs"]
mod workload;

use std::hash::{BuildHasher, RandomState};

use txhost_sdk::prelude::*;
use workload::{ACCOUNTS, BALANCE, HISTORY, ROWS, UPDATE};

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

async fn read_auto() -> Result<String> {
    db::session().configure().autocommit(true).await?;
    read().await
}

async fn write_queued() -> Result<String> {
    let account = account()?;
    db::session().queue(UPDATE, (account,)).await;
    db::session().queue(HISTORY, (account,)).await;
    balance(account).await
}

async fn rows(Path(count): Path<i32>) -> Result<Json<Vec<(i32, i32)>>> {
    Ok(Json(db::session().execute(ROWS, (count,)).await?.all()?))
}

async fn stream(Path(count): Path<i32>) -> Result<String> {
    let sql = "select n, md5(n::text) from (select generate_series(1, $1) n) numbers";
    let (mut stream, mut seen) = (db::session().stream(sql, (count,)).await?, 0);
    while let Some(batch) = stream.next_batch().await? {
        seen += batch.len();
    }
    Ok(seen.to_string())
}

async fn copy(Path(count): Path<i32>) -> Result<String> {
    let lines = (0..count).map(|n| format!("{n}\trow {n}\n"));
    Ok(db::session().copy_in("copy copied from stdin", lines).await?.to_string())
}

async fn spin() {
    while std::hint::black_box(true) {}
}

/// Differs between instances, although they start from one image.
async fn seed() -> String {
    RandomState::new().hash_one(0).to_string()
}

#[txhost_sdk::jobs]
fn jobs() -> Jobs {
    Jobs::new().on("write", async |()| write().await.map(drop))
}

#[txhost_sdk::main]
fn app() -> Router {
    Router::new()
        .route("/none", get(async || "ok"))
        .route("/read", get(read))
        .route("/read-auto", get(read_auto))
        .route("/write", get(write))
        .route("/write-queued", get(write_queued))
        .route("/rows/{count}", get(rows))
        .route("/stream/{count}", get(stream))
        .route("/copy/{count}", get(copy))
        .route("/spin", get(spin))
        .route("/seed", get(seed))
}
