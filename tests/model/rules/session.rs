//! One session's transactions, queue and options.

use super::choices::Known;
use super::{Error, Flow, Halt, Model};
use crate::model::outcome::{Entry, Row};
use crate::model::script::{Identity, Options, Statement, Target, Trap, Write};

/// The commit of a transaction with more statements may be awaited.
const MAX_READS_UNAWAITED: u32 = 8;

pub struct Session {
    pub context: usize,
    pub target: Target,
    options: Options,
    pub transaction: Option<Transaction>,
    pub failure: Option<Failure>,
    pub queue: Vec<Work>,
    pub atomic_blocks: usize,
    /// For each open savepoint, how many of the transaction's rows lie before it.
    pub savepoints: Vec<usize>,
    /// How many transactions have ended, and their streams with them.
    pub ended: u32,
}

#[derive(Default)]
pub struct Transaction {
    identity: Identity,
    pub rows: Vec<(Row, Trap)>,
    /// It ran something other than plain SELECTs.
    pub beyond_reads: Known,
    pub streams: u32,
    statements: u32,
    /// Its last statement was a plain SELECT that succeeded.
    ends_in_a_read: bool,
}

#[derive(Clone, Copy)]
pub struct Failure {
    pub cause: Error,
    /// A queued write failed, so a commit does not clear it.
    queued: bool,
}

/// What one call has the server do.
#[derive(Clone)]
pub enum Work {
    Statement(Statement),
    Writes(Vec<Write>),
    Job(u32),
    FlawedCopy,
    Cursor,
}

impl Work {
    fn is_refused(&self) -> bool {
        matches!(self, Self::Statement(Statement::BadParameter))
    }
}

impl Identity {
    fn with(self, changes: Self) -> Self {
        Self { schema: changes.schema.or(self.schema), user: changes.user.or(self.user) }
    }
}

impl Session {
    pub fn new(context: usize, target: Target) -> Self {
        Self {
            context,
            target,
            options: Options::default(),
            transaction: None,
            failure: None,
            queue: Vec::new(),
            atomic_blocks: 0,
            savepoints: Vec::new(),
            ended: 0,
        }
    }

    pub fn in_transaction(&self) -> bool {
        self.transaction.is_some() || self.failure.is_some() || !self.queue.is_empty()
    }

    pub fn is_read_only(&self) -> bool {
        self.target.replica || self.options.read_only == Some(true)
    }

    pub fn autocommits(&self) -> bool {
        self.options.autocommit == Some(true)
            && self.atomic_blocks == 0
            && self.savepoints.is_empty()
    }

    pub fn has_rows(&self) -> bool {
        self.transaction.as_ref().is_some_and(|open| !open.rows.is_empty())
    }

    pub fn may_fail_at_commit(&self) -> bool {
        let mut rows = self.transaction.iter().flat_map(|open| &open.rows);
        !self.queue.is_empty() || rows.any(|(_, trap)| *trap != Trap::None)
    }

    /// Whether the manual promises that the last commit is not awaited. After an earlier transaction
    /// it may be, as the connection may then need a reset.
    pub fn needs_no_answer_to_commit(&self) -> bool {
        let only_read = self.transaction.as_ref().is_some_and(|open| {
            open.beyond_reads == Known::No
                && open.ends_in_a_read
                && open.statements <= MAX_READS_UNAWAITED
        });
        only_read
            && self.ended == 0
            && self.queue.is_empty()
            && self.options.isolation != Some("serializable")
    }

    pub(super) fn fail(&mut self, cause: Error, queued: bool) {
        let queued = queued || self.failure.is_some_and(|earlier| earlier.queued);
        self.failure = Some(Failure { cause, queued });
    }

    pub fn roll_back(&mut self) {
        (self.transaction, self.failure) = (None, None);
        self.queue.clear();
        self.savepoints.fill(0);
        self.ended += 1;
    }
}

impl Model<'_> {
    pub(super) fn at(&mut self, id: usize) -> &mut Session {
        &mut self.attempt.sessions[id]
    }

    pub(super) fn check_health(&mut self, id: usize) -> Flow {
        match self.at(id).failure.map(|failure| failure.cause) {
            None => Ok(()),
            Some(cause @ (Error::Unknown | Error::Lost)) => {
                Err(self.choices.pick(&[Error::Aborted, cause]).into())
            }
            Some(_) => Err(Error::Aborted.into()),
        }
    }

    pub(super) fn configure(&mut self, id: usize, changes: Options) -> Flow {
        let session = &mut self.attempt.sessions[id];
        if session.in_transaction()
            || (session.target.replica && changes.read_only == Some(false))
            || (changes.autocommit == Some(true) && !session.savepoints.is_empty())
        {
            return Err(Error::Other.into());
        }
        let old = session.options;
        session.options = Options {
            autocommit: changes.autocommit.or(old.autocommit),
            read_only: changes.read_only.or(old.read_only),
            isolation: changes.isolation.or(old.isolation),
            identity: old.identity.with(changes.identity),
        };
        if !session.target.replica {
            let shared = &mut self.attempt.contexts[session.context].identities
                [session.target.database as usize];
            *shared = shared.with(changes.identity);
        }
        Ok(())
    }

    fn identity(&self, id: usize) -> Identity {
        let session = &self.attempt.sessions[id];
        self.attempt.contexts[session.context].identities[session.target.database as usize]
            .with(session.options.identity)
    }

    pub(super) fn begin(&mut self, id: usize) -> &mut Transaction {
        let identity = self.identity(id);
        self.at(id)
            .transaction
            .get_or_insert_with(|| Transaction { identity, ..Transaction::default() })
    }

    /// A replica session follows its master's schema and settings, unless that would lose something.
    fn follow_identity(&mut self, id: usize) -> Flow {
        let identity = self.identity(id);
        let session = &mut self.attempt.sessions[id];
        let Some(open) = session.transaction.as_ref().filter(|open| open.identity != identity)
        else {
            return Ok(());
        };
        let has_snapshot = session.options.isolation.is_some_and(|level| level != "read committed");
        if open.streams > 0 || has_snapshot || self.choices.settle(open.beyond_reads) {
            return Err(Error::Other.into());
        }
        session.roll_back();
        Ok(())
    }

    /// A statement, COPY or stream that the guest waits for.
    pub(super) fn call(&mut self, id: usize, work: &Work) -> Flow<Entry> {
        self.check_health(id)?;
        // The host may refuse a call before or after it has sent what precedes it.
        if work.is_refused() && self.choices.either() {
            return Err(Error::Other.into());
        }
        self.follow_identity(id)?;
        self.flush(id)?;
        if self.at(id).autocommits() {
            let done = self.may_miss_commit(id).and_then(|()| self.run(id, work));
            let done = done.and_then(|entry| self.commit_transaction(id).map(|()| entry));
            // A procedure can commit before it fails, so the host may count a failure as an escape.
            if !self.at(id).is_read_only() && self.begin(id).beyond_reads != Known::No {
                self.attempt.escaped.raise(Known::Maybe);
            }
            self.at(id).roll_back();
            return done;
        }
        let done = self.may_be_lost().and_then(|()| self.run(id, work));
        match done {
            Err(Halt::Error(Error::Other)) if work.is_refused() => {}
            Err(Halt::Error(cause)) => self.at(id).fail(cause, false),
            _ => {}
        }
        done
    }

    pub(super) fn flush(&mut self, id: usize) -> Flow {
        self.check_health(id)?;
        if self.at(id).queue.is_empty() {
            Ok(())
        } else if self.at(id).autocommits() {
            self.commit(id)
        } else {
            let sent = self.may_be_lost();
            if sent.is_err() {
                let queued = self.choices.either();
                self.at(id).queue.clear();
                self.at(id).fail(Error::Lost, queued);
            }
            sent.and_then(|()| self.send_queue(id))
        }
    }

    pub(super) fn send_queue(&mut self, id: usize) -> Flow {
        let queue = std::mem::take(&mut self.at(id).queue);
        // The host may notice a bad parameter before it sends any of them.
        let sent = if queue.iter().any(Work::is_refused) && self.choices.either() {
            Err(Error::Other.into())
        } else {
            queue.iter().try_for_each(|work| self.run(id, work).map(drop))
        };
        if let Err(Halt::Error(cause)) = sent {
            // What was sent behind the failure never ran, but the host may count it.
            if let Some(open) = &mut self.at(id).transaction {
                open.beyond_reads.raise(Known::Maybe);
            }
            self.at(id).fail(cause, true);
        }
        sent
    }

    /// The guest's own commit, which ends the transaction whether or not it succeeds.
    pub(super) fn commit(&mut self, id: usize) -> Flow {
        let (had_queue, had_failed) =
            (!self.at(id).queue.is_empty(), self.at(id).failure.is_some());
        let committed = self.check_health(id).and_then(|()| self.commit_transaction(id));
        let failure = self.at(id).failure;
        self.at(id).roll_back();
        if let Err(Halt::Error(error)) = committed {
            let never_ran = had_failed || matches!(error, Error::Lost | Error::Unknown);
            let queued = failure.is_some_and(|failure| failure.queued)
                || (had_queue && self.at(id).autocommits());
            // The manual does not say whether a queued write that never ran counts as one that failed.
            if queued || (had_queue && never_ran && self.choices.either()) {
                // The lost transaction is over, so undoing a savepoint may be enough to clear this.
                let cause = failure.map_or(error, |failure| failure.cause);
                let cause = if cause == Error::Lost {
                    self.choices.pick(&[cause, Error::Other])
                } else {
                    cause
                };
                let queued = queued || self.choices.either();
                self.at(id).fail(cause, queued);
            }
        }
        committed
    }

    pub(super) fn commit_transaction(&mut self, id: usize) -> Flow {
        if !self.at(id).in_transaction() {
            return Ok(());
        }
        self.may_miss_commit(id)?;
        self.send_queue(id)?;
        self.check_constraints(id)?;
        let open = self.at(id).transaction.take().unwrap_or_default();
        if !self.at(id).is_read_only() {
            self.attempt.escaped.raise(open.beyond_reads);
            // A replica session may now move to another node, and forget what it ran.
            let replicas =
                self.attempt.sessions.iter_mut().filter(|session| session.target.replica);
            for open in replicas.filter_map(|session| session.transaction.as_mut()) {
                open.beyond_reads = open.beyond_reads.min(Known::Maybe);
            }
        }
        let wrote = !open.rows.is_empty();
        self.committed.extend(open.rows.into_iter().map(|(row, _)| row));
        self.may_leave_doubt(id)?;
        // The answer need not wait for a commit that the guest has dropped.
        if wrote && !self.attempt.droppable {
            self.token = Known::Yes;
        }
        Ok(())
    }

    pub(super) fn check_constraints(&mut self, id: usize) -> Flow {
        let rows = self.begin(id).rows.iter_mut();
        let traps: Vec<_> =
            rows.map(|(row, trap)| (row.number, std::mem::replace(trap, Trap::None))).collect();
        traps.into_iter().try_for_each(|(number, trap)| match trap {
            Trap::ViolationAtCommit => Err(Error::Rejected.into()),
            Trap::ConflictAtCommit => self.conflict(id, number),
            _ => Ok(()),
        })
    }

    fn conflict(&mut self, id: usize, number: u32) -> Flow {
        let highest = &mut self.conflicted[self.attempt.sessions[id].target.database as usize];
        let is_new = *highest < number;
        *highest = number.max(*highest);
        // A statement whose answer was lost may have used the conflict up.
        if !is_new || (self.conditions.losses > 0 && self.choices.either()) {
            return Ok(());
        }
        self.attempt.wants_replay = Known::Yes;
        Err(Error::Rejected.into())
    }

    /// What the server makes of `work`.
    fn run(&mut self, id: usize, work: &Work) -> Flow<Entry> {
        let Target { database, replica } = self.at(id).target;
        let open = self.begin(id);
        open.statements += 1;
        open.ends_in_a_read = matches!(work, Work::Statement(Statement::Read | Statement::Sleep));
        let Identity { schema, user } = open.identity;
        let (schema, user) = (schema.unwrap_or("public"), user.unwrap_or_default());
        let row = |number, user: Option<&str>| Row {
            number,
            database,
            schema: schema.into(),
            user: user.map(Into::into),
        };
        let rows = match work {
            Work::Statement(read @ (Statement::Read | Statement::Call)) => {
                if matches!(read, Statement::Call) {
                    open.beyond_reads = Known::Yes;
                }
                return Ok(Entry::Read(format!("{} {schema} {user}", database.name())));
            }
            Work::Statement(Statement::Sleep) => return Ok(Entry::Done),
            Work::Statement(Statement::DivideByZero) => return Err(Error::Other.into()),
            Work::Cursor => {
                open.beyond_reads.raise(Known::Maybe);
                return Ok(Entry::Done);
            }
            Work::Statement(Statement::BadParameter) | Work::FlawedCopy => None,
            Work::Statement(Statement::Write(_, write)) => {
                Some(vec![(row(write.number, Some(user)), write.trap)])
            }
            Work::Writes(writes) => Some(
                writes.iter().map(|write| (row(write.number, Some(user)), write.trap)).collect(),
            ),
            Work::Job(number) => Some(vec![(row(*number, None), Trap::None)]),
        };
        open.beyond_reads.raise(Known::Maybe);
        if !replica {
            self.token.raise(Known::Maybe);
        }
        let rows = rows.filter(|_| !self.at(id).is_read_only()).ok_or(Error::Other)?;
        for (row, trap) in rows {
            match trap {
                Trap::Violation => return Err(Error::Rejected.into()),
                Trap::Conflict => self.conflict(id, row.number)?,
                _ => {}
            }
            self.begin(id).rows.push((row, trap));
        }
        self.begin(id).beyond_reads = Known::Yes;
        Ok(Entry::Done)
    }
}
