//! The error that handlers return.

use std::fmt;

use axum::response::{IntoResponse, Response};
use http::header::CONTENT_TYPE;
use http::{HeaderValue, StatusCode};

use crate::db;

type Cause = Box<dyn std::error::Error + Send + Sync>;

/// What a handler returns.
pub type Result<T = (), E = Error> = std::result::Result<T, E>;

/// Any error, with the status that it becomes. Returning one rolls the transaction back.
///
/// `?` turns a unique violation or a lost update into 409, a missing row into 404, an unavailable
/// database into 503 and anything else into 500. Such a cause goes to the log and never to the client.
#[derive(Debug)]
pub struct Error {
    status: StatusCode,
    source: Source,
}

#[derive(Debug)]
enum Source {
    Public(String),
    Private(Cause),
}

impl Error {
    /// An error whose message the client sees. A status below 400 would commit, so it becomes 500.
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        let status = if status.as_u16() < 400 { StatusCode::INTERNAL_SERVER_ERROR } else { status };
        Self { status, source: Source::Public(message.into()) }
    }

    /// A 400.
    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    /// A 404.
    pub fn not_found(message: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, message)
    }

    /// A 409.
    pub fn conflict(message: impl Into<String>) -> Self {
        Self::new(StatusCode::CONFLICT, message)
    }

    /// A 500, whose cause only the log sees.
    pub fn internal(cause: impl Into<Cause>) -> Self {
        Self { status: StatusCode::INTERNAL_SERVER_ERROR, source: Source::Private(cause.into()) }
    }

    /// The status that it becomes.
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// The cause, if it is an `E`.
    pub fn downcast_ref<E: std::error::Error + 'static>(&self) -> Option<&E> {
        match &self.source {
            Source::Private(cause) => cause.downcast_ref(),
            Source::Public(_) => None,
        }
    }

    /// The cause, if it came from a session.
    pub fn as_db(&self) -> Option<&db::Error> {
        self.downcast_ref()
    }

    /// The cause, without the data that a database error may quote.
    pub(crate) fn for_log(&self) -> String {
        self.as_db().map_or_else(|| self.to_string(), db::Error::for_log)
    }
}

impl<E: std::error::Error + Send + Sync + 'static> From<E> for Error {
    fn from(cause: E) -> Self {
        let mut error = Self::internal(cause);
        error.status = error.as_db().map_or(error.status, db::Error::status);
        error
    }
}

impl From<Error> for Cause {
    fn from(error: Error) -> Self {
        match error.source {
            Source::Public(message) => message.into(),
            Source::Private(cause) => cause,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.source {
            Source::Public(message) => f.write_str(message),
            Source::Private(cause) => cause.fmt(f),
        }
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let mut problem = serde_json::json!({ "status": self.status.as_u16(), "title": self.status.canonical_reason() });
        match &self.source {
            Source::Public(message) => problem["detail"] = message.as_str().into(),
            Source::Private(_) => eprintln!("{}", self.for_log()),
        }
        let media_type = HeaderValue::from_static("application/problem+json");
        (self.status, [(CONTENT_TYPE, media_type)], problem.to_string()).into_response()
    }
}

impl IntoResponse for db::Error {
    fn into_response(self) -> Response {
        Error::from(self).into_response()
    }
}
