//! Performs steps and blocks, as the script guest does.

use super::session::Work;
use super::{Error, Flow, Halt, Model};
use crate::model::outcome::Entry;
use crate::model::script::{Block, Mode, Op, Script, Statement, Step, Target, Write};

/// Where a step finds its session.
#[derive(Clone, Copy, Default)]
struct Scope {
    context: usize,
    /// The context of a detached session, which serves as long as steps name its target.
    detached: Option<(usize, Target)>,
}

impl Scope {
    fn home(self) -> usize {
        self.detached.map_or(self.context, |(context, _)| context)
    }
}

type Entries = Flow<Vec<Entry>>;

impl Model<'_> {
    pub(super) fn perform_all(&mut self, script: &Script) -> Entries {
        let entries = self.record_each(&script.steps, Scope::default())?;
        self.may_be_interrupted().map(|()| entries)
    }

    /// Goes on after an error.
    fn record_each(&mut self, steps: &[Step], scope: Scope) -> Entries {
        let mut entries = Vec::new();
        for step in steps {
            entries.extend(match self.step(step, scope) {
                Err(Halt::Error(Error::Unknown)) => vec![Entry::CommitUnknown],
                Err(Halt::Error(Error::Partial)) => vec![Entry::CommitPartial],
                Err(Halt::Error(_)) => vec![Entry::Failed],
                other => other?,
            });
        }
        Ok(entries)
    }

    /// Stops at the first error.
    fn sequence(&mut self, steps: &[Step], scope: Scope) -> Entries {
        let mut entries = Vec::new();
        for step in steps {
            entries.extend(self.step(step, scope)?);
        }
        self.may_be_dropped().map(|()| entries)
    }

    fn step(&mut self, step: &Step, mut scope: Scope) -> Entries {
        self.may_be_interrupted()?;
        self.may_be_dropped()?;
        scope.detached.take_if(|(_, target)| *target != step.on);
        match &step.op {
            Op::Block(block, steps) => self.block(*block, steps, step.on, scope),
            Op::Sleep => Ok(vec![Entry::Done]),
            Op::Fail => Err(Error::Other.into()),
            Op::Panic => Err(Halt::Panic),
            op => {
                let id = self.session_in(scope.home(), step.on);
                self.session_op(id, op).map(|entry| vec![entry])
            }
        }
    }

    fn session_op(&mut self, id: usize, op: &Op) -> Flow<Entry> {
        match op {
            Op::Execute(statement) => return self.call(id, &Work::Statement(*statement)),
            Op::Many { bad_parameter: true, .. } => {
                return self.call(id, &Work::Statement(Statement::BadParameter));
            }
            Op::Many { writes, .. } => return self.call(id, &Work::Writes(writes.clone())),
            Op::Copy(..) if self.may_be_dropped().is_err() => return Err(self.abandon_copy(id)),
            Op::Copy(writes, None) => return self.call(id, &Work::Writes(writes.clone())),
            Op::Copy(_, Some(_)) => return self.call(id, &Work::FlawedCopy),
            Op::Queue(statement) => self.at(id).queue.push(Work::Statement(*statement)),
            Op::Enqueue(_) if self.at(id).target != Target::DEFAULT => {
                return Err(Error::Other.into());
            }
            Op::Enqueue(number) => self.at(id).queue.push(Work::Job(*number)),
            Op::Commit => self.commit(id)?,
            Op::Rollback => self.at(id).roll_back(),
            Op::Close | Op::Invalidate => {
                let sent = self.send_what_autocommit_owes(id);
                self.at(id).roll_back();
                sent?;
            }
            Op::Flush => self.flush(id)?,
            Op::Configure(options) => self.configure(id, *options)?,
            Op::Block(..) | Op::Sleep | Op::Fail | Op::Panic => {
                unreachable!("{op:?} is not a call")
            }
        }
        Ok(Entry::Done)
    }

    fn send_what_autocommit_owes(&mut self, id: usize) -> Flow {
        let session = self.at(id);
        if session.autocommits() && session.failure.is_none() { self.flush(id) } else { Ok(()) }
    }

    fn abandon_copy(&mut self, id: usize) -> Halt {
        if let Err(halt @ Halt::Interrupted(_)) = self.call(id, &Work::FlawedCopy) {
            return halt;
        }
        // Under autocommit the manual leaves open whether the next call hears of it.
        if self.at(id).autocommits() && self.at(id).failure.is_none() && self.choices.either() {
            return Error::Aborted.into();
        }
        Halt::Dropped
    }

    fn block(&mut self, block: Block, steps: &[Step], on: Target, scope: Scope) -> Entries {
        let mut session = || self.session_in(scope.home(), on);
        match block {
            Block::Atomic(mode) => {
                let id = session();
                self.atomic(id, mode, steps, scope)
            }
            Block::Savepoint => {
                let id = session();
                self.savepoint(id, steps, scope)
            }
            Block::Stream(write) => {
                let id = session();
                self.stream(id, write, steps, scope).map(|()| vec![Entry::Done])
            }
            Block::NewContext => {
                let context = self.child_of(scope.context);
                let entries = self.sequence(steps, Scope { context, detached: None })?;
                self.commit_context(context).map(|()| entries)
            }
            Block::Detached { atomic } => {
                let context = self.child_of(scope.home());
                let entries =
                    self.sequence(steps, Scope { detached: Some((context, on)), ..scope })?;
                if atomic {
                    self.commit_context(context)?;
                }
                Ok(entries)
            }
            Block::Join => self.record_each(steps, scope),
            Block::Drop { .. } => {
                self.attempt.droppable = true;
                let ended = self.sequence(steps, scope);
                self.attempt.droppable = false;
                let mut entries = match ended {
                    Err(Halt::Dropped) => vec![Entry::Dropped],
                    Err(Halt::Error(_)) if self.choices.either() => vec![Entry::Dropped],
                    other => other?,
                };
                let id = self.session_in(scope.home(), on);
                self.flush(id)?;
                entries.push(Entry::Done);
                Ok(entries)
            }
        }
    }

    fn atomic(&mut self, id: usize, mode: Mode, steps: &[Step], scope: Scope) -> Entries {
        self.send_what_autocommit_owes(id)?;
        match mode {
            Mode::Commit => self.commit(id)?,
            Mode::Rollback => self.at(id).roll_back(),
            Mode::Append => self.flush(id)?,
            Mode::Raise if self.at(id).in_transaction() => return Err(Error::Other.into()),
            Mode::Raise => {}
        }
        self.at(id).atomic_blocks += 1;
        let ended =
            self.sequence(steps, scope).and_then(|entries| self.commit(id).map(|()| entries));
        self.at(id).roll_back();
        self.at(id).atomic_blocks -= 1;
        ended
    }

    fn savepoint(&mut self, id: usize, steps: &[Step], scope: Scope) -> Entries {
        self.flush(id)?;
        let session = self.at(id);
        if session.autocommits() {
            return Err(Error::Other.into());
        }
        session.savepoints.push(session.transaction.as_ref().map_or(0, |open| open.rows.len()));
        let ended =
            self.sequence(steps, scope).and_then(|entries| self.flush(id).map(|()| entries));
        let session = self.at(id);
        let mark = session.savepoints.pop().unwrap();
        if let Err(Halt::Error(_) | Halt::Dropped) = ended {
            session.queue.clear();
            session.failure.take_if(|failure| failure.cause != Error::Lost);
            if let Some(open) = &mut session.transaction {
                open.rows.truncate(mark);
            }
            self.may_be_lost_quietly(id);
        }
        ended
    }

    fn stream(&mut self, id: usize, write: Option<Write>, each: &[Step], scope: Scope) -> Flow {
        if self.at(id).autocommits() {
            self.may_flush(id)?;
            return Err(Error::Other.into());
        }
        self.call(id, &write.map_or(Work::Cursor, |write| Work::Writes(vec![write])))?;
        if write.is_none() {
            let transaction = self.at(id).ended;
            self.begin(id).streams += 1;
            let first = self.sequence(each, scope);
            if self.at(id).ended != transaction {
                return first.and(Err(Error::Other.into()));
            }
            self.begin(id).streams -= 1;
            if let Err(halt) = first {
                self.may_be_lost_quietly(id);
                return Err(halt);
            }
            self.check_health(id)?;
            self.may_flush(id)?;
            self.may_be_lost().inspect_err(|_| self.at(id).fail(Error::Lost, false))?;
        }
        // The last batch closes the stream.
        self.may_be_lost_quietly(id);
        self.sequence(each, scope).map(drop)
    }

    /// For calls that the manual does not name among those that send the queue.
    fn may_flush(&mut self, id: usize) -> Flow {
        if self.at(id).queue.is_empty() || self.choices.either() { Ok(()) } else { self.flush(id) }
    }
}
