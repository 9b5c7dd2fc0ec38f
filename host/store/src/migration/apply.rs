//! Applies migrations in as few transactions as possible, with the result that one transaction for
//! each file would give.

use anyhow::{Context, Result, ensure};
use tokio_postgres::Client;
use tokio_postgres::error::SqlState;
use txhost_session::{SchemaPattern, search_path};

use super::history::History;
use super::{Migration, MigrationKey, StatementError};
use crate::sql_check::{Check, StrictRefusal};
use crate::{Owner, texts, versions};

/// Names the deferred constraints on the tables that this transaction has locked. Checking those
/// after a file does what its COMMIT would, whereas `SET CONSTRAINTS ALL` would also affect the
/// constraints of later files. The second column is true if they cannot be set by name.
const DEFERRABLE: &str = "
    WITH locked AS (SELECT relation FROM pg_catalog.pg_locks WHERE pid = pg_catalog.pg_backend_pid()),
    own AS (SELECT DISTINCT connamespace, conname FROM pg_catalog.pg_constraint
        WHERE condeferred AND (conrelid IN (TABLE locked) OR confrelid IN (TABLE locked)))
    SELECT pg_catalog.string_agg(DISTINCT pg_catalog.format('%s.%I', connamespace::pg_catalog.regnamespace, conname), ', '),
        pg_catalog.bool_or(NOT condeferred OR NOT pg_catalog.has_schema_privilege(connamespace, 'USAGE'))
    FROM own JOIN pg_catalog.pg_constraint USING (connamespace, conname)";
/// Whether this transaction fills half of the lock table, which all sessions share.
const HOLDS_MANY_LOCKS: &str = "
    SELECT 2 * count(*) > pg_catalog.current_setting('max_locks_per_transaction')::int8 * pg_catalog.current_setting('max_connections')::int8
    FROM pg_catalog.pg_locks WHERE pid = pg_catalog.pg_backend_pid()";
/// The enum values that this transaction has added. Those of a new type count too, as PostgreSQL
/// before 17 refuses some of them.
const NEW_ENUM_VALUES: &str =
    "SELECT enumlabel::text FROM pg_catalog.pg_enum WHERE pg_catalog.age(xmin) <= 0";

const NEW_ENUM_VALUE: &str = "a new enum value must be committed before its use";
const DRY_RUN_FAILED: &str =
    "the dry run failed after leaving out what it cannot roll back, which may be the cause";
const MANY_LOCKS: &str = "one transaction cannot hold more locks";

/// The schemas that an `each-tenant` file runs in, and the shared ones on its search path.
#[derive(Clone, Copy, Debug)]
pub struct Tenants<'a> {
    pub schemas: &'a [SchemaPattern],
    pub shared_schemas: &'a [String],
}

/// What to do when a deploy must be split, which commits the migrations applied so far.
#[derive(Clone, Copy, Default)]
pub struct SplitPolicy<'a> {
    /// Refuse to commit migrations that fail this check of the serving version.
    pub strict: Option<&'a Check>,
    /// Commit nothing, and try as much of the remaining migrations as one transaction allows.
    pub is_dry_run: bool,
}

/// The state of one call of `Owner::migrate`.
struct Run<'a> {
    owner: &'a mut Owner,
    history: History<'a>,
    tenants: Tenants<'a>,
    split_policy: SplitPolicy<'a>,
    done: Vec<String>,
    /// A dry run has left out a commit or a statement.
    has_left_out: bool,
    would_have_committed: usize,
    /// Why the next file cannot share the transaction.
    reason_to_split: Option<&'static str>,
    /// The enum values that have been added since the last commit.
    enum_values: Vec<String>,
}

impl Owner {
    /// Applies the new migrations, and returns their names. Those after the last split stay
    /// uncommitted until `commit`.
    pub async fn migrate(
        &mut self,
        component: &str,
        tenants: Tenants<'_>,
        migrations: &[Migration],
        split_policy: SplitPolicy<'_>,
    ) -> Result<Vec<String>> {
        let history = History::read(self.client(), component, migrations).await?;
        let mut run = Run {
            owner: self,
            history,
            tenants,
            split_policy,
            done: Vec::new(),
            has_left_out: false,
            would_have_committed: 0,
            reason_to_split: None,
            enum_values: Vec::new(),
        };
        let mut applied = run.apply_all(migrations).await.map(|()| run.done);
        if run.has_left_out && applied.as_ref().is_err_and(|error| !error.is::<StrictRefusal>()) {
            applied = applied.context(DRY_RUN_FAILED);
        }
        applied.map_err(|error| self.note_committed(error))
    }

    /// Records the numbered migrations up to `last` as applied, and runs none.
    pub async fn baseline(
        &self,
        component: &str,
        tenants: Tenants<'_>,
        migrations: &[Migration],
        last: Option<&MigrationKey>,
    ) -> Result<Vec<String>> {
        let mut history = History::read(self.client(), component, migrations).await?;
        ensure!(
            history.is_empty(),
            "txhost has already recorded migrations of {component}; leave out --baseline"
        );
        if let Some(last) = last {
            ensure!(
                migrations.iter().any(|migration| migration.key == *last),
                "no migration has the number {last}"
            );
        }
        let (mut done, schemas) = (Vec::new(), tenant_schemas(self.client(), tenants).await?);
        for migration in migrations.iter().filter(|file| {
            matches!(file.key, MigrationKey::Version(_))
                && last.is_none_or(|last| file.key <= *last)
        }) {
            for schema in history.due(migration, &schemas)? {
                history.record(self.client(), migration, schema).await?;
                done.push(describe(migration, schema));
            }
        }
        Ok(done)
    }
}

async fn tenant_schemas(client: &Client, tenants: Tenants<'_>) -> Result<Vec<String>> {
    let mut schemas =
        texts(client, "SELECT nspname::text FROM pg_catalog.pg_namespace ORDER BY 1").await?;
    schemas.retain(|name| {
        tenants.schemas.iter().any(|pattern| pattern.matches(name))
            && !tenants.shared_schemas.contains(name)
    });
    Ok(schemas)
}

fn describe(migration: &Migration, schema: &str) -> String {
    if schema.is_empty() {
        migration.name.clone()
    } else {
        format!("{} in {schema}", migration.name)
    }
}

impl Run<'_> {
    async fn apply_all(&mut self, migrations: &[Migration]) -> Result<()> {
        let (mut schemas, mut done_by_then) = (Vec::new(), None);
        for (index, migration) in migrations.iter().enumerate() {
            let mut first = index;
            // A file can create a tenant's schema, which then needs the earlier files too.
            if done_by_then.replace(self.done.len()) != Some(self.done.len()) {
                let present = tenant_schemas(self.owner.client(), self.tenants).await?;
                if std::mem::replace(&mut schemas, present) != schemas {
                    first = 0;
                }
            }
            for file in migrations[first..index].iter().chain([migration]) {
                self.apply_where_due(file, &schemas).await?;
            }
        }
        if !self.done.is_empty() {
            self.notify_hosts().await?;
        }
        Ok(())
    }

    async fn apply_where_due(&mut self, migration: &Migration, schemas: &[String]) -> Result<()> {
        let due = self.history.due(migration, schemas)?;
        for (schema, count) in due.iter().zip(1..) {
            let progress = format!("{}, {count} of {}", migration.name, due.len());
            if count % 100 == 0 {
                tracing::info!("applying {progress}");
            }
            let applied = self.apply(migration, schema, &progress, count == 1).await;
            if schema.is_empty() {
                applied
            } else {
                applied.with_context(|| format!("in the schema {schema}"))
            }?;
        }
        Ok(())
    }

    async fn apply(
        &mut self,
        migration: &Migration,
        schema: &str,
        progress: &str,
        is_first: bool,
    ) -> Result<()> {
        let script = &migration.script;
        let path = (!schema.is_empty()).then(|| search_path(schema, self.tenants.shared_schemas));
        if script.outside_transaction {
            self.split("it runs outside a transaction", progress).await?;
            if self.split_policy.is_dry_run {
                (self.has_left_out, self.would_have_committed) = (true, self.done.len() + 1);
                self.dry_run(migration, path.as_deref()).await?;
                self.history.record(self.owner.client(), migration, schema).await?;
                if is_first && migration.redefines_anything() {
                    self.check_serving().await?;
                }
            } else {
                if self.split_policy.strict.is_some() && is_first && migration.redefines_anything()
                {
                    self.try_first(migration, path.as_deref()).await?;
                }
                self.apply_outside(migration, schema, path.as_deref()).await?;
            }
        } else {
            // Split before the file runs. Running it twice would draw from its sequences twice.
            let reason = self
                .reason_to_split
                .or(script.names_any(&self.enum_values).then_some(NEW_ENUM_VALUE));
            if let Some(reason) = reason {
                self.split(reason, progress).await?;
            }
            self.apply_or_split(migration, path.as_deref(), progress).await?;
            self.history.record(self.owner.client(), migration, schema).await?;
        }
        self.done.push(describe(migration, schema));
        Ok(())
    }

    /// Checks a `no-transaction` file in a savepoint first, as its real run cannot be undone.
    async fn try_first(&self, migration: &Migration, search_path: Option<&str>) -> Result<()> {
        self.owner.client().batch_execute("SAVEPOINT txhost_trial").await?;
        self.dry_run(migration, search_path)
            .await
            .context("--strict could not try this file before running it")?;
        self.check_serving().await?;
        Ok(self.owner.client().batch_execute("ROLLBACK TO txhost_trial").await?)
    }

    async fn dry_run(&self, migration: &Migration, search_path: Option<&str>) -> Result<()> {
        self.set_search_path(search_path).await?;
        migration.dry_run(self.owner.client(), self.split_policy.strict.is_some()).await?;
        self.owner.reset().await
    }

    async fn check_serving(&self) -> Result<()> {
        match self.split_policy.strict {
            Some(check) => check.check_serving(self.owner.client()).await,
            None => Ok(()),
        }
    }

    async fn set_search_path(&self, path: Option<&str>) -> Result<()> {
        if let Some(path) = path {
            self.owner.client().batch_execute(&format!("SET LOCAL search_path = {path}")).await?;
        }
        Ok(())
    }

    async fn apply_outside(
        &mut self,
        migration: &Migration,
        schema: &str,
        search_path: Option<&str>,
    ) -> Result<()> {
        self.owner.commit_keeping_lock().await?;
        // A concurrent index build waits for old transactions, and blocks nobody meanwhile.
        let endpoints = self.owner.login_endpoints(migration.script.is_concurrent()).await?;
        let running = async {
            migration.execute_outside(endpoints, search_path).await?;
            // The owner's connection has been idle all this time, and may have been closed.
            self.owner.reconnect().await?;
            self.history.record(self.owner.client(), migration, schema).await
        };
        running.await.with_context(|| {
            format!(
                "{} ran outside a transaction, so what it has done stays, and it is not recorded",
                migration.name
            )
        })?;
        self.owner.committed += 1;
        self.owner.begin_transaction().await
    }

    /// Notifies the hosts, so that they prepare their statements again.
    async fn notify_hosts(&self) -> Result<()> {
        Ok(self.owner.client().batch_execute(&format!("NOTIFY {}", versions::CHANNEL)).await?)
    }

    /// Commits the migrations so far, and begins a new transaction. A dry run only warns.
    async fn split(&mut self, reason: &str, progress: &str) -> Result<()> {
        if self.split_policy.is_dry_run {
            ensure!(reason != MANY_LOCKS, "a dry run cannot go on to {progress}, as {reason}");
            if self.would_have_committed < self.done.len() {
                self.check_serving().await?;
                tracing::warn!("the deploy will be split before {progress}, as {reason}");
                (self.has_left_out, self.would_have_committed) = (true, self.done.len());
            }
        } else if self.owner.committed < self.done.len() {
            self.check_serving().await?;
            self.notify_hosts().await?;
            self.owner.commit_keeping_lock().await?;
            self.owner.committed = self.done.len();
            tracing::warn!(
                "the deploy was split before {progress}, as {reason}; \
                 the migrations so far are committed"
            );
            self.owner.reconnect().await?;
            self.owner.begin_transaction().await?;
        }
        (self.reason_to_split, self.enum_values) = (None, Vec::new());
        Ok(())
    }

    /// Applies a file, and splits and retries if it uses a new enum value without naming it, as
    /// through a function.
    async fn apply_or_split(
        &mut self,
        migration: &Migration,
        search_path: Option<&str>,
        progress: &str,
    ) -> Result<()> {
        if self.enum_values.is_empty() {
            return self.apply_inside(migration, search_path).await;
        }
        self.owner.client().batch_execute("SAVEPOINT txhost").await?;
        let is_too_new =
            |error: &StatementError| error.code == Some(SqlState::UNSAFE_NEW_ENUM_VALUE_USAGE);
        match self.apply_inside(migration, search_path).await {
            Ok(()) => Ok(self.owner.client().batch_execute("RELEASE txhost").await?),
            Err(error) if error.downcast_ref().is_some_and(is_too_new) => {
                self.owner.client().batch_execute("ROLLBACK TO txhost").await?;
                self.split(NEW_ENUM_VALUE, progress).await?;
                self.apply_inside(migration, search_path).await
            }
            Err(error) => Err(error),
        }
    }

    async fn apply_inside(
        &mut self,
        migration: &Migration,
        search_path: Option<&str>,
    ) -> Result<()> {
        self.owner.has_set_sequences |=
            !self.split_policy.is_dry_run && migration.sets_any_sequence();
        let (client, script) = (self.owner.client(), &migration.script);
        self.set_search_path(search_path).await?;
        if self.split_policy.is_dry_run {
            self.has_left_out |=
                migration.dry_run(client, self.split_policy.strict.is_some()).await?;
        } else {
            migration.execute(self.owner.link()).await?;
        }

        let deferrable = client.query_typed_one(DEFERRABLE, &[]).await?;
        let needs_commit =
            script.needs_fresh_start_after() || deferrable.try_get(1).unwrap_or(false);
        let check = match deferrable.try_get::<_, Option<&str>>(0)? {
            _ if needs_commit => "SET CONSTRAINTS ALL IMMEDIATE".to_owned(),
            Some(names) => {
                format!("SET CONSTRAINTS {names} IMMEDIATE; SET CONSTRAINTS {names} DEFERRED")
            }
            None => String::new(),
        };
        let last = script.steps.last().map(|step| step.statement.clone()).unwrap_or_default();
        client.batch_execute(&check).await.map_err(|error| migration.explain(&last, &error))?;
        self.owner.reset().await?;

        if script.adds_enum_value() {
            self.enum_values = texts(client, NEW_ENUM_VALUES).await?;
        }
        if needs_commit {
            self.reason_to_split =
                Some("the file before it has set something that only a commit ends");
        } else if client.query_typed_one(HOLDS_MANY_LOCKS, &[]).await?.try_get(0)? {
            self.reason_to_split = Some(MANY_LOCKS);
        }
        Ok(())
    }
}
