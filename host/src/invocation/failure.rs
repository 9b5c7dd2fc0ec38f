//! The ways in which an invocation ends without the guest's own answer.

use std::fmt::Display;

use txhost_session::{Reason, Scope};

macro_rules! codes {
    ($($code:ident = $status:literal $name:literal $title:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Code { $($code,)* }

        impl Code {
            #[cfg(test)]
            const ALL: &[Self] = &[$(Self::$code,)*];

            pub fn status(self) -> u16 {
                match self { $(Self::$code => $status,)* }
            }

            pub fn name(self) -> &'static str {
                match self { $(Self::$code => $name,)* }
            }

            /// The `title` of the error response.
            pub fn title(self) -> &'static str {
                match self { $(Self::$code => $title,)* }
            }
        }
    };
}

codes! {
    GuestFailed = 500 "guest-failed" "The handler failed.",
    TransactionAborted = 500 "transaction-aborted" "The transaction failed and was rolled back.",
    CommitRejected = 409 "commit-rejected" "The change conflicts with other data and was rolled back.",
    CommitFailed = 500 "commit-failed" "The change could not be committed.",
    CommitUnknown = 500 "commit-unknown" "The change may or may not have been committed.",
    CommitPartial = 500 "commit-partial" "Only part of the change was committed.",
    Overloaded = 503 "overloaded" "The server is too busy.",
    Timeout = 504 "timeout" "The handler took too long.",
    BodyTooLarge = 413 "body-too-large" "The request body is too large.",
    BadRequest = 400 "bad-request" "The request could not be read.",
    HeadTooLarge = 431 "head-too-large" "The request's headers are too large.",
    NotImplemented = 501 "not-implemented" "The request's method or transfer coding is not supported.",
    ForeignHost = 403 "foreign-host" "This development server does not answer under that name; see --allow-host.",
    BadTenant = 400 "bad-tenant" "The request does not name a valid tenant.",
    RequestTimeout = 408 "request-timeout" "The request body arrived too slowly.",
    BadIdempotencyKey = 400 "bad-idempotency-key" "The Idempotency-Key must be given once, with 1 to 255 bytes.",
    IdempotencyKeyReused = 422 "idempotency-key-reused" "The Idempotency-Key was used with another request.",
    ResponseNotStored = 409 "response-not-stored" "The request has been carried out, but its response was not kept.",
    NotMigrated = 500 "not-migrated" "txhost's tables are missing; run `txhost migrate`.",
    Unavailable = 503 "unavailable" "The database cannot be reached.",
    NoRoute = 404 "no-route" "Nothing is served at this path.",
    NotDeployed = 503 "not-deployed" "This service is not deployed yet.",
    ShuttingDown = 503 "shutting-down" "The server is shutting down.",
    JobFailed = 500 "job-failed" "The job returned an error.",
    ClientGone = 499 "client-gone" "The client went away.",
}

/// Why an invocation ended without the guest's own answer.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}: {cause}", code.name())]
pub(crate) struct Failure {
    pub code: Code,
    /// For the log only.
    pub cause: String,
}

impl Failure {
    pub fn new(code: Code, cause: impl Display) -> Self {
        Self { code, cause: cause.to_string() }
    }

    pub fn trap(error: &wasmtime::Error) -> Self {
        Self::new(Code::GuestFailed, error.root_cause())
    }

    /// Turns into `commit-unknown` if a COMMIT of the guest's own went unanswered, as the other
    /// codes tell the client that nothing was written.
    pub(super) fn unless_in_doubt(self, scope: &Scope) -> Self {
        if scope.effects.has_commit_in_doubt()
            && !matches!(self.code, Code::CommitUnknown | Code::CommitPartial)
        {
            let cause = format_args!("a COMMIT was left unanswered; {self}");
            return Self::new(Code::CommitUnknown, cause);
        }
        self
    }

    pub(super) fn of_commit(error: &txhost_session::Error) -> Self {
        let code = match error.reason {
            Reason::TransactionAborted => Code::TransactionAborted,
            Reason::CommitUnknown => Code::CommitUnknown,
            Reason::CommitPartial => Code::CommitPartial,
            Reason::NotMigrated => Code::NotMigrated,
            _ if error.is_integrity_violation() || error.is_conflict() => Code::CommitRejected,
            _ => Code::CommitFailed,
        };
        Self::new(code, error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_lists_every_code_with_its_status() {
        let page =
            std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/errors.md"))
                .unwrap();
        for code in Code::ALL {
            assert!(
                page.contains(&format!("| {} | `{}` |", code.status(), code.name())),
                "{}",
                code.name()
            );
        }
    }
}
