//! The errors that a guest can handle.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use tokio_postgres::error::{DbError, ErrorPosition, SqlState};

use crate::text::start_of;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Database,
    Unavailable,
    Denied,
    Invalid,
    Limit,
}

macro_rules! reasons {
    ($($kind:ident { $($reason:ident = $name:literal,)* })*) => {
        /// The cause of an error. `docs/errors.md` describes each.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Reason { $($($reason,)*)* }

        impl Reason {
            #[cfg(test)]
            const ALL: &[Self] = &[$($(Self::$reason,)*)*];

            pub fn kind(self) -> Kind {
                match self { $($(Self::$reason)|* => Kind::$kind,)* }
            }

            pub fn name(self) -> &'static str {
                match self { $($(Self::$reason => $name,)*)* }
            }
        }
    };
}

reasons! {
    Database {
        Sql = "sql",
        TransactionAborted = "transaction-aborted",
    }
    Unavailable {
        NoConnection = "no-connection",
        ConnectionLost = "connection-lost",
        CommitUnknown = "commit-unknown",
        CommitPartial = "commit-partial",
        Abandoned = "abandoned",
    }
    Denied {
        DatabaseNotGranted = "database-not-granted",
        SchemaNotGranted = "schema-not-granted",
    }
    Invalid {
        BadSql = "bad-sql",
        TransactionControl = "transaction-control",
        SeveralStatements = "several-statements",
        BadParameter = "bad-parameter",
        BadOption = "bad-option",
        BadSchemaName = "bad-schema-name",
        SchemaNotFound = "schema-not-found",
        OptionTooLate = "option-too-late",
        TransactionOpen = "transaction-open",
        NeedsTransaction = "needs-transaction",
        CopyInProgress = "copy-in-progress",
        CopyAbandoned = "copy-abandoned",
        StreamEnded = "stream-ended",
        AlreadyEnded = "already-ended",
        SharedTestMode = "shared-test-mode",
        UnknownJob = "unknown-job",
        BadJob = "bad-job",
        NotMigrated = "not-migrated",
    }
    Limit {
        SqlTooLong = "sql-too-long",
        ParamsTooLarge = "params-too-large",
        ResultTooLarge = "result-too-large",
        QueueFull = "queue-full",
        PayloadTooLarge = "payload-too-large",
        TooManySessions = "too-many-sessions",
        TooManyStreams = "too-many-streams",
        TooManySavepoints = "too-many-savepoints",
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Error(Arc<Details>);

#[derive(Clone, Debug)]
pub(crate) struct Details {
    pub reason: Reason,
    pub message: String,
    pub server: Option<DbError>,
    /// In characters from 1, within the guest's own SQL.
    pub position: Option<u32>,
    pub queued_sql: Option<Arc<str>>,
    /// A cached statement failed because the schema has changed under it.
    stale_plan: bool,
}

impl Error {
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self(Arc::new(Details {
            reason,
            message: message.into(),
            server: None,
            position: None,
            queued_sql: None,
            stale_plan: false,
        }))
    }

    /// An error from the server, in SQL that the host had prefixed with `offset` characters.
    pub(super) fn from_server(error: &DbError, offset: u32) -> Self {
        let position = match error.position() {
            Some(ErrorPosition::Original(position)) => position.checked_sub(offset),
            _ => None,
        };
        let message = error.message().to_owned();
        Self(Arc::new(Details {
            reason: Reason::Sql,
            message,
            server: Some(error.clone()),
            position,
            queued_sql: None,
            stale_plan: false,
        }))
    }

    pub(super) fn stale_plan(error: &DbError) -> Self {
        let mut error = Self::from_server(error, 0);
        Arc::make_mut(&mut error.0).stale_plan = true;
        error
    }

    /// What a failed transaction answers until it is rolled back.
    pub(super) fn aborted_by(cause: &Self) -> Self {
        if cause.reason.kind() == Kind::Unavailable {
            return cause.clone();
        }
        let message =
            format!("the transaction has failed and must be rolled back; the cause was: {cause}");
        let mut error = Self::new(Reason::TransactionAborted, message);
        Arc::make_mut(&mut error.0).queued_sql = cause.queued_sql.clone();
        error
    }

    pub(super) fn abandoned() -> Self {
        Self::new(Reason::Abandoned, "the invocation or its context ended first")
    }

    pub(super) fn context_ended() -> Self {
        Self::new(
            Reason::AlreadyEnded,
            "this session's context has ended; use the session only inside it",
        )
    }

    /// Names the queued write that this error belongs to.
    pub(super) fn in_queued(mut self, sql: &str) -> Self {
        let details = Arc::make_mut(&mut self.0);
        let start = start_of(sql, 200);
        details.message = format!("the queued write `{start}` failed: {}", details.message);
        details.queued_sql = Some(start_of(sql, 4096).into());
        self
    }

    pub fn sqlstate(&self) -> Option<&str> {
        match self.reason {
            Reason::TransactionAborted => Some(SqlState::IN_FAILED_SQL_TRANSACTION.code()),
            _ => self.server.as_ref().map(|error| error.code().code()),
        }
    }

    pub fn is_integrity_violation(&self) -> bool {
        self.sqlstate().is_some_and(|code| code.starts_with("23"))
    }

    /// Whether the same work may well succeed in a new transaction.
    pub fn is_transient(&self) -> bool {
        self.is_conflict() || self.stale_plan || self.reason == Reason::ConnectionLost
    }

    /// A serialization failure or a deadlock.
    pub fn is_conflict(&self) -> bool {
        matches!(self.sqlstate(), Some("40001" | "40P01"))
    }
}

impl Deref for Error {
    type Target = Details;

    fn deref(&self) -> &Details {
        &self.0
    }
}

/// For logs. A data exception's message quotes the value, so only its code is shown.
impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.sqlstate() {
            Some(code) if code.starts_with("22") => {
                write!(f, "a value was refused (SQLSTATE {code})")
            }
            Some(code) if self.reason == Reason::Sql => {
                write!(f, "{} (SQLSTATE {code})", self.message)
            }
            _ => f.write_str(&self.message),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_lists_every_reason() {
        let page =
            std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/errors.md"))
                .unwrap();
        for reason in Reason::ALL {
            assert!(page.contains(&format!("`{}`", reason.name())), "{}", reason.name());
        }
    }
}
