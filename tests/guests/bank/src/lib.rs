//! The torture run's guest. It has no retry code, and no table of its own refuses a double.

use serde::Deserialize;
use txhost_sdk::prelude::*;

const RECEIPT: Job<i64> = Job::new("receipt");

#[derive(Deserialize)]
struct Transfer {
    id: i64,
    payer: i64,
    payee: i64,
    amount: i64,
}

async fn transfer(headers: HeaderMap, Json(transfer): Json<Transfer>) -> Result<StatusCode> {
    let (Transfer { id, payer, payee, amount }, session) = (transfer, db::session());
    if id % 2 == 0 {
        session.configure().isolation(db::Isolation::Serializable).await?;
    }
    session
        .queue("insert into transfers values ($1, $2, $3, $4)", (id, payer, payee, amount))
        .await;
    session.enqueue(RECEIPT, &id).await?;
    let change = "update accounts set balance = balance + $2 where id = $1 returning balance";
    let left: i64 = session.execute(change, (payer, -amount)).await?.scalar_one()?;
    assert!(!headers.contains_key("x-trap"), "the client asked for a trap");
    if left < 0 {
        return Err(Error::new(StatusCode::PAYMENT_REQUIRED, "not enough money"));
    }
    session.execute(change, (payee, amount)).await?;
    Ok(StatusCode::CREATED)
}

async fn receipt(transfer: i64) -> Result {
    db::session().execute("insert into receipts values ($1)", (transfer,)).await?;
    let is_first = txhost_sdk::job::current().is_some_and(|attempt| attempt.number == 1);
    assert!(!(is_first && transfer % 200 == 0), "some jobs trap at first");
    Ok(())
}

#[txhost_sdk::main]
fn app() -> Router {
    Router::new().route("/transfers", post(transfer))
}

#[txhost_sdk::jobs]
fn jobs() -> Jobs {
    Jobs::new().on(RECEIPT, receipt)
}
