//! Warns of what the SQL check cannot see in a new migration: long locks, table rewrites and new
//! required columns.

use std::collections::BTreeSet;
use std::panic::catch_unwind;

use anyhow::Result;
use squawk_linter::{Linter, Rule, Violation};
use squawk_syntax::SourceFile;
use tokio_postgres::types::Type;
use txhost_pg::text::line_at;
use txhost_session::sql;

use super::Migration;
use crate::Owner;
use crate::sql_check::{Finding, FindingKind};

const RULES: [Rule; 14] = [
    Rule::AddingFieldWithDefault,
    Rule::AddingForeignKeyConstraint,
    Rule::AddingNotNullableField,
    Rule::AddingRequiredField,
    Rule::AddingSerialPrimaryKeyField,
    Rule::BanDropConstraint,
    Rule::BanDropDefault,
    Rule::BanDropNotNull,
    Rule::ChangingColumnType,
    Rule::ConstraintMissingNotValid,
    Rule::DisallowedUniqueConstraint,
    Rule::RequireConcurrentIndexCreation,
    Rule::RequireConcurrentIndexDeletion,
    Rule::RequireConcurrentReindex,
];
const ALLOW: &str = "allow ";
/// Longer statements are not linted. The parser recurses, so this bounds its stack too.
const MAX_STATEMENT_BYTES: usize = 32 << 10;
const STACK_SIZE: usize = 256 << 20;

impl Owner {
    /// Lints the files that have yet to be applied anywhere. Tables that these files create are
    /// exempt, as they have no traffic yet.
    pub async fn lints(&self, component: &str, migrations: &[Migration]) -> Result<Vec<Finding>> {
        let texts = async |sql, params| {
            let rows = self.client().query_typed(sql, params).await?;
            rows.iter().map(|row| row.try_get(0)).collect::<Result<BTreeSet<String>, _>>()
        };
        let sql = "SELECT DISTINCT version || ' ' || checksum FROM txhost.migrations \
                   WHERE component = $1";
        let params = [(&component as _, Type::TEXT)];
        let applied = texts(sql, &params).await?;
        let sql = "SELECT DISTINCT relname::text FROM pg_catalog.pg_class \
                   WHERE relkind IN ('r', 'p', 'm', 'i') AND relnamespace <> 'txhost'::pg_catalog.regnamespace";
        let relations = texts(sql, &[]).await?;
        let new = migrations
            .iter()
            .filter(|file| !applied.contains(&format!("{} {}", file.key, file.checksum)));
        std::thread::scope(|scope| {
            let linting = || new.flat_map(|file| file.lints(&relations)).collect();
            let thread =
                std::thread::Builder::new().stack_size(STACK_SIZE).spawn_scoped(scope, linting)?;
            Ok(thread.join().unwrap_or_default())
        })
    }
}

impl Migration {
    fn lints(&self, relations: &BTreeSet<String>) -> Vec<Finding> {
        let (text, mut findings, mut read) = (&self.script.sql, Vec::new(), 0);
        for step in &self.script.steps {
            let (above, statement) =
                (&text[read..step.statement.start], &text[step.statement.clone()]);
            read = step.data.as_ref().unwrap_or(&step.statement).end;
            for name in allowed_lints(above, ALLOW)
                .filter(|name| name.contains('-') && name.parse::<Rule>().is_err())
            {
                tracing::warn!("{} allows {name:?}, which is no lint", self.path.display());
            }
            if statement.len() > MAX_STATEMENT_BYTES
                || !target(statement).is_some_and(|name| relations.contains(&name))
            {
                continue;
            }
            for violation in violations(statement) {
                let (rule, at) =
                    (violation.code.to_string(), usize::from(violation.text_range.start()));
                if [(above, ALLOW), (above, "squawk-ignore "), (text, "squawk-ignore-file ")]
                    .into_iter()
                    .any(|(text, marker)| allowed_lints(text, marker).any(|name| name == rule))
                {
                    continue;
                }
                let advice = violation
                    .help
                    .map(|help| format!("{} ", help.trim_end_matches('.').to_owned() + "."));
                let mut finding =
                    Finding::new(FindingKind::Lint, statement, None, &violation.message);
                finding.hint = Some(format!(
                    "{}To accept it, put `-- txhost: allow {rule}` above the statement.",
                    advice.unwrap_or_default()
                ));
                finding.position = statement.get(..at).map(|before| before.chars().count() + 1);
                finding.file = Some(self.path.display().to_string());
                finding.line = Some(line_at(text, step.statement.start + at));
                finding.code = Some(rule);
                findings.push(finding);
            }
        }
        findings
    }
}

/// The table or index that `statement` locks, if the rules cover that kind of statement.
fn target(statement: &str) -> Option<String> {
    let words: Vec<_> = sql::names(statement).take(2).collect();
    let keywords: &[&str] = match [words.first()?.as_str(), words.get(1)?] {
        ["alter", "table"] | ["drop", "index"] | ["reindex", _] => &["table", "index"],
        ["create", "index" | "unique"] => &["on"],
        _ => return None,
    };
    sql::name_after(statement, keywords)
}

/// Empty if the linter panics, which must not stop a deploy.
fn violations(statement: &str) -> Vec<Violation> {
    let statement = format!("{statement}\n;");
    catch_unwind(|| Linter::from(RULES).lint(&SourceFile::parse(&statement), &statement))
        .unwrap_or_default()
}

/// The words that follow `marker` in the comments of `text`.
fn allowed_lints<'a>(text: &'a str, marker: &'static str) -> impl Iterator<Item = &'a str> {
    let lists = text.lines().filter_map(move |line| {
        let comment = line.trim().strip_prefix("--").or(line.trim().strip_prefix("/*"))?.trim();
        let comment = if marker == ALLOW { comment.strip_prefix("txhost:")? } else { comment };
        comment.split_once(marker)?.1.split("--").next()
    });
    lists.flat_map(|rules| rules.split([',', ' ', '\t']))
}
