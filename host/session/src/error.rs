//! The errors that a guest can handle.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use txhost_pg::text::start_of;
use txhost_pg::wire::ServerMessage;

/// The broad class of a [`Reason`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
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
        pub enum Reason { $($($reason,)*)* }

        impl Reason {
            #[cfg(test)]
            const ALL: &[Self] = &[$($(Self::$reason,)*)*];

            pub fn kind(self) -> ErrorKind {
                match self { $($(Self::$reason)|* => ErrorKind::$kind,)* }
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
        SchemaChanged = "schema-changed",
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

/// Why a call failed. It is cheap to clone.
#[derive(Clone)]
pub struct Error(Arc<Details>);

#[derive(Clone)]
pub struct Details {
    pub reason: Reason,
    pub message: String,
    pub server: Option<ServerMessage>,
    /// Where the error lies, in characters from 1, within the guest's own SQL.
    pub position: Option<u32>,
    /// Set if the error belongs to a queued write, and not to the call that reports it.
    pub queued_sql: Option<Arc<str>>,
    /// The statement met a changed schema, or a standby's limits, which another attempt will not.
    is_stale: bool,
}

impl Error {
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        let message = message.into();
        Self(Arc::new(Details {
            reason,
            message,
            server: None,
            position: None,
            queued_sql: None,
            is_stale: false,
        }))
    }

    /// An error from the server, in SQL that the host had prefixed with `offset` characters.
    pub fn from_server(server: ServerMessage, offset: u32) -> Self {
        let position = server.field('P').and_then(|position| position.parse::<u32>().ok());
        let mut error = Self::new(Reason::Sql, server.text());
        let details = Arc::make_mut(&mut error.0);
        details.position = position.and_then(|position| position.checked_sub(offset));
        details.server = Some(server);
        error
    }

    pub(crate) fn into_stale(mut self) -> Self {
        Arc::make_mut(&mut self.0).is_stale = true;
        self
    }

    /// The same error, with more said before its message.
    pub(crate) fn prefixed(mut self, words: &str) -> Self {
        Arc::make_mut(&mut self.0).message.insert_str(0, words);
        self
    }

    pub(crate) fn size(&self) -> usize {
        self.message.len() + self.queued_sql.as_ref().map_or(0, |sql| sql.len())
    }

    pub(crate) fn connection_lost() -> Self {
        Self::new(Reason::ConnectionLost, "the connection was lost, and its transaction with it")
    }

    pub(crate) fn encoding_changed() -> Self {
        Self::new(Reason::BadOption, "client_encoding must stay UTF8, as all of a guest's text is")
    }

    /// What a failed transaction answers until it is rolled back.
    pub(crate) fn aborted_by(cause: &Self) -> Self {
        if cause.reason.kind() == ErrorKind::Unavailable {
            return cause.clone();
        }
        let message = format!(
            "the transaction has failed and must be rolled back; the cause was: {}",
            start_of(&cause.to_string(), 1000)
        );
        let mut error = Self::new(Reason::TransactionAborted, message);
        Arc::make_mut(&mut error.0).queued_sql = cause.queued_sql.clone();
        error
    }

    pub(crate) fn abandoned() -> Self {
        Self::new(Reason::Abandoned, "the invocation or its context ended first")
    }

    pub(crate) fn context_ended() -> Self {
        let message = "this session's context has ended; use the session only inside it";
        Self::new(Reason::AlreadyEnded, message)
    }

    /// Names the queued write that this error belongs to.
    pub(crate) fn in_queued(mut self, sql: &str) -> Self {
        Arc::make_mut(&mut self.0).queued_sql = Some(start_of(sql, 4096).into());
        self.prefixed(&format!("the queued write `{}` failed: ", start_of(sql, 200)))
    }

    pub fn sqlstate(&self) -> Option<&str> {
        match self.reason {
            Reason::TransactionAborted => Some("25P02"),
            _ => self.server.as_ref().map(ServerMessage::code),
        }
    }

    /// What the log says of a data exception, whose own message quotes the value.
    pub fn refused_value(&self) -> Option<String> {
        let code = self.sqlstate().filter(|code| code.starts_with("22"))?;
        Some(format!("a value was refused (SQLSTATE {code})"))
    }

    /// Where on the server the error arose, without any value.
    pub fn context_for_log(&self) -> Option<String> {
        self.server.as_ref()?.context_for_log()
    }

    pub fn is_integrity_violation(&self) -> bool {
        self.sqlstate().is_some_and(|code| code.starts_with("23"))
    }

    /// Whether the same work may well succeed in a new transaction.
    pub(crate) fn is_transient(&self) -> bool {
        self.is_conflict() || self.is_stale || self.reason == Reason::ConnectionLost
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

/// For the host's log, so it quotes no value.
impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.sqlstate() {
            _ if let Some(text) = self.refused_value() => f.write_str(&text),
            Some(code) if self.reason == Reason::Sql => {
                write!(f, "{} (SQLSTATE {code})", self.message)
            }
            _ => f.write_str(&self.message),
        }?;
        self.context_for_log().map_or(Ok(()), |context| write!(f, ", in {context}"))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {self}", self.reason.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_lists_every_reason() {
        let page =
            std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/errors.md"))
                .unwrap();
        for reason in Reason::ALL {
            assert!(page.contains(&format!("`{}`", reason.name())), "{}", reason.name());
        }
    }
}
