//! Why a session call failed.

use std::fmt;

use http::StatusCode;

use crate::bindings::wit;

/// What a session call returns.
pub type Result<T = (), E = Error> = std::result::Result<T, E>;

/// The broad class of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ErrorKind {
    /// PostgreSQL refused the statement. This fails the transaction.
    Database,
    /// No connection could be had, or it was lost.
    Unavailable,
    /// The host's config does not grant this.
    Denied,
    /// The call is wrong as written, or its result is not what was asked for.
    Invalid,
    /// The call passed one of the host's limits.
    Limit,
}

/// Why a session call failed. Its text may quote data, so keep it from clients.
#[derive(Clone, Debug)]
pub struct Error(Box<Inner>);

#[derive(Clone, Debug)]
struct Inner {
    error: wit::Error,
    /// The host's `error-fields`. An error that the SDK makes has none.
    more: Vec<(String, String)>,
}

macro_rules! optional_fields {
    ($($(#[$doc:meta])* $field:ident,)*) => {$(
        $(#[$doc])*
        pub fn $field(&self) -> Option<&str> {
            self.0.error.$field.as_deref()
        }
    )*};
}

macro_rules! more_fields {
    ($($(#[$doc:meta])* $field:ident: $name:literal,)*) => {$(
        $(#[$doc])*
        pub fn $field(&self) -> Option<&str> {
            self.more($name)
        }
    )*};
}

impl Error {
    /// The error of a call, with the rest of its fields.
    pub(crate) fn of_call(error: wit::Error, call: &wit::Pending) -> Self {
        Self(Box::new(Inner { error, more: call.error_fields() }))
    }

    fn more(&self, name: &str) -> Option<&str> {
        self.0.more.iter().find(|field| field.0 == name).map(|field| field.1.as_str())
    }

    pub(crate) fn invalid(reason: &str, message: impl Into<String>) -> Self {
        Self::from(wit::Error {
            kind: wit::ErrorKind::Invalid,
            reason: reason.to_owned(),
            message: message.into(),
            sqlstate: None,
            detail: None,
            hint: None,
            position: None,
            constraint: None,
            table: None,
            column: None,
            queued_sql: None,
        })
    }

    /// For a [`ToValue`](super::ToValue) whose value has no SQL form.
    pub fn bad_parameter(message: impl fmt::Display) -> Self {
        Self::invalid("bad-parameter", message.to_string())
    }

    pub(super) fn in_column(mut self, column: &str) -> Self {
        self.0.error.column = Some(column.to_owned());
        self
    }

    /// The broad class.
    pub fn kind(&self) -> ErrorKind {
        match self.0.error.kind {
            wit::ErrorKind::Database => ErrorKind::Database,
            wit::ErrorKind::Unavailable => ErrorKind::Unavailable,
            wit::ErrorKind::Denied => ErrorKind::Denied,
            wit::ErrorKind::Invalid => ErrorKind::Invalid,
            wit::ErrorKind::Limit => ErrorKind::Limit,
        }
    }

    /// A stable name for the cause, such as `no-row` or `transaction-control`.
    pub fn reason(&self) -> &str {
        &self.0.error.reason
    }

    /// What went wrong.
    pub fn message(&self) -> &str {
        &self.0.error.message
    }

    /// Where in the SQL, in characters from 1.
    pub fn position(&self) -> Option<u32> {
        self.0.error.position
    }

    optional_fields! {
        /// The five-character SQLSTATE.
        sqlstate,
        /// More about the cause.
        detail,
        /// What to do about it.
        hint,
        /// The constraint that was violated.
        constraint,
        /// The table concerned.
        table,
        /// The column concerned.
        column,
        /// The SQL of the queued write that failed, if the error is not the call's own.
        queued_sql,
    }

    more_fields! {
        /// Where it arose, such as in a trigger or on a line of a COPY. Innermost first, one frame a line.
        context: "context",
        /// The schema concerned.
        schema: "schema",
        /// The data type concerned.
        data_type: "data-type",
        /// The SQL that failed, if a function ran it.
        internal_query: "internal-query",
        /// `ERROR`, `FATAL` or `PANIC`.
        severity: "severity",
        /// The file of PostgreSQL's source that reported it.
        file: "file",
        /// The function of PostgreSQL's source that reported it.
        routine: "routine",
    }

    /// Where in the [`internal_query`](Self::internal_query), in characters from 1.
    pub fn internal_position(&self) -> Option<u32> {
        self.more("internal-position")?.parse().ok()
    }

    /// The line in [`file`](Self::file).
    pub fn line(&self) -> Option<u32> {
        self.more("line")?.parse().ok()
    }

    /// Whether a unique constraint was violated.
    pub fn is_unique_violation(&self) -> bool {
        self.sqlstate() == Some("23505")
    }

    /// The status that `?` makes of it in a handler.
    pub fn status(&self) -> StatusCode {
        if let Some(Ok(status)) = self.more("http-status").map(str::parse) {
            return status;
        }
        match self.reason() {
            "no-row" => StatusCode::NOT_FOUND,
            "lost-update" => StatusCode::CONFLICT,
            _ if self.is_unique_violation() => StatusCode::CONFLICT,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }

    pub(crate) fn for_log(&self) -> String {
        match (self.more("log-text"), self.sqlstate()) {
            (Some(text), _) => text.to_owned(),
            // The message of a data exception quotes the value.
            (None, Some(code)) if code.starts_with("22") => format!("a value was refused ({code})"),
            _ => self.to_string(),
        }
    }
}

impl From<wit::Error> for Error {
    fn from(error: wit::Error) -> Self {
        Self(Box::new(Inner { error, more: Vec::new() }))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.message(), self.sqlstate().unwrap_or(self.reason()))
    }
}

impl std::error::Error for Error {}
