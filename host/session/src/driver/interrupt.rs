//! Stops a batch that nobody waits for any more.
//!
//! A cancel that reaches COMMIT while it waits for a synchronous standby lets the commit succeed
//! unreplicated. So no cancel is sent once only the COMMIT of a write is left. A cancel for a
//! statement ahead of the COMMIT can still arrive late, and the rules then call the commit unknown.
//!
//! A batch can also follow an earlier borrower's unawaited COMMIT, which its cancel must not meet.
//! The server answers the two together, so a second connection asks how far the server has got.

use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

use futures_util::future::poll_immediate;
use tokio::time::{Instant, timeout};
use txhost_pg::cluster::Canceller;
use txhost_pg::wire::{Exchange, RowsDropped};

use crate::handle::Shared;
use crate::rules::Batch;

/// Most statements end within this, and then need no cancel, which costs the connection.
const GRACE: Duration = Duration::from_millis(20);
/// A cancel that overtakes its statement is ignored, so one cancel is not always enough.
const MAX_CANCELS: usize = 4;
const CANCEL_INTERVAL: Duration = Duration::from_millis(250);
/// If the server cannot be asked about an unawaited COMMIT, the COMMIT counts as over after this.
const UNAWAITED_COMMIT_TIME: Duration = Duration::from_secs(1);
/// A clean-up that takes longer is cut short.
const CLEAN_UP_TIMEOUT: Duration = Duration::from_secs(5);

/// Runs the exchange to its end, or as far as it is worth waiting. True if a cancel was sent.
pub(super) async fn run_exchange(
    exchange: &mut Exchange<'_>,
    batch: &Batch,
    session: &Shared,
    canceller: &Canceller,
    commit_timeout: Duration,
) -> bool {
    let has_ended = if batch.is_clean_up {
        timeout(CLEAN_UP_TIMEOUT, exchange.run()).await.is_ok()
    } else {
        let running = poll_fn(|cx| match exchange.poll_run(cx) {
            Poll::Ready(()) => Poll::Ready(true),
            // Rows past the limit are not worth reading, unless a COMMIT follows them at once.
            _ if exchange.replies().unread == Some(RowsDropped::TooLarge)
                && !batch.shows_progress() =>
            {
                Poll::Ready(false)
            }
            _ => session.inbox.lock().poll_aborted(cx).map(|()| false),
        });
        running.await
    };
    !has_ended && Box::pin(interrupt(exchange, batch, canceller, commit_timeout)).await
}

async fn interrupt(
    exchange: &mut Exchange<'_>,
    batch: &Batch,
    canceller: &Canceller,
    commit_timeout: Duration,
) -> bool {
    exchange.stop();
    let mut cancelled = false;
    for attempt in 0..=MAX_CANCELS {
        if timeout(if cancelled { CANCEL_INTERVAL } else { GRACE }, exchange.run()).await.is_ok() {
            return cancelled;
        }
        if !cancelled && !outwait_earlier_commit(exchange, canceller, commit_timeout).await {
            return false;
        }
        if batch.is_committing(exchange.replies()) {
            break;
        }
        cancelled = true;
        if attempt < MAX_CANCELS { canceller.cancel().await } else { canceller.terminate().await }
    }
    let _ = timeout(
        if batch.commit.is_some() { commit_timeout } else { CANCEL_INTERVAL },
        exchange.run(),
    )
    .await;
    cancelled
}

/// Waits until a cancel could meet only this batch. False if no cancel is to be sent, as the batch
/// has ended or the earlier COMMIT has outlasted `commit_timeout`.
async fn outwait_earlier_commit(
    exchange: &mut Exchange<'_>,
    canceller: &Canceller,
    commit_timeout: Duration,
) -> bool {
    let started = Instant::now();
    while exchange.follows_unanswered_commit() {
        match canceller.is_past_unawaited_commit().await {
            Some(true) => break,
            None if started.elapsed() >= UNAWAITED_COMMIT_TIME => break,
            Some(false) if started.elapsed() >= commit_timeout => return false,
            _ if timeout(CANCEL_INTERVAL, exchange.run()).await.is_ok() => return false,
            _ => {}
        }
    }
    // The batch may have ended, or reached its own COMMIT, while the server was being asked.
    poll_immediate(exchange.run()).await.is_none()
}

/// Cancels the statement of a connection that has broken, unless the server is still at an earlier
/// borrower's COMMIT.
pub(super) async fn cancel_orphan(canceller: &Canceller, follows_unanswered_commit: bool) {
    if !follows_unanswered_commit || canceller.is_past_unawaited_commit().await != Some(false) {
        canceller.cancel().await;
    }
}
