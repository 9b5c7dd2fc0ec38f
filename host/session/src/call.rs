//! What a session is asked, and how it answers.

use std::sync::Arc;

use bytes::Bytes;
use txhost_pg::budget::Charge;
use txhost_pg::wire::{Reuse, Rows, Scalar, Statement};

use crate::sql::{Classification, SqlImpact};
use crate::{Error, Isolation, Options};

pub(crate) type Answer = Result<Rows, Error>;

/// One request to a session. The id of a block, a cursor or a COPY rises with each that is opened.
pub(crate) enum Call {
    Execute(Query),
    /// Holds a write back until the next round trip. An error says why the write was refused.
    Queue(Result<Query, Error>),
    /// Sends the queued writes.
    Flush,
    Commit,
    Rollback(ConnectionFate),
    /// A rollback, except that writes which were queued under autocommit are committed first.
    Close(ConnectionFate),
    Configure(Box<Options>),
    Block(u64, BlockCall),
    Cursor(u64, CursorCall),
    Copy(u64, CopyCall),
    Host(HostCall),
}

pub(crate) enum BlockCall {
    OpenAtomic(AtomicMode),
    OpenSavepoint,
    Keep,
    Undo,
}

pub(crate) enum CursorCall {
    Open { declare: Query, batch_size: u32 },
    Fetch,
    Close,
}

pub(crate) enum CopyCall {
    Open(Query),
    Write(Bytes, Charge),
    Finish,
    Abandon,
}

/// The calls that only the host makes, before the guest runs or after it has returned.
pub(crate) enum HostCall {
    /// Runs a query in a transaction of its own.
    Read(Query),
    /// As `Read`, but a failure also fails the guest's transaction.
    Barrier(Query),
    /// Queues a write for the invocation's last commit.
    Write(Query),
    /// As `Write`, but the write is sent now, and the answer is its row.
    WriteNow(Query),
    /// Undoes the blocks left open, and answers with the transaction's failure if it has one.
    Settle,
    /// Does all that can fail short of the commit, and learns whether the transaction wrote.
    Check,
    /// The first of two phases, after `Check`: prepares the transaction under this name.
    Prepare(String),
    /// The second phase, which then frees the connection.
    Resolve { commits: bool },
    /// Settles, commits and frees the connection. With `is_last`, no replay can follow a success.
    Finish { is_last: bool },
}

/// What becomes of the connection once its transaction has ended.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ConnectionFate {
    /// The session keeps it for its next transaction.
    Keep,
    /// It goes back to the pool.
    Release,
    /// It is closed.
    Discard,
}

/// What an atomic block does about a transaction that is already open.
#[derive(Clone, Copy, PartialEq)]
pub enum AtomicMode {
    Commit,
    Rollback,
    Append,
    Raise,
}

/// A statement, and what the session needs to know about it.
pub(crate) struct Query {
    pub statement: Arc<Statement>,
    pub class: Classification,
    pub origin: Origin,
    /// Counts its SQL and parameters against a limit, until the query is dropped.
    pub _charge: Option<Charge>,
}

impl Query {
    /// What a query counts as, beside its SQL and parameters.
    pub const OVERHEAD: usize = size_of::<Self>() + size_of::<Statement>();

    /// A query whose SQL the host wrote, and so need not classify.
    pub fn of_host(statement: Arc<Statement>, impact: SqlImpact, origin: Origin) -> Self {
        Self { statement, class: Classification::plain(impact), origin, _charge: None }
    }
}

/// A statement of the host's on txhost's tables, which travels on the guest's session.
pub struct HostStatement {
    pub sql: &'static str,
    pub params: Vec<Scalar>,
}

impl HostStatement {
    pub(crate) fn into_query(self, origin: Origin, keeps_rows: bool) -> Query {
        let statement = Statement {
            sql: self.sql.into(),
            param_sets: vec![self.params.into_iter().map(Into::into).collect()],
            keeps_rows,
            reuse: Reuse::Prepared,
        };
        let impact = if origin == Origin::HostRead { SqlImpact::Reads } else { SqlImpact::Writes };
        Query::of_host(statement.into(), impact, origin)
    }
}

/// Where a query came from.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Origin {
    /// The guest's `execute`, which waits for the rows.
    Call,
    /// The guest's `queue`, which does not wait.
    Queued,
    /// The guest's query for a stream, after this many characters of `DECLARE`.
    Declare(u32),
    Fetch,
    Copy,
    /// The host's SQL for the guest's `enqueue` or `discard-job`.
    Enqueue,
    /// The host's own use of txhost's tables, which the guest knows nothing of.
    HostRead,
    HostWrite,
    /// The host's wait for the second phase of other transactions.
    Barrier,
}

impl Origin {
    pub fn is_queued(self) -> bool {
        matches!(self, Self::Queued | Self::Enqueue | Self::HostWrite)
    }

    pub fn uses_hosts_tables(self) -> bool {
        matches!(self, Self::Enqueue | Self::HostRead | Self::HostWrite)
    }

    /// Whether the query counts among the guest's statements.
    pub fn is_guests(self) -> bool {
        !matches!(self, Self::Fetch | Self::HostRead | Self::HostWrite | Self::Barrier)
    }
}

/// What committing a transaction would make permanent, in rising order.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(crate) enum Writes {
    #[default]
    None,
    /// The server saw no write, but some effects, such as NOTIFY, have no transaction id.
    Unseen,
    /// The server has not been asked.
    Unknown,
    Some,
}

/// A session as its last finished call left it.
#[derive(Clone, Copy, Default)]
pub struct Summary {
    pub in_transaction: bool,
    pub failed: bool,
    pub savepoint_depth: u32,
    pub isolation: Option<Isolation>,
    pub statements: u64,
    pub(crate) writes: Writes,
    pub(crate) has_queued: bool,
}
