//! The points at which a fault may strike.

use super::choices::Known;
use super::{Error, Flow, Halt, Model};

impl Model<'_> {
    pub(super) fn may_be_interrupted(&mut self) -> Flow {
        if self.conditions.interrupted && self.choices.either() {
            return Err(Halt::Interrupted(None));
        }
        Ok(())
    }

    pub(super) fn may_be_dropped(&mut self) -> Flow {
        if self.attempt.droppable && self.choices.either() { Err(Halt::Dropped) } else { Ok(()) }
    }

    fn loses_connection(&mut self) -> bool {
        let loses = self.losses_left > 0 && self.choices.either();
        self.losses_left -= u32::from(loses);
        loses
    }

    /// A round trip with no commit in it.
    pub(super) fn may_be_lost(&mut self) -> Flow {
        if self.loses_connection() {
            self.attempt.wants_replay = Known::Yes;
            return Err(Error::Lost.into());
        }
        Ok(())
    }

    /// A round trip whose failure the guest is not told of.
    pub(super) fn may_be_lost_quietly(&mut self, session: usize) {
        if self.attempt.sessions[session].transaction.is_some() && self.loses_connection() {
            self.attempt.wants_replay.raise(Known::Maybe);
            self.attempt.sessions[session].fail(Error::Lost, false);
        }
    }

    /// A commit that has not taken effect, and that the host may or may not have sent.
    pub(super) fn may_miss_commit(&mut self, session: usize) -> Flow {
        self.may_be_interrupted()?;
        self.may_be_lost()?;
        self.may_leave_doubt(session)
    }

    /// A commit whose answer never comes.
    pub(super) fn may_leave_doubt(&mut self, session: usize) -> Flow {
        if self.attempt.sessions[session].is_read_only() {
            return Ok(());
        }
        if self.conditions.interrupted && self.choices.either() {
            return Err(Halt::Interrupted(Some(Error::Unknown)));
        }
        if self.loses_connection() {
            (self.attempt.escaped, self.attempt.is_in_doubt) = (Known::Yes, true);
            return Err(Error::Unknown.into());
        }
        Ok(())
    }
}
