//! Reads a migration's text: its markers, the part that goes up, and the statements in that.

use std::ops::Range;

use anyhow::{Result, bail};
use txhost_pg::text::line_at;
use txhost_session::sql::{self, words};

/// Whether a file runs in the deploy's transaction, unless it has a marker.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum TransactionMode {
    Inside,
    /// Outside only for `CONCURRENTLY`, which the file's own tool runs with no marker.
    AsNeeded,
    Outside,
}

/// A migration's text, split into steps, and what its markers ask for.
pub(super) struct Script {
    /// The file's text, with its down part blanked so that line numbers stay right.
    pub sql: String,
    pub steps: Vec<Step>,
    pub outside_transaction: bool,
    pub each_tenant: bool,
}

/// One statement, as byte ranges of `Script::sql`.
pub(super) struct Step {
    pub statement: Range<usize>,
    /// The rows that follow a `COPY … FROM STDIN`.
    pub data: Option<Range<usize>>,
}

impl Script {
    pub fn read(text: &str, mode: TransactionMode) -> Result<Self> {
        let mut script = Self {
            sql: String::new(),
            steps: Vec::new(),
            outside_transaction: mode == TransactionMode::Outside,
            each_tenant: false,
        };
        script.keep_up_part(text)?;
        script.steps = steps(&script.sql)?;
        script.read_own_markers()?;
        script.outside_transaction |= mode == TransactionMode::AsNeeded && script.is_concurrent();
        script.outside_transaction |= script.relies_on_own_commit() || script.commits_midway();
        script.check_transaction_control()?;
        Ok(script)
    }

    fn statements(&self) -> impl Iterator<Item = Vec<String>> {
        self.steps.iter().map(|step| {
            words(&self.sql[step.statement.clone()]).map(str::to_ascii_lowercase).collect()
        })
    }

    pub fn is_concurrent(&self) -> bool {
        self.statements().any(|words| is_concurrent(&words))
    }

    /// Whether the file commits in order to run a statement outside a transaction, as Alembic's do.
    fn commits_midway(&self) -> bool {
        let mut has_committed = false;
        self.statements().any(|words| {
            match words.first().map(String::as_str) {
                Some("commit" | "end") => has_committed = true,
                Some("begin" | "start") => has_committed = false,
                _ => {}
            }
            has_committed && (is_concurrent(&words) || has_pair(&words, ["add", "value"]))
        })
    }

    pub fn adds_enum_value(&self) -> bool {
        self.statements().any(|words| has_pair(&words, ["add", "value"]))
    }

    /// Whether the file has one of these enum values as a literal, other than to add it.
    pub fn names_any(&self, values: &[String]) -> bool {
        let steps = self.steps.iter().zip(self.statements());
        let mut uses = steps.filter(|(_, words)| !has_pair(words, ["add", "value"]));
        !values.is_empty()
            && uses.any(|(step, _)| {
                let sql = &self.sql[step.statement.clone()];
                values.iter().any(|value| sql.contains(&format!("'{value}'")))
            })
    }

    /// Whether leaving out a COMMIT would change what the statements after it do.
    fn relies_on_own_commit(&self) -> bool {
        let ends_something = |words: &Vec<String>| {
            [["set", "local"], ["set", "constraints"], ["add", "value"], ["on", "commit"]]
                .into_iter()
                .any(|pair| has_pair(words, pair))
        };
        let mut rest = self.statements().skip_while(|words| !ends_something(words));
        rest.any(|words| words.first().is_some_and(|first| first == "commit" || first == "end"))
            && rest.next().is_some()
    }

    /// Whether the file sets something that only a commit ends, or only a new connection sees.
    pub fn needs_fresh_start_after(&self) -> bool {
        self.statements().any(|words| {
            match &words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
                ["set", "constraints", ..] => true,
                ["alter", "database" | "role" | "user", rest @ ..] => {
                    rest.contains(&"set") || rest.contains(&"reset")
                }
                _ => false,
            }
        })
    }

    /// Copies the up part of `text` to `sql`, by the markers of goose, dbmate, sql-migrate, tern,
    /// node-pg-migrate and MyBatis.
    fn keep_up_part(&mut self, text: &str) -> Result<()> {
        let (mut goes_down, mut has_up_heading) = (false, false);
        // A row of a COPY can look like a marker.
        let rows: Vec<_> =
            steps(text).unwrap_or_default().into_iter().filter_map(|step| step.data).collect();
        let mut offset = 0;
        for (index, line) in text.split_inclusive('\n').enumerate() {
            let comment = line
                .trim()
                .strip_prefix("--")
                .filter(|_| !rows.iter().any(|rows| rows.contains(&offset)));
            let comment = comment.unwrap_or_default().to_ascii_lowercase();
            offset += line.len();
            match &comment.split_whitespace().collect::<Vec<_>>()[..] {
                ["+goose" | "+migrate", "up", options @ ..] | ["migrate:up", options @ ..] => {
                    goes_down = false;
                    self.outside_transaction |= options.contains(&"transaction:false")
                        || options.contains(&"notransaction");
                }
                ["+goose" | "+migrate", "down", ..]
                | ["migrate:down", ..]
                | ["--", "create", "above", "/", "drop", "below", ..] => goes_down = true,
                ["up", "migration"] => (goes_down, has_up_heading) = (false, true),
                ["down", "migration"] if has_up_heading => goes_down = true,
                ["//@undo"] => goes_down = true,
                ["+goose", "no", "transaction"] => self.outside_transaction = true,
                ["no-transaction"] if index == 0 => self.outside_transaction = true,
                ["+goose", "envsub", "on"] if !goes_down => {
                    bail!("line {}: txhost puts no variables into SQL; write the values", index + 1)
                }
                _ => {}
            }
            self.sql += if goes_down { "\n" } else { line };
        }
        Ok(())
    }

    fn read_own_markers(&mut self) -> Result<()> {
        let heading =
            &self.sql[..self.steps.first().map_or(self.sql.len(), |first| first.statement.start)];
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
                    "no-transaction" => self.outside_transaction = true,
                    "each-tenant" => self.each_tenant = true,
                    // The names of lints follow.
                    "allow" => break,
                    _ => bail!(
                        "line {}: unknown marker `{marker}`; \
                         the markers are no-transaction, each-tenant and allow",
                        index + 1
                    ),
                }
            }
        }
        Ok(())
    }

    /// BEGIN and COMMIT may come in pairs. Inside the deploy's transaction they are left out.
    fn check_transaction_control(&mut self) -> Result<()> {
        let is_control =
            |step: &Step| sql::is_transaction_control(&self.sql[step.statement.clone()]);
        let line = |step: &Step| line_at(&self.sql, step.statement.start);
        let mut open = None;
        for (step, words) in
            self.steps.iter().zip(self.statements()).filter(|(step, _)| is_control(step))
        {
            let is_plain = words[1..].iter().all(|word| word == "transaction" || word == "work");
            open = match (words[0].as_str(), open) {
                ("begin" | "start", None) if is_plain => Some(step),
                ("commit" | "end", Some(_)) if is_plain => None,
                _ => bail!(
                    "line {}: txhost owns the transaction; \
                     a file may have only plain BEGIN and COMMIT, in pairs",
                    line(step)
                ),
            };
        }
        if let Some(step) = open {
            bail!("line {}: this BEGIN has no COMMIT", line(step));
        }
        if !self.outside_transaction {
            self.steps.retain(|step| !is_control(step));
        }
        Ok(())
    }
}

fn is_concurrent(words: &[String]) -> bool {
    words.first().is_some_and(|first| first != "refresh")
        && words.iter().take(12).any(|word| word == "concurrently")
}

fn has_pair(words: &[String], pair: [&str; 2]) -> bool {
    words.array_windows::<2>().any(|window| *window == pair)
}

/// Splits `text` into statements as psql would, so that pg_dump's output works.
fn steps(text: &str) -> Result<Vec<Step>> {
    let next_line =
        |from: usize| text[from..].find('\n').map_or(text.len(), |length| from + length + 1);
    let (mut steps, mut read) = (Vec::new(), 0);
    while let Some(range) = sql::statements(&text[read..]).next() {
        let statement = read + range.start..read + range.end;
        let (sql, mut data) = (&text[statement.clone()], None);
        if let Some(command) = sql.strip_prefix('\\') {
            if !["restrict", "unrestrict", "set ON_ERROR_STOP", "echo"]
                .iter()
                .any(|harmless| command.starts_with(harmless))
            {
                let name = command.split_whitespace().next().unwrap_or_default();
                bail!(
                    "line {}: \\{name} is a command of psql's; remove it",
                    line_at(text, statement.start)
                );
            }
            read = next_line(statement.start);
            continue;
        }
        read = statement.end;
        if sql::classify_copy(sql).is_ok() {
            let start = next_line(read);
            let rows = text[start..]
                .split_inclusive('\n')
                .take_while(|line| line.trim_end_matches('\n') != "\\.");
            let end = start + rows.map(str::len).sum::<usize>();
            if end == text.len() || sql::statements(&text[read..start]).next().is_some() {
                bail!(
                    "line {}: this COPY needs its rows on the next lines, \
                     and then a line with `\\.`",
                    line_at(text, statement.start)
                );
            }
            (data, read) = (Some(start..end), next_line(end));
        }
        steps.push(Step { statement, data });
    }
    Ok(steps)
}
