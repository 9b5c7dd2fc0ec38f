//! Sends a migration's statements.

use std::pin::pin;

use anyhow::{Result, ensure};
use bytes::Bytes;
use futures_util::SinkExt;
use tokio_postgres::Client;
use tokio_postgres::error::SqlState;
use txhost_pg::cluster::HostConnection;
use txhost_session::sql;

use super::Migration;
use super::script::Step;

impl Migration {
    pub(super) async fn execute(&self, connection: &HostConnection) -> Result<()> {
        connection.take_notices();
        for step in &self.script.steps {
            self.report_outcome(connection, step, self.send(&connection.client, step).await)?;
        }
        Ok(())
    }

    /// Logs a step's notices, and adds the file and line to its error.
    pub(super) fn report_outcome(
        &self,
        connection: &HostConnection,
        step: &Step,
        sent: Result<u64, tokio_postgres::Error>,
    ) -> Result<()> {
        connection.take_notices().iter().for_each(|notice| self.report(&step.statement, notice));
        sent.map_err(|error| self.explain(&step.statement, &error))?;
        Ok(())
    }

    /// Sends one step. The extended protocol takes a single statement, so a step cannot hide a
    /// COMMIT from `Script::read`.
    pub(super) async fn send(
        &self,
        client: &Client,
        step: &Step,
    ) -> Result<u64, tokio_postgres::Error> {
        let statement = self.text(step);
        let Some(data) = step.data.clone() else {
            return client.execute_typed(statement, &[]).await;
        };
        let mut sink = pin!(client.copy_in(statement).await?);
        for chunk in self.script.sql.as_bytes()[data].chunks(1 << 20) {
            sink.send(Bytes::copy_from_slice(chunk)).await?;
        }
        sink.finish().await
    }

    /// Runs the file in the caller's transaction, without the statements that cannot run there or
    /// be rolled back. True if any was left out. With `is_strict`, fails instead of leaving out one
    /// that could break the component's statements.
    pub(super) async fn dry_run(&self, client: &Client, is_strict: bool) -> Result<bool> {
        let outside = [SqlState::ACTIVE_SQL_TRANSACTION, SqlState::INVALID_TRANSACTION_TERMINATION];
        let mut has_left_out = false;
        for step in
            self.script.steps.iter().filter(|step| !sql::is_transaction_control(self.text(step)))
        {
            let words: Vec<_> = sql::names(self.text(step)).collect();
            let takes_index =
                words.array_windows().any(|[first, second]| first == "using" && second == "index");
            let error = if self.sets_sequence(step) {
                None
            } else if self.script.outside_transaction || takes_index {
                let Some(error) = self.attempt(client, step).await? else { continue };
                Some(error)
            } else {
                let Err(error) = self.send(client, step).await else { continue };
                return Err(self.explain(&step.statement, &error).into());
            };
            let is_expected = |code: &SqlState| {
                (self.script.outside_transaction && outside.contains(code))
                    || (takes_index && *code == SqlState::UNDEFINED_OBJECT)
            };
            if let Some(error) = error.filter(|error| !error.code().is_some_and(is_expected)) {
                return Err(self.explain(&step.statement, &error).into());
            }
            let place = self.place(step.statement.start);
            let hides_definitions =
                words.first().is_some_and(|first| first == "do") && self.redefines(step);
            ensure!(
                !(is_strict && hides_definitions),
                "{place} cannot be tried in a transaction; \
                 put its ALTER or DROP in a migration of its own"
            );
            tracing::info!("{place} is left out of the trial");
            has_left_out = true;
        }
        Ok(has_left_out)
    }

    /// Whether the file has DDL that may change what a component's statement means.
    pub(super) fn redefines_anything(&self) -> bool {
        self.script.steps.iter().any(|step| self.redefines(step))
    }

    fn redefines(&self, step: &Step) -> bool {
        let words: Vec<_> = sql::names(self.text(step)).take(8).collect();
        match &words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["do", ..] => ["alter", "drop"].iter().any(|word| self.has_word(step, word)),
            [_, "index", ..] | [_, _, "index", ..] => false,
            ["alter" | "create" | "drop", rest @ ..] => !rest.contains(&"validate"),
            _ => false,
        }
    }

    pub(super) fn sets_any_sequence(&self) -> bool {
        self.script.steps.iter().any(|step| self.sets_sequence(step))
    }

    fn sets_sequence(&self, step: &Step) -> bool {
        sql::names(self.text(step))
            .next()
            .is_some_and(|first| ["select", "with", "do"].contains(&first.as_str()))
            && self.has_word(step, "setval")
    }

    /// Whether the step has the word `wanted` anywhere, even inside a quoted body.
    fn has_word(&self, step: &Step, wanted: &str) -> bool {
        self.text(step)
            .split(|c: char| !c.is_alphanumeric() && c != '_')
            .any(|word| word.eq_ignore_ascii_case(wanted))
    }

    /// Sends a step in a savepoint and returns its error, so that the transaction can go on.
    async fn attempt(&self, client: &Client, step: &Step) -> Result<Option<tokio_postgres::Error>> {
        client.batch_execute("SAVEPOINT txhost_step").await?;
        let error = self.send(client, step).await.err();
        let undo = if error.is_some() { "ROLLBACK TO txhost_step;" } else { "" };
        client.batch_execute(&format!("{undo} RELEASE txhost_step")).await?;
        Ok(error)
    }

    fn text(&self, step: &Step) -> &str {
        &self.script.sql[step.statement.clone()]
    }
}
