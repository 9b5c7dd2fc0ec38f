//! What the rules ask their driver to do.

use txhost_pg::cluster::{Borrower, Position};

use super::batch::Batch;
use crate::call::Answer;

pub(crate) enum Next {
    /// The call is over.
    Answer(Answer),
    /// Take a connection to a node that has everything up to the position, and call `borrowed`.
    Borrow(Position),
    /// Send the batch, and call `replied`.
    Exchange(Batch),
    /// Find out whether the connection's node has everything up to the position, and call
    /// `reached`.
    Reach { position: Position, waits: bool },
    /// Return the connection to its pool. `last_borrower` is `None` if it has been reset.
    Release { last_borrower: Option<Borrower>, forgets_statements: bool },
    /// Send COMMIT, and return the connection to its pool without waiting for the answer.
    CommitAndRelease { last_borrower: Option<Borrower> },
    /// Close the connection.
    Close,
}
