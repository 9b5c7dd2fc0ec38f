//! One thing that a check has found, for people and as JSON.

use std::fmt;

use serde::Serialize;
use tokio_postgres::error::{DbError, ErrorPosition, SqlState};

use super::listing::Source;

/// How many characters are shown on each side of a caret. With no caret, twice as many are shown.
const CONTEXT: usize = 100;

/// How serious a finding is, the worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum FindingKind {
    /// The server rejects the statement.
    Broken,
    /// A handler would get or need another kind of value.
    Changed,
    /// The server neither accepted nor rejected the statement, as after a timeout.
    Unchecked,
    /// A change that most handlers do not notice.
    Widened,
    Lint,
    /// The statement fails in the check, for a reason that is not this schema's fault.
    Skipped,
}

/// The server's error for a statement that it does not accept.
#[derive(Clone)]
pub(super) struct Rejection {
    pub code: SqlState,
    pub message: String,
    pub hint: Option<String>,
    /// Where the error is in the statement, in characters from 1.
    pub position: Option<usize>,
}

impl Rejection {
    pub(crate) fn new(error: &DbError) -> Self {
        let position = match error.position() {
            Some(ErrorPosition::Original(position)) => Some(*position as usize),
            _ => None,
        };
        let (message, hint) = (error.message().to_owned(), error.hint().map(str::to_owned));
        Self { code: error.code().clone(), message, hint, position }
    }

    pub fn timed_out() -> Self {
        let message = "the check has waited too long, for locks or in all".to_owned();
        Self { code: SqlState::QUERY_CANCELED, message, hint: None, position: None }
    }

    pub fn kind(&self) -> FindingKind {
        match self.code.code() {
            // A new enum value works once it is committed, and hosts have other rights.
            "55P04" | "42501" => FindingKind::Skipped,
            code if ["08", "25", "26", "40", "53", "55", "57", "58", "XX"]
                .iter()
                .any(|class| code.starts_with(class)) =>
            {
                FindingKind::Unchecked
            }
            _ => FindingKind::Broken,
        }
    }
}

/// A problem with one statement of a component or a migration.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub kind: FindingKind,
    /// `serving`, `new`, or both.
    pub versions: Vec<&'static str>,
    pub sql: String,
    pub message: String,
    pub hint: Option<String>,
    /// A SQLSTATE, or a lint's name.
    pub code: Option<String>,
    /// Where the problem is in `sql`, in characters from 1.
    pub position: Option<usize>,
    pub file: Option<String>,
    pub line: Option<usize>,
    pub schema: Option<String>,
    /// The characters of `sql` that are on `line` of the file.
    #[serde(skip)]
    pub(super) on_line: std::ops::Range<usize>,
}

/// The error with which `--strict` refuses a deploy. It holds all the findings.
#[derive(Debug, thiserror::Error)]
#[error("--strict refuses, as {} of the statements may not work on this schema", self.count())]
pub struct StrictRefusal(pub Vec<Finding>);

impl StrictRefusal {
    fn count(&self) -> usize {
        self.0.iter().filter(|found| found.refuses()).count()
    }

    pub fn unless_clear(findings: &[Finding]) -> Result<(), Self> {
        if findings.iter().any(Finding::refuses) { Err(Self(findings.to_vec())) } else { Ok(()) }
    }
}

impl Finding {
    pub fn new(kind: FindingKind, sql: &str, source: Option<&Source>, message: &str) -> Self {
        Self {
            kind,
            versions: Vec::new(),
            sql: sql.to_owned(),
            message: message.to_owned(),
            hint: None,
            code: None,
            position: None,
            file: source.map(|source| source.file.clone()),
            line: source.map(|source| source.line),
            schema: None,
            on_line: 0..usize::MAX,
        }
    }

    fn refuses(&self) -> bool {
        self.kind <= FindingKind::Unchecked
    }

    pub(super) fn of_version(mut self, is_serving: bool, is_new: bool) -> Self {
        self.versions
            .extend(is_serving.then_some("serving").into_iter().chain(is_new.then_some("new")));
        self
    }

    pub(super) fn explained_by(mut self, rejection: &Rejection, source: Option<&Source>) -> Self {
        (self.hint, self.position) = (rejection.hint.clone(), rejection.position);
        self.code = Some(rejection.code.code().to_owned());
        if let (Some(Source { line, breaks, .. }), Some(position)) = (source, self.position) {
            let passed = breaks.iter().take_while(|before| **before < position).count();
            self.line = Some(line.saturating_add(passed));
            self.on_line = breaks[..passed].last().copied().unwrap_or(0)
                ..breaks.get(passed).copied().unwrap_or(usize::MAX);
        }
        self
    }

    /// The part of the SQL to show, and how far into that the caret goes.
    fn excerpt(&self) -> (String, Option<usize>) {
        let Some(at) = self.position.map(|position| position.saturating_sub(1)) else {
            let words: Vec<_> = self.sql.split_whitespace().collect();
            return (words.join(" ").chars().take(2 * CONTEXT).collect(), None);
        };
        let chars: Vec<_> = self.sql.chars().take(self.on_line.end).collect();
        let (before, after) = chars.split_at(at.min(chars.len()));
        let before = before.get(self.on_line.start..).unwrap_or_default();
        let lead = before.iter().rev().take(CONTEXT).take_while(|c| **c != '\n').count();
        let lead: Vec<_> =
            before[before.len() - lead..].iter().skip_while(|c| c.is_whitespace()).collect();
        let width = lead.len();
        let rest = after.iter().take(CONTEXT).take_while(|c| **c != '\n');
        (lead.into_iter().chain(rest).collect(), Some(width))
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let of = match self.versions[..] {
            [] => String::new(),
            [version] => format!(" of the {version} version"),
            _ => " of both versions".to_owned(),
        };
        let heading = match self.kind {
            FindingKind::Broken => format!("warning: a statement{of} is broken"),
            FindingKind::Changed | FindingKind::Widened => {
                format!("warning: a statement{of} changes")
            }
            FindingKind::Unchecked => format!("warning: a statement{of} could not be checked"),
            FindingKind::Lint => format!("warning: {}", self.code.as_deref().unwrap_or_default()),
            FindingKind::Skipped => format!("note: a statement{of} is passed over"),
        };
        let mut lines = vec![format!("{heading}: {}", self.message)];
        if let (Some(file), Some(line)) = (&self.file, self.line) {
            lines.push(format!("  --> {file}:{line}"));
        }
        let (excerpt, caret) = self.excerpt();
        lines.push(format!("   | {}", excerpt.trim_end()));
        lines.extend(caret.map(|width| format!("   | {:width$}^", "")));
        lines.extend(self.schema.iter().map(|schema| format!("   = in the schema {schema}")));
        lines.extend(self.hint.iter().map(|hint| format!("   = {hint}")));
        // Strip control characters, as a guest wrote much of this text and it goes to a terminal.
        let plain = |line: &String| format!("{:.1000}", line.replace(char::is_control, " "));
        f.write_str(&lines.iter().map(plain).collect::<Vec<_>>().join("\n"))
    }
}
