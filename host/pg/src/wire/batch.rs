//! What is asked of a connection, and what the server answered.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use bytes::Bytes;

use super::description::Description;
use super::{Rows, ServerMessage, Value};

/// PostgreSQL counts a statement's parameters in 16 bits.
pub const MAX_PARAMS: usize = u16::MAX as usize;
/// PostgreSQL hangs up on a message of 1 GiB.
pub const MAX_MESSAGE_BYTES: usize = (1 << 30) - (1 << 20);

/// One item of a batch. Each step that succeeds gives one [`Completion`].
pub enum Step {
    /// The host's own SQL. Its parameters are text, and so is the one cell that is kept.
    Command {
        sql: Cow<'static, str>,
        params: Vec<String>,
        prepared: bool,
    },
    /// Runs a statement. `identity` is part of its cache key, and stands for all that the caller
    /// has set which could change what the SQL means. With `None`, no cache is used.
    Execute {
        statement: Arc<Statement>,
        identity: Option<Arc<str>>,
    },
    /// Only checks that the SQL is one statement.
    Parse(Arc<Statement>),
    /// Has the server send its replies so far.
    Flush,
    /// Ends a batch. After an error the server skips to here.
    Sync,
    /// Starts `COPY … FROM STDIN`. This step and the next three are each a whole batch.
    CopyIn(Arc<Statement>),
    CopyData(Bytes),
    CopyDone,
    CopyFail,
}

/// One statement, to be run once for each parameter set.
pub struct Statement {
    pub sql: Arc<str>,
    pub param_sets: Vec<Vec<Value>>,
    pub keeps_rows: bool,
    pub reuse: Reuse,
}

/// What may be kept of a statement for its next run.
pub enum Reuse {
    /// The statement stays prepared on the connection.
    Prepared,
    /// Only the statement's types are cached. The server parses it each time.
    Description,
    /// The SQL text does not fix the statement's types, so they are kept here and in no cache.
    Own(OnceLock<Arc<Description>>),
}

/// The transaction status in ReadyForQuery.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TransactionStatus {
    Idle,
    InTransaction,
    Failed,
}

/// The tag in CommandComplete.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum CommandTag {
    /// `SELECT`, `FETCH` or `SHOW`.
    Query,
    /// `INSERT`, `UPDATE`, `DELETE`, `MERGE` or `COPY`.
    Write,
    /// `COMMIT` or `PREPARE TRANSACTION`.
    Commit,
    #[default]
    Other,
}

/// What a step did.
#[derive(Clone, Debug, Default)]
pub struct Completion {
    pub tag: CommandTag,
    /// How many parameter sets ran to their end.
    pub runs: usize,
    pub affected: Option<u64>,
    /// The first cell that a [`Step::Command`] returned.
    pub cell: Option<String>,
    /// When the step's last reply was read.
    pub at: Option<Instant>,
}

/// Why the steps stopped short.
#[derive(Debug)]
pub enum StepFailure {
    /// An ERROR, then ReadyForQuery.
    Error(ServerMessage),
    /// Like `Error`, from a statement whose cached types or plan may no longer fit the schema.
    Stale(ServerMessage),
    /// A value does not fit its parameter, so the step was not sent.
    BadParameter(String),
    /// Once encoded, the parameters exceed the allowance, so the step was not sent.
    ParamsTooLarge,
    /// The caller stopped the exchange before the step was sent.
    Stopped,
    /// SQL changed `client_encoding`, so the connection was closed.
    Encoding,
    /// The connection broke, or the host closed it with replies outstanding.
    Lost {
        /// The error that the server sent before the connection ended, if any.
        last_error: Option<ServerMessage>,
        cause: String,
    },
}

/// Why rows were dropped. The statement itself may well have succeeded.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RowsDropped {
    /// The rows exceed the allowance.
    TooLarge,
    /// A schema change gave the result columns that cannot be read in the requested formats.
    Changed,
}

/// Everything that the server answered to one batch.
#[derive(Default)]
pub struct Replies {
    /// One for each step that succeeded, in order.
    pub completions: Vec<Completion>,
    /// The failure of the first step that has no completion.
    pub failure: Option<StepFailure>,
    /// What the failed step had done before it failed.
    pub unfinished: Completion,
    /// How many steps may have reached the server.
    pub sent: usize,
    /// `None` if the connection is closed.
    pub status: Option<TransactionStatus>,
    pub rows: Rows,
    pub unread: Option<RowsDropped>,
    /// The server's notices, each with the index of its step.
    pub notices: Vec<(usize, ServerMessage)>,
    pub notices_dropped: usize,
    /// The caller stopped the exchange before its end.
    pub was_abandoned: bool,
    /// The server said that it gave up waiting for a synchronous standby.
    pub unreplicated: bool,
    /// The open transaction has changed a setting that affects parsing, such as the time zone.
    pub has_changed_parsing: bool,
}

impl Completion {
    pub(super) fn add(&mut self, tag: &str) {
        let (command, rest) = tag.split_once(' ').unwrap_or((tag, ""));
        self.tag = match command {
            "SELECT" | "FETCH" | "SHOW" => CommandTag::Query,
            "INSERT" | "UPDATE" | "DELETE" | "MERGE" | "COPY" => CommandTag::Write,
            "COMMIT" => CommandTag::Commit,
            "PREPARE" if rest == "TRANSACTION" => CommandTag::Commit,
            _ => CommandTag::Other,
        };
        self.runs += 1;
        if let Some(count) = rest.rsplit(' ').next().and_then(|count| count.parse().ok()) {
            self.affected = Some(self.affected.unwrap_or(0).saturating_add(count));
        }
    }
}
