//! One connection's side of PostgreSQL's protocol. Nothing here knows of sessions.
//!
//! The caller makes a batch of [`Step`]s, and an [`Exchange`] runs it on a [`Connection`]. The
//! exchange writes as many steps at once as it can, and matches each reply to its step. It prepares
//! statements and looks types up as it needs to.
//!
//! ```text
//! let steps = [
//!     Step::Command { sql: "BEGIN".into(), params: vec![], prepared: true },
//!     Step::Execute { statement, identity },
//!     Step::Sync,
//! ];
//! let mut exchange = Exchange::new(&mut connection, &steps, allowance);
//! exchange.run().await;
//! let replies = exchange.finish();
//! // replies.completions: one for each step that succeeded
//! // replies.failure:     why the next step did not
//! // replies.rows:        the statement's result
//! // replies.status:      the transaction's status, or None if the connection is closed
//! ```
//!
//! | files | what they hold |
//! | --- | --- |
//! | `batch`, `value`, `message` | what callers see: steps, replies, values and server errors |
//! | `exchange` | the loop that writes and reads until a batch ends |
//! | `writer`, `pipeline` | steps into messages, and the queue of replies that those are owed |
//! | `frames`, `reader` | bytes into messages, and messages into [`Replies`] |
//! | `connection` | the socket, and the state that outlasts a batch |
//! | `unawaited_commit` | an earlier borrower's COMMIT, which a batch may follow |
//! | `cache`, `description`, `types` | what is known about statements and types |
//! | `codec` | values to and from PostgreSQL's formats |
//! | `error_context` | an error's context without its values, for the log |

mod batch;
mod cache;
mod codec;
mod connection;
mod description;
mod error_context;
mod exchange;
mod frames;
#[cfg(test)]
mod fuzz;
mod message;
mod pipeline;
mod reader;
mod types;
mod unawaited_commit;
mod value;
mod writer;

pub use batch::{
    CommandTag, Completion, MAX_MESSAGE_BYTES, MAX_PARAMS, Replies, Reuse, RowsDropped, Statement,
    Step, StepFailure, TransactionStatus,
};
pub(crate) use cache::Catalog;
pub use connection::{Connection, Socket};
pub use exchange::{Allowance, Exchange};
pub use message::ServerMessage;
pub use types::AsText;
pub(crate) use unawaited_commit::UNAWAITED_COMMIT;
pub use value::{Array, Column, Dimension, Rows, Scalar, Value};
