//! What each call comes to: a short list of ops, and what to do in their place after an error.

mod calls;
mod op;

use std::collections::VecDeque;

use txhost_pg::wire::Rows;

pub(super) use self::calls::of;
pub(super) use self::op::Op;
use crate::Error;
use crate::call::Answer;

/// What is left to do for one call, and its answer so far. [`of`] makes the plan. As the ops are
/// performed and the server replies, further ops may be put in front.
pub(super) struct Plan {
    pub ops: VecDeque<Op>,
    /// Takes the place of `ops` at the first error.
    recovery: Option<Op>,
    pub answer: Answer,
}

impl Default for Plan {
    fn default() -> Self {
        Self { ops: VecDeque::new(), recovery: None, answer: Ok(Rows::default()) }
    }
}

impl Plan {
    fn new(ops: impl IntoIterator<Item = Op>) -> Self {
        Self::default().and(ops)
    }

    pub fn refused(error: Error) -> Self {
        Self { answer: Err(error), ..Self::default() }
    }

    fn and(mut self, ops: impl IntoIterator<Item = Op>) -> Self {
        self.ops.extend(ops);
        self
    }

    fn or_else(self, recovery: Op) -> Self {
        Self { recovery: Some(recovery), ..self }
    }

    pub fn do_first(&mut self, ops: impl IntoIterator<Item = Op, IntoIter: DoubleEndedIterator>) {
        ops.into_iter().rev().for_each(|op| self.ops.push_front(op));
    }

    /// The first error is the call's answer. A later one comes from the recovery, and is dropped.
    pub fn fail(&mut self, error: Error) {
        if self.answer.is_ok() {
            self.ops.clear();
            self.ops.extend(self.recovery.take());
            self.answer = Err(error);
        }
    }
}
