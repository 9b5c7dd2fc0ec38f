//! Turns a batch of statements into as few round trips as the statement cache allows.

use std::time::Instant;

use tokio_postgres::Statement;
use tokio_postgres::types::Type;

use super::Worker;
use super::failure::{Failure, Remedy};
use super::flight::{Flight, Landing, Purpose, Step};
use super::own::{RESTORE_ROLE, SUSPEND_ROLE};
use super::scripts::RESET;
use super::transaction::{Damage, Transaction};
use crate::cluster::{Position, Residue, Role, StatementKey};
use crate::session::codec::encode_params;
use crate::session::command::{Origin, Then, Work};
use crate::session::sql::{self, Effect, quote_identifier};
use crate::session::{Column, Error, Reason, Rows};

/// What follows a batch.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ending {
    StayOpen,
    Commit(Then),
}

/// The outcome of a batch's last statement.
#[derive(Default)]
pub(super) struct Executed {
    pub rows: Rows,
    pub statement: Option<Statement>,
}

impl Worker {
    /// Sends the queued writes and then `work`.
    pub(super) async fn execute(&mut self, work: Option<Work>) -> Result<Executed, Error> {
        let ending = if self.autocommits() { Ending::Commit(Then::Keep) } else { Ending::StayOpen };
        let sent = self.send(work, ending).await;
        self.end_autocommit_on_error(sent).await
    }

    /// Under autocommit, a failed statement takes only itself down.
    pub(super) async fn end_autocommit_on_error<T>(
        &mut self,
        outcome: Result<T, Error>,
    ) -> Result<T, Error> {
        if let Err(error) = &outcome
            && self.autocommits()
            && self.copy.is_none()
        {
            self.end_failed_commit(error).await;
        }
        outcome
    }

    /// `execute`, with the ending given.
    pub(super) async fn send(
        &mut self,
        work: Option<Work>,
        ending: Ending,
    ) -> Result<Executed, Error> {
        if self.copy.is_some() {
            return Err(Error::new(
                Reason::CopyInProgress,
                "the session is busy with a COPY; finish that first",
            ));
        }
        self.transaction.check()?;
        if let (Role::Replica, Some(work)) = (self.role, &work) {
            Box::pin(self.catch_up(work)).await?;
        }
        let mut batch =
            self.queue.take().inspect_err(|refusal| self.transaction.fail_locally(refusal))?;
        batch.extend(work);
        if batch.is_empty() && (ending == Ending::StayOpen || !self.transaction.is_on_server()) {
            return Ok(Executed::default());
        }
        // Only a transaction that this very batch began can be begun again unnoticed.
        let can_restart = !self.transaction.is_on_server();
        let mut spare_connections = self.database.settings.pool_size;
        let mut spare_plans = 1_usize;
        loop {
            let Failure { error, remedy } = match Box::pin(self.attempt(&batch, ending)).await {
                Ok(executed) => return Ok(executed),
                Err(failure) => failure,
            };
            let spare = match remedy {
                Remedy::AnotherConnection if can_restart => &mut spare_connections,
                Remedy::FreshPlan if can_restart => &mut spare_plans,
                _ => &mut 0,
            };
            if *spare == 0 {
                return Err(self.give_up(error, &batch));
            }
            *spare -= 1;
            Box::pin(self.roll_back(Then::Keep)).await;
        }
    }

    /// Makes sure that queued writes cannot be lost without failing the transaction.
    fn give_up(&mut self, mut error: Error, batch: &[Work]) -> Error {
        if let Some(first @ Work { origin: Origin::Queued, .. }) = batch.first()
            && error.reason == Reason::NoConnection
        {
            error = error.in_queued(&first.sql);
            self.transaction.fail_locally(&error);
        }
        error
    }

    async fn attempt(&mut self, batch: &[Work], ending: Ending) -> Result<Executed, Failure> {
        let mut flight = self.open_flight(batch, ending).await?;
        let mut last_statement = None;
        let mut refusal = None;
        for work in batch {
            self.note_effect(work.effect);
            let suspends_role = !flight.is_bare && self.must_suspend_role(work);
            if suspends_role {
                flight.push_script(Purpose::Other, SUSPEND_ROLE.into());
            }
            match self.push_work(&mut flight, work).await? {
                Ok(statement) => last_statement = Some(statement),
                Err(error) if matches!(work.origin, Origin::Queued) => {
                    let error = error.in_queued(&work.sql);
                    self.transaction.fail_locally(&error);
                    return Err(error.into());
                }
                // It never reaches the server, so the transaction goes on without it.
                Err(error) => refusal = Some(error),
            }
            if suspends_role {
                flight.push_script(Purpose::Other, RESTORE_ROLE.into());
            }
        }
        let needs_position = ending != Ending::StayOpen && self.needs_position(batch);
        if let (Ending::Commit(then), false) = (ending, flight.is_bare) {
            self.push_commit(&mut flight, then, needs_position);
        }
        let Landing { mut rows, clean, truncated, position, .. } = self.land(flight).await?;
        if needs_position {
            self.shared
                .scope
                .positions
                .committed(&self.database.name, position.unwrap_or(Position::UNKNOWN));
        }
        if let Ending::Commit(then) = ending {
            self.transaction_ended(then, clean);
        }
        if truncated {
            refusal = Some(self.shared.scope.over_limit(Reason::ResultTooLarge));
        }
        if let Some(error) = refusal {
            return Err(error.into());
        }
        let statement = last_statement
            .filter(|_| batch.last().is_some_and(|work| !matches!(work.origin, Origin::Queued)));
        let columns = statement.iter().flat_map(Statement::columns);
        rows.columns = columns
            .map(|column| Column {
                name: column.name().into(),
                type_name: column.type_().name().into(),
            })
            .collect();
        Ok(Executed { rows, statement })
    }

    /// Whether committing `batch` makes a write that some replica may lack.
    fn needs_position(&self, batch: &[Work]) -> bool {
        (self.transaction.wrote() || batch.iter().any(|work| work.effect.may_write()))
            && !self.is_read_only()
            && self.database.has_replicas()
    }

    /// Takes a connection if need be, and starts a flight with whatever must precede a statement.
    async fn open_flight<'a>(
        &mut self,
        batch: &[Work],
        ending: Ending,
    ) -> Result<Flight<'a>, Error> {
        let mut flight = Flight::default();
        if !self.transaction.is_on_server() {
            let identity = self.identity();
            self.schema = identity.schema.clone();
            if self.lease.is_none() {
                let mut lease = self.borrow().await?;
                // A statement that is not plain may read what plain ones leave, as `lastval` does.
                let plain = batch.iter().all(|work| work.effect <= Effect::Writes);
                if matches!(&lease.residue, Residue::Inert(last) if *last != self.borrower() || !plain)
                {
                    flight.push_script(Purpose::Reset, RESET.into());
                    lease.residue = Residue::Clean;
                }
                self.lease = Some(lease);
            }
            let alone = matches!(batch, [Work { origin: Origin::Call, param_sets, .. }] if param_sets.len() == 1);
            flight.is_bare = alone
                && ending != Ending::StayOpen
                && self.needs_no_begin(&identity)
                && !self.needs_position(batch);
            if !flight.is_bare {
                self.push_begin(&mut flight, identity);
            }
        }
        if let Some(script) = self.blocks.unsent_script().filter(|_| !batch.is_empty()) {
            flight.push_script(Purpose::Savepoints, script);
        }
        Ok(flight)
    }

    /// Adds the runs of `work`, preparing it first if it must. The inner error is a bad parameter.
    async fn push_work<'a>(
        &mut self,
        flight: &mut Flight<'a>,
        work: &'a Work,
    ) -> Result<Result<Statement, Error>, Failure> {
        // After SQL that changes what names mean, a cached statement could mean something else.
        let cacheable =
            self.lease_effect < Effect::Names && self.database.settings.caches_statements();
        let key = StatementKey { schema: self.schema.clone(), sql: work.sql.clone() };
        let (known, key) = match &work.origin {
            Origin::Host { prepared } => (prepared.clone(), None),
            _ if cacheable => (self.lease.as_mut().and_then(|lease| lease.cached(&key)), Some(key)),
            _ => (None, None),
        };
        // If the parameters do not fit a cached statement, its types may be out of date.
        if let Some(statement) = known
            && push_runs(flight, work, &statement, key.is_some()).is_ok()
        {
            return Ok(Ok(statement));
        }
        let mut statement = self.prepare(flight, work, work.sql.to_string()).await?;
        if let Some(sql) = with_text_casts(&work.sql, &statement) {
            statement = self.prepare(flight, work, sql).await?;
        }
        if let Some(lease) = &mut self.lease {
            if let Some(key) = key {
                lease.cache(key, statement.clone());
            }
            let mut types = statement
                .params()
                .iter()
                .chain(statement.columns().iter().map(|column| column.type_()));
            // The driver keeps its type look-ups prepared, and a pooler does not keep them for it.
            if self.database.settings.pooler && types.any(|ty| Type::from_oid(ty.oid()).is_none()) {
                lease.residue = Residue::Ruined;
            }
        }
        Ok(push_runs(flight, work, &statement, false).map(|()| statement))
    }

    /// Flies the steps so far, as the statement may depend on them.
    async fn prepare<'a>(
        &mut self,
        flight: &mut Flight<'a>,
        work: &'a Work,
        sql: String,
    ) -> Result<Statement, Failure> {
        let mut steps = std::mem::take(&mut flight.steps);
        steps.push(Step::Prepare(work, sql));
        let landing = Box::pin(self.land(Flight { steps, is_bare: false })).await?;
        Ok(landing.prepared.ok_or_else(Error::abandoned)?)
    }

    /// Flies, and brings the session's state in line with what happened.
    pub(super) async fn land(&mut self, flight: Flight<'_>) -> Result<Landing, Failure> {
        let Some(lease) = self.lease.as_ref().filter(|_| !self.abort.is_cancelled()) else {
            if flight.steps.first().is_some_and(|step| step.is(Purpose::Reset)) {
                self.ruin_connection();
            }
            let error = Error::abandoned();
            self.transaction.fail_locally(&error);
            return Err(error.into());
        };
        let (room, started) = (self.shared.scope.budgets.results.open(), Instant::now());
        let mut landing = flight
            .fly(lease, room, self.abort.cancelled(), self.database.settings.commit_timeout)
            .await;
        self.chronicle(&flight, &landing, started);
        let wrote_earlier = self.transaction.wrote();
        // A procedure can commit on its own before it fails, so a bare write counts whatever its answer.
        if (flight.is_bare || landing.committed) && flight.commits_writes(wrote_earlier) {
            self.note_escape();
        }
        for step in &flight.steps[..landing.done] {
            match (step, &mut self.transaction) {
                (Step::Script(Purpose::Begin, _), transaction) => {
                    *transaction = Transaction::Open { wrote: false }
                }
                (Step::Script(Purpose::Savepoints, _), _) => self.blocks.mark_sent(),
                (_, Transaction::Open { wrote }) => {
                    *wrote |= step.work().is_some_and(|work| work.effect.may_write())
                }
                _ => {}
            }
        }
        if landing.committed && landing.cancelled {
            // A cancel that hits the wait for a synchronous replica lets COMMIT succeed without it.
            let error = Error::new(Reason::CommitUnknown, "the deadline passed just as COMMIT ran");
            self.transaction.fail(&error, Damage::Lost);
            self.lease = None;
            return Err(error.into());
        }
        match landing.fault.take() {
            Some(_) if landing.committed => self.ruin_connection(),
            Some(fault) => {
                return Err(Box::pin(self.fail(fault, &flight, landing.done, wrote_earlier)).await);
            }
            None => {}
        }
        Ok(landing)
    }
}

fn push_runs<'a>(
    flight: &mut Flight<'a>,
    work: &'a Work,
    statement: &Statement,
    was_cached: bool,
) -> Result<(), Error> {
    let before = flight.steps.len();
    for (index, values) in work.param_sets.iter().enumerate() {
        match encode_params(values, statement.params()) {
            Ok(params) => flight.steps.push(Step::Run {
                work,
                statement: statement.clone(),
                values,
                params,
                was_cached,
            }),
            Err(error) => {
                flight.steps.truncate(before);
                return Err(match work.param_sets.len() {
                    1 => error,
                    _ => Error::new(
                        error.reason,
                        format!("in parameter set {}, {}", index + 1, error.message),
                    ),
                });
            }
        }
    }
    Ok(())
}

/// The driver always asks for binary results, which a few types do not have. Those go as text.
fn with_text_casts(sql: &str, statement: &Statement) -> Option<String> {
    let cast = |ty: &Type| match *ty {
        Type::ACLITEM | Type::GTS_VECTOR => "::pg_catalog.text",
        Type::ACLITEM_ARRAY | Type::GTS_VECTOR_ARRAY => "::pg_catalog.text[]",
        _ => "",
    };
    if statement.columns().iter().all(|column| cast(column.type_()).is_empty()) {
        return None;
    }
    let (names, outputs): (Vec<_>, Vec<_>) = (statement.columns().iter().enumerate())
        .map(|(index, column)| {
            (
                format!("c{index}"),
                format!("c{index}{} AS {}", cast(column.type_()), quote_identifier(column.name())),
            )
        })
        .unzip();
    let query = &sql[sql::statements(sql).next()?];
    Some(format!(
        "WITH txhost_result({}) AS ({query}) SELECT {} FROM txhost_result",
        names.join(", "),
        outputs.join(", ")
    ))
}
