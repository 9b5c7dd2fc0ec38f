//! The small steps that calls are made of. `perform.rs` carries them out.

use txhost_pg::budget::Charge;
use txhost_pg::wire::Step;

use crate::Error;
use crate::call::{ConnectionFate, Query};
use crate::rules::batch::{Batch, Ending};
use crate::rules::blocks::BlockKind;
use crate::rules::transaction::Cursor;

pub(in crate::rules) enum Op {
    /// Moves a replica session to the identity and the node that its next statement must have.
    FollowMaster {
        is_caught_up: Option<bool>,
        has_waited: bool,
    },
    /// Takes the queued writes and then the query, and makes a `Send` of them.
    Run(Option<Query>, Ending),
    /// Borrows a connection if need be, frames the batch, and has it sent.
    Send(Batch),
    /// Follows a statement that ran outside a transaction: undoes its settings, and asks for the
    /// log's position.
    AfterAlone,
    /// Rolls back. It cannot fail: where the server does not confirm it, the connection is closed.
    Rollback(ConnectionFate),
    /// Rolls back after an error. A lost queued write keeps the session failed.
    RollbackAfterError,
    /// Rolls back after an error, and keeps the session failed with that error.
    StayFailed,
    /// The server has no transaction any more.
    Ended(ConnectionFate),
    /// Fails the transaction.
    Fail(Error),
    /// Answers with an error.
    Refuse(Error),
    /// Answers with the transaction's failure, if the handler has gone on after one.
    RequireHealthy,
    OpenBlock(u64, BlockKind),
    KeepBlock,
    /// Undoes the block and every block still open inside it.
    UndoBlock(u64),
    AddCursor(Cursor),
    CloseCursor(u64),
    StartCopy(u64, Query),
    Copy(Step, Option<Charge>),
    AbandonCopy,
    /// Queues a write of the host's, which no option of the guest's may refuse.
    QueueHostWrite(Query),
    /// Commits or rolls back the transaction that the session has prepared.
    Resolve {
        commits: bool,
    },
}
