//! Commits, rollbacks, and what becomes of the connection afterwards.

use std::time::{Duration, Instant};

use super::Worker;
use super::flight::{Flight, Purpose};
use super::pipeline::Ending;
use super::transaction::{Queue, Transaction};
use crate::cluster::Residue;
use crate::session::command::{Then, Work};
use crate::session::sql::Effect;
use crate::session::{Error, Escape, Reason};

/// A rollback that takes longer is left to the server, by closing the connection.
const ROLLBACK_TIMEOUT: Duration = Duration::from_secs(5);

impl Worker {
    /// Commits. On an error, the caller must roll back.
    pub(super) async fn commit(&mut self, then: Then) -> Result<(), Error> {
        self.abandon_copy(None);
        let had_begun = self.transaction.is_on_server();
        self.send(None, Ending::Commit(then)).await?;
        // Even a plain query can write, through a view.
        if had_begun && then == Then::Keep {
            self.note_escape();
        }
        if then == Then::Release && self.lease.is_some() {
            Box::pin(self.roll_back(then)).await;
        }
        Ok(())
    }

    /// Records that this session has, or may have, committed something.
    pub(super) fn note_escape(&self) {
        if !self.is_read_only() {
            let escape = if self.autocommits() { Escape::AutocommitWrite } else { Escape::Commit };
            self.shared.scope.effects.escaped(escape);
        }
    }

    /// The guest's own commit, which ends the transaction whether or not it succeeds.
    pub(super) async fn commit_early(&mut self) -> Result<(), Error> {
        let committed = Box::pin(self.commit(Then::Keep)).await;
        if let Err(error) = &committed {
            self.end_failed_commit(error).await;
        }
        committed
    }

    /// Rolls back. A lost queued write keeps the session failed until the guest itself rolls back.
    pub(super) async fn end_failed_commit(&mut self, error: &Error) {
        let cause = match &self.transaction {
            Transaction::Failed { cause, .. } => cause.clone(),
            _ => error.clone(),
        };
        let lost_write = cause.queued_sql.is_some() || !self.queue.is_empty();
        Box::pin(self.roll_back(Then::Keep)).await;
        if lost_write {
            self.transaction.fail_locally(&cause);
        }
    }

    /// Brings the session to where only a commit or a rollback is left.
    pub(super) async fn settle(&mut self) -> Result<(), Error> {
        self.abandon_copy(None);
        if let Some(id) = self.blocks.outermost() {
            Box::pin(self.undo_block(id)).await;
        }
        match &self.transaction {
            // The handler was told, and went on to report success.
            Transaction::Failed { cause, .. } if cause.reason != Reason::Abandoned => {
                Err(Error::new(
                    Reason::TransactionAborted,
                    format!("the transaction had already failed: {cause}"),
                ))
            }
            transaction => transaction.check(),
        }
    }

    pub(super) async fn check_constraints(&mut self) -> Result<(), Error> {
        self.send(Some(Work::host("SET CONSTRAINTS ALL IMMEDIATE", None)), Ending::StayOpen)
            .await
            .map(drop)
    }

    /// Cannot fail: where the server does not confirm it, the connection is closed.
    pub(super) async fn roll_back(&mut self, mut then: Then) {
        self.queue = Queue::default();
        self.copy = None;
        if self.database.in_test_transaction && then == Then::Discard {
            then = Then::Release;
        }
        let mut clean = false;
        if let (Some(lease), Some(script)) = (&self.lease, self.rollback_script(then)) {
            let mut flight = Flight::default();
            flight.push_script(
                if self.transaction.is_on_server() { Purpose::Rollback } else { Purpose::Reset },
                script,
            );
            let (room, started) = (self.shared.scope.budgets.results.open(), Instant::now());
            let landing = Box::pin(flight.fly(
                lease,
                room,
                tokio::time::sleep(ROLLBACK_TIMEOUT),
                Duration::ZERO,
            ))
            .await;
            self.chronicle(&flight, &landing, started);
            clean = landing.clean;
            if landing.fault.is_some() {
                then = Then::Discard;
            }
        }
        self.transaction_ended(then, clean);
    }

    /// `clean` says that a reset ran with the ending and succeeded.
    pub(super) fn transaction_ended(&mut self, then: Then, clean: bool) {
        self.transaction = Transaction::Idle;
        self.cursors.clear();
        self.blocks.mark_unsent();
        self.held_effect = self.lease_effect;
        let pooler = self.database.settings.pooler;
        if then == Then::Keep
            && !pooler
            && self.lease.as_ref().is_some_and(|lease| !lease.client().is_closed())
        {
            return;
        }
        let was_reset = self.resets(Then::Release);
        self.held_effect = Effect::Reads;
        let Some(mut lease) = self.lease.take().filter(|_| then != Then::Discard) else {
            return;
        };
        lease.residue = match &lease.residue {
            Residue::Ruined => Residue::Ruined,
            _ if was_reset && !clean => Residue::Ruined,
            Residue::Inert(borrower) if !was_reset && !pooler => Residue::Inert(borrower.clone()),
            _ => Residue::Clean,
        };
        if self.lease_effect >= Effect::Names {
            lease.forget_statements();
        }
        lease.release();
    }
}
