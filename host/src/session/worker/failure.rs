//! What a failed round trip means for the transaction, the connection and the guest.

use tokio_postgres::error::{DbError, Severity, SqlState};

use super::Worker;
use super::flight::{Fault, Flight, Purpose, Step};
use super::transaction::{Damage, Transaction};
use crate::cluster::{Residue, describe};
use crate::session::command::{Author, Origin, Work};
use crate::session::sql::Effect;
use crate::session::{Error, Reason};

pub(super) struct Failure {
    pub error: Error,
    pub remedy: Remedy,
}

/// What would let the same statements succeed, had nothing come before them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Remedy {
    None,
    AnotherConnection,
    FreshPlan,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error, remedy: Remedy::None }
    }
}

impl Worker {
    /// Handles the fault that stopped `flight` after `done` steps.
    pub(super) async fn fail(
        &mut self,
        fault: Fault,
        flight: &Flight<'_>,
        done: usize,
        wrote_earlier: bool,
    ) -> Failure {
        let step = flight.steps.get(done);
        let work = step.and_then(Step::work);
        let (mut failure, damage) = match &fault {
            Fault::Driver(error)
                if let Some(error) = refusal(error)
                    && !step.is_some_and(|step| step.is(Purpose::Reset)) =>
            {
                (self.refused(error, step), Damage::Aborted)
            }
            Fault::ResultTooLarge => {
                let survived = self.interrupt().await && !flight.ends_with_commit();
                let error = self.shared.scope.over_limit(Reason::ResultTooLarge);
                (error.into(), if survived { Damage::Aborted } else { Damage::Lost })
            }
            Fault::Interrupted => {
                self.interrupt().await;
                let error = if self.leaves_doubt(flight, wrote_earlier) {
                    commit_unknown()
                } else {
                    Error::abandoned()
                };
                (error.into(), Damage::Lost)
            }
            Fault::Driver(_) | Fault::NotSent => {
                (self.lost(&fault, flight, done, wrote_earlier).await, Damage::Lost)
            }
        };
        if failure.error.reason == Reason::CommitUnknown {
            self.note_escape();
        }
        if let Some(Work { origin: Origin::Queued, sql, .. }) = work {
            failure.error = failure.error.in_queued(sql);
        }
        let began =
            self.transaction.is_on_server() || step.is_some_and(|step| step.is(Purpose::Begin));
        match damage {
            Damage::Aborted if !began => self.transaction.fail_locally(&failure.error),
            _ => self.transaction.fail(&failure.error, damage),
        }
        if damage == Damage::Lost {
            self.lease = None;
        } else if flight.ends_with_commit() && self.database.settings.pooler {
            // The clean-up behind the COMMIT did not run, and the server has gone to someone else.
            self.ruin_connection();
        }
        failure
    }

    /// The server answered with an error, and the connection lives.
    fn refused(&mut self, error: &DbError, step: Option<&Step<'_>>) -> Failure {
        if self.abort.is_cancelled() && *error.code() == SqlState::QUERY_CANCELED {
            self.ruin_connection();
            return Error::abandoned().into();
        }
        let is_own = step.and_then(Step::work).is_some_and(|work| work.author != Author::Guest);
        if is_own && matches!(error.code().code(), "3F000" | "42P01" | "42883" | "42501") {
            let component = &self.shared.scope.grants.component;
            let message = format!(
                "txhost's tables are missing, or closed to this role; run `txhost migrate {component}`"
            );
            return Error::new(Reason::NotMigrated, message).into();
        }
        match (step, &self.schema) {
            (Some(Step::Script(Purpose::Begin, _)), Some(schema))
                if *error.code() == SqlState::INVALID_SCHEMA_NAME =>
            {
                return Error::new(
                    Reason::SchemaNotFound,
                    format!("the schema {schema} does not exist; create it first"),
                )
                .into();
            }
            (Some(Step::Run { was_cached: true, .. }), _) if is_stale_plan(error) => {
                if let Some(lease) = &mut self.lease {
                    lease.node.forget_plans();
                    lease.forget_statements();
                }
                return Failure { error: Error::stale_plan(error), remedy: Remedy::FreshPlan };
            }
            _ => {}
        }
        let offset = match step.and_then(Step::work) {
            Some(Work { origin: Origin::Declare { prefix }, .. }) => *prefix,
            _ => 0,
        };
        Error::from_server(error, offset).into()
    }

    async fn lost(
        &mut self,
        fault: &Fault,
        flight: &Flight<'_>,
        done: usize,
        wrote_earlier: bool,
    ) -> Failure {
        let oversized =
            self.lease.as_ref().is_some_and(|lease| lease.link.message_limit.exceeded());
        let never_ran = match fault {
            Fault::Driver(error) => {
                tracing::warn!(database = %self.database.name, "a connection was lost: {}", describe(error));
                // The server's last words, in answer to a step before any that commits.
                error.as_db_error().is_some()
                    && refusal(error).is_none()
                    && !flight.is_bare
                    && done + 1 < flight.steps.len()
            }
            _ => true,
        };
        // The server notices a broken socket only when it next writes to it.
        if matches!(fault, Fault::Driver(error) if error.as_db_error().is_none())
            && let Some(lease) = self.lease.as_ref().filter(|_| !flight.ends_with_commit())
        {
            lease.cancel().await;
        }
        if !never_ran && self.leaves_doubt(flight, wrote_earlier) {
            return commit_unknown().into();
        }
        if oversized {
            return self.shared.scope.over_limit(Reason::ResultTooLarge).into();
        }
        let stateless = self.held_effect <= Effect::Writes;
        let unanswered = done == 0 && matches!(self.transaction, Transaction::Idle);
        Failure {
            error: Error::new(
                Reason::ConnectionLost,
                "the connection was lost, and its transaction with it",
            ),
            remedy: if unanswered && stateless { Remedy::AnotherConnection } else { Remedy::None },
        }
    }

    /// Whether something may have been committed, if the flight's answer never comes.
    fn leaves_doubt(&self, flight: &Flight<'_>, wrote_earlier: bool) -> bool {
        // A query can write through a view, so only a read-only transaction is free of doubt.
        let ends_earlier_work = flight.ends_with_commit() && !self.autocommits();
        !self.is_read_only() && (ends_earlier_work || flight.commits_writes(wrote_earlier))
    }

    /// Stops the running query. The connection serves nobody else afterwards.
    async fn interrupt(&mut self) -> bool {
        self.ruin_connection();
        match &self.lease {
            Some(lease) => lease.interrupt().await,
            None => false,
        }
    }

    pub(super) fn ruin_connection(&mut self) {
        if let Some(lease) = self.lease.as_mut().filter(|_| !self.database.in_test_transaction) {
            lease.residue = Residue::Ruined;
        }
    }
}

fn commit_unknown() -> Error {
    Error::new(
        Reason::CommitUnknown,
        "COMMIT was sent and never answered, so it may or may not have taken effect",
    )
}

/// The server's error, unless it is the kind that ends the connection.
fn refusal(error: &tokio_postgres::Error) -> Option<&DbError> {
    error
        .as_db_error()
        .filter(|error| !matches!(error.parsed_severity(), Some(Severity::Fatal | Severity::Panic)))
}

/// Whether a statement that once prepared now fails because the schema has changed under it.
fn is_stale_plan(error: &DbError) -> bool {
    // Inside a function, the same codes are the function's own faults.
    error.where_().is_none()
        && match error.code().code() {
            "0A000" => error.routine() == Some("RevalidateCachedQuery"),
            "42804" | "42883" | "42846" | "26000" => true,
            "42704" | "XX000" => error.file().is_some_and(|file| {
                matches!(file, "lsyscache.c" | "typcache.c" | "parse_type.c" | "format_type.c")
            }),
            _ => false,
        }
}
