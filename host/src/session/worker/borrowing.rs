//! Takes connections from the pool, and keeps track of what statements leave on them.

use std::time::Duration;

use super::Worker;
use crate::cluster::{Borrower, Lease, Position, Residue, Role};
use crate::session::command::{Origin, Then, Work};
use crate::session::sql::Effect;
use crate::session::{Error, Isolation, Reason};

impl Worker {
    pub(super) async fn borrow(&mut self) -> Result<Lease, Error> {
        let scope = &self.shared.scope;
        let leasing =
            Box::pin(self.database.lease(self.role, self.required_position(), &scope.holder));
        let lease =
            self.abort.run_until_cancelled(leasing).await.ok_or_else(Error::abandoned)?.map_err(
                |cause| {
                    tracing::warn!(database = %self.database.name, "{cause}");
                    self.no_connection()
                },
            )?;
        lease.link.message_limit.set(scope.grants.limits.max_result);
        self.lease_effect = Effect::Reads;
        Ok(lease)
    }

    fn no_connection(&self) -> Error {
        let message = format!(
            "no connection to the database {} could be had; the host's log has the cause",
            self.database.name
        );
        Error::new(Reason::NoConnection, message)
    }

    fn required_position(&self) -> Position {
        match self.role {
            Role::Master => Position::default(),
            Role::Replica => self.shared.scope.positions.required(&self.database.name),
        }
    }

    /// Leaves a replica that lacks what the invocation has committed since the session came to it.
    pub(super) async fn catch_up(&mut self, work: &Work) -> Result<(), Error> {
        let position = self.required_position();
        // A stream, or a transaction with one snapshot, was never meant to see later commits.
        let has_snapshot = matches!(work.origin, Origin::Host { .. })
            || (self.transaction.is_on_server()
                && self.options.isolation.is_some_and(|level| level != Isolation::ReadCommitted));
        let Some(lease) =
            self.lease.as_ref().filter(|_| position != Position::default() && !has_snapshot)
        else {
            return Ok(());
        };
        // Streams and session state cannot move to another node, so with those it waits.
        let can_move =
            self.cursors.is_empty() && self.queue.is_empty() && self.lease_effect < Effect::Names;
        let patience =
            if can_move { Duration::ZERO } else { self.database.settings.acquire_timeout };
        match self.abort.run_until_cancelled(self.database.reaches(lease, position, patience)).await
        {
            Some(true) => {}
            _ if can_move => self.roll_back(Then::Release).await,
            _ => {
                return Err(Error::new(
                    Reason::NoConnection,
                    "the replica has not yet replayed this invocation's own commit",
                ));
            }
        }
        Ok(())
    }

    pub(super) fn borrower(&self) -> Borrower {
        Borrower {
            component: self.shared.scope.grants.component.clone(),
            schema: self.schema.clone(),
        }
    }

    pub(super) fn note_effect(&mut self, effect: Effect) {
        self.lease_effect = self.lease_effect.max(effect);
        let borrower = self.borrower();
        if let Some(lease) = &mut self.lease {
            lease.residue = match &lease.residue {
                _ if self.database.in_test_transaction => Residue::Clean,
                Residue::Ruined => Residue::Ruined,
                _ if effect == Effect::PreparedStatements => Residue::Ruined,
                Residue::Clean if effect <= Effect::Writes => Residue::Inert(borrower),
                Residue::Inert(last) if effect <= Effect::Writes && *last == borrower => {
                    Residue::Inert(borrower)
                }
                _ => Residue::Dirty,
            };
        }
    }
}
