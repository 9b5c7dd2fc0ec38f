//! A component's own migrations, in the layouts of txhost and of other tools.

mod apply;
mod execute;
mod folder;
mod history;
mod lint;
mod outside;
mod script;

use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use sha2::{Digest, Sha256};
use tokio_postgres::error::{DbError, Severity, SqlState};

pub use self::apply::{SplitPolicy, Tenants};
use self::folder::MigrationFile;
pub use self::folder::MigrationKey;
use self::script::Script;
use txhost_pg::text;

/// One migration file, read and split into statements.
pub struct Migration {
    path: PathBuf,
    pub name: String,
    pub checksum: String,
    key: MigrationKey,
    script: Script,
}

/// The error of a migration's statement, with its file and line.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
struct StatementError {
    message: String,
    code: Option<SqlState>,
}

impl Migration {
    /// Every migration in `folder`, in order.
    pub fn read_all(folder: &Path) -> Result<Vec<Self>> {
        let read = |found: MigrationFile| {
            let path = found.path.display().to_string();
            Self::read(found).context(path)
        };
        let mut migrations =
            folder::find(folder)?.into_iter().map(read).collect::<Result<Vec<_>>>()?;
        migrations.sort_by(|a, b| (&a.key, &a.name).cmp(&(&b.key, &b.name)));
        if let Some([first, second]) =
            migrations.array_windows().find(|[first, second]| first.key == second.key)
        {
            bail!(
                "{} and {} have the same number; renumber one",
                first.path.display(),
                second.path.display()
            );
        }
        Ok(migrations)
    }

    fn read(MigrationFile { path, name, key, mode }: MigrationFile) -> Result<Self> {
        let text = text::read(&path)?;
        if name.starts_with(['V', 'R']) && text.contains("${") {
            tracing::warn!(
                "{} may have a Flyway placeholder, which txhost leaves as it is",
                path.display()
            );
        }
        let checksum = format!("{:x}", Sha256::digest(text.trim_end()));
        Ok(Self { path, name, checksum, key, script: Script::read(&text, mode)? })
    }

    /// Drops empty files from the end of the numbered migrations. An editor saves a new file before
    /// anything is in it, and an applied file must not change.
    pub fn drop_unwritten(migrations: &mut Vec<Self>) {
        let numbered = migrations
            .partition_point(|migration| matches!(migration.key, MigrationKey::Version(_)));
        let last_written =
            migrations[..numbered].iter().rposition(|migration| !migration.script.steps.is_empty());
        migrations.drain(last_written.map_or(0, |index| index + 1)..numbered);
    }

    /// The file and line of the byte at `offset`.
    fn place(&self, offset: usize) -> String {
        format!("{}, line {}", self.path.display(), text::line_at(&self.script.sql, offset))
    }

    /// Logs a notice that the statement at `range` raised.
    fn report(&self, range: &Range<usize>, notice: &DbError) {
        let place = self.place(range.start);
        let (said, detail, hint) = (notice.message(), notice.detail(), notice.hint());
        match notice.parsed_severity() {
            Some(Severity::Warning) => tracing::warn!(said, detail, hint, "{place}"),
            _ => tracing::info!(said, detail, hint, "{place}"),
        }
    }

    /// The error of the statement at `range`, with the file and line.
    fn explain(&self, range: &Range<usize>, error: &tokio_postgres::Error) -> StatementError {
        let mut offset = range.start;
        let mut message = txhost_pg::cluster::describe_error(error);
        if let Some(error) = error.as_db_error() {
            if let Some(tokio_postgres::error::ErrorPosition::Original(position)) = error.position()
            {
                let before = self.script.sql[range.clone()].chars().take(*position as usize);
                offset += before.map(char::len_utf8).sum::<usize>().saturating_sub(1);
            }
            let advice = match error.code().code() {
                "55P03" => Some("other work holds the table; try again, or raise --lock-timeout"),
                "25001" => Some(
                    "put it in a migration of its own \
                     whose first line is `-- txhost: no-transaction`",
                ),
                "55P04" => Some(
                    "add the value in an earlier migration, \
                     or mark this one `-- txhost: no-transaction`",
                ),
                _ => error.hint(),
            };
            message.extend(
                [error.detail(), advice, error.where_()]
                    .into_iter()
                    .flatten()
                    .flat_map(|more| ["; ", more]),
            );
        }
        let message = format!("{}: {message}", self.place(offset));
        StatementError { message, code: error.code().cloned() }
    }
}
