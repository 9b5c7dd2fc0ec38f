//! A session's error as a guest gets it: the `error` record, and the rest through `error-fields`.

use txhost_session::{Error, ErrorKind, Reason};

use crate::runtime::bindings::wit;

/// The server's fields that `wit::Error` has no place for, with their code letters.
const SERVER_FIELDS: [(&str, char); 9] = [
    ("context", 'W'),
    ("schema", 's'),
    ("data-type", 'd'),
    ("internal-query", 'q'),
    ("internal-position", 'p'),
    ("severity", 'V'),
    ("file", 'F'),
    ("line", 'L'),
    ("routine", 'R'),
];

impl From<Error> for wit::Error {
    fn from(error: Error) -> Self {
        let field = |code| error.server.as_ref()?.field(code).map(str::to_owned);
        Self {
            kind: error.reason.kind().into(),
            reason: error.reason.name().to_owned(),
            message: error.message.clone(),
            sqlstate: error.sqlstate().map(str::to_owned),
            detail: field('D'),
            hint: field('H'),
            position: error.position,
            constraint: field('n'),
            table: field('t'),
            column: field('c'),
            queued_sql: error.queued_sql.as_deref().map(str::to_owned),
        }
    }
}

/// The fields of `error-fields`. Python components of earlier releases make each field an attribute
/// of their exception, so a new field must not be named like a property of it, such as `status`.
pub(super) fn more_fields(error: &Error) -> Vec<(String, String)> {
    let from_server = SERVER_FIELDS
        .into_iter()
        .filter_map(|(name, code)| Some((name, error.server.as_ref()?.field(code)?.to_owned())));
    let from_host =
        [("http-status", http_status(error).to_string()), ("log-text", log_text(error))];
    from_server.chain(from_host).map(|(name, value)| (name.to_owned(), value)).collect()
}

/// The status of the response, if the handler does not catch the error.
fn http_status(error: &Error) -> u16 {
    match error.reason {
        // A 503 would invite a retry of what may already have happened.
        Reason::CommitUnknown | Reason::CommitPartial => 500,
        reason if reason.kind() == ErrorKind::Unavailable => 503,
        _ if error.sqlstate() == Some("23505") => 409,
        _ => 500,
    }
}

/// The message and its context, less a data exception's message and the context's values.
fn log_text(error: &Error) -> String {
    let summary = error.refused_value().unwrap_or_else(|| {
        format!("{} ({})", error.message, error.sqlstate().unwrap_or(error.reason.name()))
    });
    match error.context_for_log() {
        Some(context) => format!("{summary}; context: {context}"),
        None => summary,
    }
}

#[cfg(test)]
mod tests {
    use txhost_pg::wire::ServerMessage;

    use super::*;

    fn from_server(fields: &str) -> Error {
        Error::from_server(ServerMessage::new(fields.as_bytes()), 0)
    }

    #[test]
    fn only_what_is_safe_to_retry_becomes_a_503() {
        for (reason, status) in [
            (Reason::NoConnection, 503),
            (Reason::ConnectionLost, 503),
            (Reason::CommitUnknown, 500),
            (Reason::CommitPartial, 500),
            (Reason::BadSql, 500),
        ] {
            assert_eq!(http_status(&Error::new(reason, "")), status, "{reason:?}");
        }
        assert_eq!(http_status(&from_server("C23505\0")), 409);
        assert_eq!(http_status(&from_server("C23503\0")), 500);
    }

    #[test]
    fn the_log_text_has_no_value() {
        let refused = from_server("C22P02\0Mbad \"secret\"\0WCOPY t, line 3: \"secret\"\0");
        let expected = "a value was refused (SQLSTATE 22P02); context: COPY t, line 3";
        assert_eq!(log_text(&refused), expected);
        assert_eq!(log_text(&from_server("C23505\0Mtaken\0Dsecret\0")), "taken (23505)");
        assert_eq!(log_text(&Error::new(Reason::BadSql, "empty")), "empty (bad-sql)");
    }
}
