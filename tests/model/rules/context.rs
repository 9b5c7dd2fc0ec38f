//! Sessions that commit together.

use super::choices::Known;
use super::session::Session;
use super::{Error, Flow, Halt, Model};
use crate::model::script::{Identity, Target};

#[derive(Clone, Default)]
pub struct Context {
    /// What the master session of each database has chosen.
    pub identities: [Identity; 2],
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Turn {
    Reader,
    Writer,
    /// It called functions, and no write was seen.
    Caller,
}

impl Model<'_> {
    pub(super) fn child_of(&mut self, parent: usize) -> usize {
        let contexts = &mut self.attempt.contexts;
        contexts.push(contexts[parent].clone());
        contexts.len() - 1
    }

    pub(super) fn session_in(&mut self, context: usize, target: Target) -> usize {
        let sessions = &mut self.attempt.sessions;
        let known = sessions
            .iter()
            .position(|session| (session.context, session.target) == (context, target));
        known.unwrap_or_else(|| {
            sessions.push(Session::new(context, target));
            sessions.len() - 1
        })
    }

    pub(super) fn commit_context(&mut self, context: usize) -> Flow {
        let sessions = &self.attempt.sessions;
        let members: Vec<_> = (0..sessions.len())
            .filter(|id| sessions[*id].context == context && sessions[*id].in_transaction())
            .collect();
        for id in &members {
            self.check_health(*id)?;
        }
        let writers = members.iter().filter(|id| !self.is_reader(**id)).count();
        match members[..] {
            [] => Ok(()),
            [only] => self.finish(only),
            // A lone writer needs no check, so its COMMIT may be sent, and go unanswered.
            _ if writers == 1 && self.choices.either() => self.commit_in_turn(&members),
            _ => self.check_all(&members).and_then(|()| self.commit_in_turn(&members)),
        }
    }

    /// A session's last commit. One that is not awaited can neither fail nor be in doubt.
    fn finish(&mut self, id: usize) -> Flow {
        if self.conditions.has_pooler || !self.at(id).needs_no_answer_to_commit() {
            return self.commit_transaction(id);
        }
        self.may_be_interrupted()?;
        self.at(id).transaction = None;
        Ok(())
    }

    /// The host may check the sessions side by side, so any of their errors can be the first.
    fn check_all(&mut self, members: &[usize]) -> Flow {
        let risky: Vec<_> =
            members.iter().filter(|id| self.attempt.sessions[**id].may_fail_at_commit()).collect();
        let first = if risky.len() > 1 { self.choices.among(risky.len()) } else { 0 };
        let mut checked = self.may_be_lost();
        for id in risky.iter().cycle().skip(first).take(risky.len()) {
            if checked.is_ok() || self.choices.either() {
                checked =
                    checked.and(self.send_queue(**id).and_then(|()| self.check_constraints(**id)));
            }
        }
        checked
    }

    fn commit_in_turn(&mut self, members: &[usize]) -> Flow {
        let mut turns: Vec<_> = members.iter().map(|id| (self.turn(*id), *id)).collect();
        turns.sort();
        let (rows_before, mut past_readers) = (self.committed.len(), false);
        for (turn, id) in turns {
            let has_rows = self.attempt.sessions[id].has_rows();
            let stays = self.committed.len() > rows_before;
            let Err(halt) = self.finish(id) else {
                past_readers |= turn != Turn::Reader;
                continue;
            };
            // A session without rows loses nothing with its connection.
            if !has_rows && matches!(halt, Halt::Error(_)) && self.choices.either() {
                continue;
            }
            let in_doubt = matches!(halt, Halt::Error(Error::Unknown) | Halt::Interrupted(Some(_)));
            // An error need not cover what the guest commits early, once the guest itself is gone.
            let is_early = matches!(halt, Halt::Interrupted(_)) && !self.attempt.concluding;
            if !past_readers || ((!stays || in_doubt || is_early) && self.choices.either()) {
                return Err(halt);
            }
            return Err(match halt {
                Halt::Interrupted(_) => Halt::Interrupted(Some(Error::Partial)),
                _ => Error::Partial.into(),
            });
        }
        Ok(())
    }

    fn is_reader(&self, id: usize) -> bool {
        let session = &self.attempt.sessions[id];
        let only_read =
            session.transaction.as_ref().is_some_and(|open| open.beyond_reads == Known::No);
        session.is_read_only() || (only_read && !session.may_fail_at_commit())
    }

    fn turn(&mut self, id: usize) -> Turn {
        if self.attempt.sessions[id].has_rows() {
            Turn::Writer
        } else if self.is_reader(id) {
            Turn::Reader
        } else if self.conditions.losses > 0 || self.conditions.interrupted {
            // Whether the server saw a write that failed is its own affair. Only a fault shows the turn.
            self.choices.pick(&[Turn::Caller, Turn::Writer, Turn::Reader])
        } else {
            Turn::Caller
        }
    }
}
