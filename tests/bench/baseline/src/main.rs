//! The benchmark's baseline: axum, tokio-postgres and deadpool, written by hand.
//!
//! Usage: `baseline ADDRESS DATABASE_URL`.

#[path = "../../workload.rs"]
mod workload;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::get;
use axum::serve::ListenerExt;
use axum::{Json, Router};
use deadpool_postgres::{Manager, Pool};
use tokio_postgres::types::ToSql;
use workload::{ACCOUNTS, BALANCE, HISTORY, ROWS, UPDATE};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

struct Failed;

impl<E: std::error::Error> From<E> for Failed {
    fn from(_: E) -> Self {
        Self
    }
}

impl axum::response::IntoResponse for Failed {
    fn into_response(self) -> axum::response::Response {
        StatusCode::INTERNAL_SERVER_ERROR.into_response()
    }
}

fn account() -> i32 {
    rand::random_range(1..=ACCOUNTS)
}

async fn read(State(pool): State<Pool>) -> Result<String, Failed> {
    let mut client = pool.get().await?;
    let transaction = client.transaction().await?;
    let row =
        transaction.query_one(&transaction.prepare_cached(BALANCE).await?, &[&account()]).await?;
    transaction.commit().await?;
    Ok(row.get::<_, i32>(0).to_string())
}

async fn write(State(pool): State<Pool>) -> Result<String, Failed> {
    let (mut client, account) = (pool.get().await?, account());
    let transaction = client.transaction().await?;
    transaction.execute(&transaction.prepare_cached(UPDATE).await?, &[&account]).await?;
    transaction.execute(&transaction.prepare_cached(HISTORY).await?, &[&account]).await?;
    let row =
        transaction.query_one(&transaction.prepare_cached(BALANCE).await?, &[&account]).await?;
    transaction.commit().await?;
    Ok(row.get::<_, i32>(0).to_string())
}

/// Tuned by hand: no transaction.
async fn read_auto(State(pool): State<Pool>) -> Result<String, Failed> {
    let client = pool.get().await?;
    Ok(client
        .query_one(&client.prepare_cached(BALANCE).await?, &[&account()])
        .await?
        .get::<_, i32>(0)
        .to_string())
}

/// Tuned by hand: everything in one round trip, COMMIT too.
async fn write_queued(State(pool): State<Pool>) -> Result<String, Failed> {
    let (client, account) = (pool.get().await?, account());
    let params: &[&(dyn ToSql + Sync)] = &[&account];
    let (update, history) =
        (client.prepare_cached(UPDATE).await?, client.prepare_cached(HISTORY).await?);
    let balance = client.prepare_cached(BALANCE).await?;
    let (.., row, ()) = futures_util::future::try_join5(
        client.batch_execute("BEGIN"),
        client.execute(&update, params),
        client.execute(&history, params),
        client.query_one(&balance, params),
        client.batch_execute("COMMIT"),
    )
    .await?;
    Ok(row.get::<_, i32>(0).to_string())
}

async fn rows(
    State(pool): State<Pool>,
    Path(count): Path<i32>,
) -> Result<Json<Vec<(i32, i32)>>, Failed> {
    let mut client = pool.get().await?;
    let transaction = client.transaction().await?;
    let rows = transaction.query(&transaction.prepare_cached(ROWS).await?, &[&count]).await?;
    transaction.commit().await?;
    Ok(Json(rows.iter().map(|row| (row.get(0), row.get(1))).collect()))
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let [_, address, url] = &std::env::args().collect::<Vec<_>>()[..] else {
        anyhow::bail!("usage: baseline ADDRESS DATABASE_URL");
    };
    let pool =
        Pool::builder(Manager::new(url.parse()?, tokio_postgres::NoTls)).max_size(16).build()?;
    let router = Router::new()
        .route("/none", get(async || "ok"))
        .route("/read", get(read))
        .route("/read-auto", get(read_auto))
        .route("/write", get(write))
        .route("/write-queued", get(write_queued))
        .route("/rows/{count}", get(rows));
    let listener = tokio::net::TcpListener::bind(address).await?;
    println!("listening on http://{}", listener.local_addr()?);
    let listener = listener.tap_io(|socket| _ = socket.set_nodelay(true));
    Ok(axum::serve(listener, router.with_state(pool)).await?)
}
