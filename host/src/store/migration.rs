//! Migration files: `NNNN_name.sql`.

use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use sha2::{Digest, Sha256};
use tokio_postgres::error::{DbError, Severity};

use crate::session::sql;
use crate::text;

pub(crate) struct Migration {
    pub path: PathBuf,
    pub name: String,
    pub(super) number: i64,
    pub(super) sql: String,
    pub(super) statements: Vec<Range<usize>>,
    pub checksum: String,
    pub(super) outside_transaction: bool,
    pub(super) each_tenant: bool,
}

impl Migration {
    /// Every migration in `folder`, in order.
    pub fn read_all(folder: &Path) -> Result<Vec<Self>> {
        let mut migrations = Vec::new();
        for entry in folder
            .read_dir()
            .with_context(|| format!("cannot read the migrations in {}", folder.display()))?
        {
            let path = entry?.path();
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            // Editors and macOS leave hidden twins of files.
            if !name.starts_with('.')
                && path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("sql"))
            {
                migrations
                    .push(Self::read(&path, name).with_context(|| path.display().to_string())?);
            }
        }
        migrations.sort_by(|a, b| (a.number, &a.name).cmp(&(b.number, &b.name)));
        if let Some([first, second]) =
            migrations.array_windows().find(|[first, second]| first.number == second.number)
        {
            bail!(
                "{} and {} have the same number; renumber one",
                first.path.display(),
                second.path.display()
            );
        }
        Ok(migrations)
    }

    fn read(path: &Path, name: String) -> Result<Self> {
        let digits = name
            .split_once('_')
            .map(|(digits, _)| digits)
            .filter(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()));
        let number = digits
            .and_then(|digits| digits.parse().ok())
            .context("a migration must be named NNNN_name.sql; rename it")?;
        let sql = text::read(path)?;
        let statements: Vec<_> = sql::statements(&sql).collect();
        for range in &statements {
            let (statement, line) = (&sql[range.clone()], text::line_at(&sql, range.start));
            if sql::is_transaction_control(statement) {
                bail!(
                    "line {line}: txhost owns the transaction; remove BEGIN, COMMIT, ROLLBACK and SAVEPOINT statements"
                );
            }
            if sql::classify_copy(statement).is_ok() {
                bail!("line {line}: COPY FROM STDIN has no input here; use INSERT");
            }
        }
        let (mut outside_transaction, mut each_tenant) = (false, false);
        let heading = &sql[..statements.first().map_or(sql.len(), |first| first.start)];
        for (index, line) in heading.lines().enumerate() {
            let markers = line
                .trim()
                .strip_prefix("--")
                .and_then(|comment| comment.trim().strip_prefix("txhost:"));
            for marker in markers
                .unwrap_or_default()
                .split([',', ' ', '\t'])
                .filter(|marker| !marker.is_empty())
            {
                match marker {
                    "no-transaction" => outside_transaction = true,
                    "each-tenant" => each_tenant = true,
                    _ => bail!(
                        "line {}: unknown marker `{marker}`; the markers are no-transaction and each-tenant",
                        index + 1
                    ),
                }
            }
        }
        let checksum = format!("{:x}", Sha256::digest(sql.trim_end()));
        Ok(Self {
            path: path.to_owned(),
            name,
            number,
            sql,
            statements,
            checksum,
            outside_transaction,
            each_tenant,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.statements.is_empty()
    }

    /// Logs what the server said beside its answer to the statement at `range`.
    pub(super) fn report(&self, range: &Range<usize>, notice: &DbError) {
        let place =
            format!("{}, line {}", self.path.display(), text::line_at(&self.sql, range.start));
        let (said, detail, hint) = (notice.message(), notice.detail(), notice.hint());
        match notice.parsed_severity() {
            Some(Severity::Warning) => tracing::warn!(said, detail, hint, "{place}"),
            _ => tracing::info!(said, detail, hint, "{place}"),
        }
    }

    /// The error of the statement at `range`, with the file and line.
    pub(super) fn explain(
        &self,
        range: &Range<usize>,
        error: &tokio_postgres::Error,
    ) -> anyhow::Error {
        let mut offset = range.start;
        let mut message = crate::cluster::describe(error);
        if let Some(error) = error.as_db_error() {
            if let Some(tokio_postgres::error::ErrorPosition::Original(position)) = error.position()
            {
                offset += self.sql[range.clone()]
                    .chars()
                    .take(*position as usize)
                    .map(char::len_utf8)
                    .sum::<usize>()
                    .saturating_sub(1);
            }
            let advice = match error.code().code() {
                "55P03" => Some("other work holds the table; try again, or raise --lock-timeout"),
                "25001" => Some(
                    "put it in a migration of its own whose first line is `-- txhost: no-transaction`",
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
        anyhow::anyhow!(
            "{}, line {}: {message}",
            self.path.display(),
            text::line_at(&self.sql, offset)
        )
    }
}
