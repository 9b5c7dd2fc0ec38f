//! The benchmark's baseline: axum, tokio-postgres and deadpool, written by hand.
//!
//! Usage: `baseline ADDRESS DATABASE_URL`.

mod workload;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use axum::serve::ListenerExt;
use deadpool_postgres::{Manager, Pool};
use workload::{ACCOUNTS, BALANCE, HISTORY, UPDATE};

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
        .route("/write", get(write));
    let listener =
        tokio::net::TcpListener::bind(address).await?.tap_io(|socket| _ = socket.set_nodelay(true));
    Ok(axum::serve(listener, router.with_state(pool)).await?)
}
