//! A set of sessions that commit or roll back together.

use std::pin::pin;
use std::sync::Arc;

use futures_util::future::try_join_all;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use super::command::{Command, Then};
use super::options::Identity;
use super::worker::Worker;
use super::{Charge, Error, OwnStatement, Pending, Reason, Rows, Scalar, Scope, Session, Value};
use crate::cluster::{Database, Position, Role};

/// Dropping a context rolls back whatever its sessions have not committed.
pub struct Context {
    scope: Arc<Scope>,
    abort: CancellationToken,
    /// In order of first use.
    members: Vec<Member>,
    /// What the master session of each database has selected, by database name.
    identities: Vec<(Arc<str>, Arc<Mutex<Identity>>)>,
    /// A test's one transaction has no room for another context.
    is_root: bool,
}

struct Member {
    database: Arc<Database>,
    role: Role,
    session: Session,
    _place: Charge,
}

impl Context {
    /// The invocation's own context.
    pub(crate) fn root(scope: Arc<Scope>) -> Self {
        Self {
            scope,
            abort: CancellationToken::new(),
            members: Vec::new(),
            identities: Vec::new(),
            is_root: true,
        }
    }

    /// A context whose sessions start with this one's schemas and settings.
    pub(crate) fn child(&self) -> Self {
        let mut child = Self::root(self.scope.clone());
        child.is_root = false;
        let copies = self
            .identities
            .iter()
            .map(|(name, identity)| (name.clone(), Mutex::new(identity.lock().clone()).into()));
        child.identities = copies.collect();
        child
    }

    pub(crate) fn scope(&self) -> &Arc<Scope> {
        &self.scope
    }

    pub(crate) fn default_database(&self) -> Option<&str> {
        self.scope.grants.databases.first().map(|database| &*database.name)
    }

    /// The session for a database and role, made on first use.
    pub(crate) fn session(
        &mut self,
        database: Option<&str>,
        mut role: Role,
    ) -> Result<Session, Error> {
        if self.abort.is_cancelled() {
            return Err(Error::context_ended());
        }
        let database = self.scope.grants.database(database)?.clone();
        if database.in_test_transaction {
            if !self.is_root {
                let message =
                    "a new context needs a connection of its own; run this test in separate mode";
                return Err(Error::new(Reason::SharedTestMode, message));
            }
            role = Role::Master;
        }
        let existing = self
            .members
            .iter()
            .find(|member| member.role == role && member.database.name == database.name);
        if let Some(member) = existing {
            return Ok(member.session.clone());
        }
        let place = self
            .scope
            .budgets
            .sessions
            .take(1)
            .ok_or_else(|| self.scope.over_limit(Reason::TooManySessions))?;
        let is_default = role == Role::Master && self.default_database() == Some(&database.name);
        let (session, inbox) = Session::new(self.scope.clone(), is_default);
        let identity = self.identity(&database);
        let worker = Worker::new(
            session.shared.clone(),
            database.clone(),
            role,
            identity,
            self.abort.clone(),
        );
        self.scope.tasks.spawn(worker.run(inbox));
        self.members.push(Member { database, role, session: session.clone(), _place: place });
        Ok(session)
    }

    fn identity(&mut self, database: &Database) -> Arc<Mutex<Identity>> {
        if let Some((_, identity)) = self.identities.iter().find(|(name, _)| *name == database.name)
        {
            return identity.clone();
        }
        let identity = Arc::new(Mutex::new(Identity {
            schema: self.scope.tenant.clone(),
            ..Identity::default()
        }));
        self.identities.push((database.name.clone(), identity.clone()));
        identity
    }

    /// Runs a query of the host's on the default session, which keeps its connection for the guest.
    pub(crate) async fn consult(&mut self, statement: OwnStatement) -> Result<Rows, Error> {
        self.session(None, Role::Master)?.consult(statement).await
    }

    /// Frees the default session's connection.
    pub(crate) async fn stand_by(&mut self) -> Result<(), Error> {
        self.session(None, Role::Master)?.ask(Command::Rollback(Then::Release)).await.map(drop)
    }

    /// Counts all that the first database has committed so far as this invocation's own writes.
    pub(crate) async fn adopt_position(&mut self) -> Result<(), Error> {
        let database = self.scope.grants.database(None)?.clone();
        if database.has_replicas() {
            let rows =
                self.consult(OwnStatement { sql: Position::QUERY, params: Vec::new() }).await?;
            if let [Value::Scalar(Scalar::Text(position))] = rows.cells.as_slice() {
                self.scope
                    .positions
                    .committed(&database.name, position.parse().unwrap_or(Position::UNKNOWN));
            }
        }
        Ok(())
    }

    /// Adds a write of the host's to the default session, which then commits last: the record must
    /// not say that the work is done while another database may yet refuse its part.
    pub(crate) async fn record(&mut self, statement: OwnStatement) -> Result<(), Error> {
        let session = self.session(None, Role::Master)?;
        self.members.sort_by_key(|member| member.session.shared.is_default);
        session.record(statement).await
    }

    /// Commits every session. `interruption` stops whatever has not yet sent its COMMIT.
    pub(crate) async fn commit(self, interruption: impl Future<Output = ()>) -> Result<(), Error> {
        if self.abort.is_cancelled() {
            return Err(Error::context_ended());
        }
        let mut interruption = pin!(interruption);
        let writers = match self.members.as_slice() {
            [] => return Ok(()),
            [only] => vec![only],
            _ => self.abort_on(&mut interruption, self.prepare_writers()).await?,
        };
        // Once one of several writers may have committed, stopping the rest would split the work.
        let grace =
            writers.iter().skip(1).map(|writer| writer.database.settings.commit_timeout).max();
        let interruption = async {
            interruption.await;
            if let Some(grace) = grace {
                tokio::time::sleep(grace).await;
            }
        };
        self.abort_on(interruption, commit_in_order(&writers)).await
    }

    /// Does everything that can fail without committing a write, and returns the sessions left.
    async fn prepare_writers(&self) -> Result<Vec<&Member>, Error> {
        try_join_all(self.members.iter().map(|member| member.session.ask(Command::Settle))).await?;
        let (writers, readers): (Vec<_>, Vec<_>) =
            self.members.iter().partition(|member| member.session.state().writing);
        if writers.len() > 1 {
            try_join_all(
                writers.iter().map(|writer| writer.session.ask(Command::CheckConstraints)),
            )
            .await?;
        }
        try_join_all(readers.iter().map(|reader| reader.session.ask(Command::Finish))).await?;
        Ok(writers)
    }

    async fn abort_on<T>(
        &self,
        interruption: impl Future<Output = ()>,
        work: impl Future<Output = T>,
    ) -> T {
        let mut work = pin!(work);
        tokio::select! {
            biased;
            () = interruption => self.abort.cancel(),
            done = &mut work => return done,
        }
        work.await
    }

    /// Commits in a task of its own, so that a guest which stops waiting cannot leave it half done.
    pub(crate) fn start_commit(&mut self) -> Pending {
        self.end_with(|context| async {
            let interrupted = context.scope.interrupted.clone();
            context.commit(interrupted.cancelled()).await
        })
    }

    pub(crate) fn start_rollback(&mut self) -> Pending {
        self.end_with(|context| async move {
            let rollbacks = context
                .members
                .iter()
                .map(|member| member.session.ask(Command::Rollback(Then::Release)));
            context
                .abort_on(context.scope.interrupted.cancelled(), try_join_all(rollbacks))
                .await
                .map(drop)
        })
    }

    fn end_with<F>(&mut self, ending: impl FnOnce(Self) -> F) -> Pending
    where
        F: Future<Output = Result<(), Error>> + Send + 'static,
    {
        let ended = self.child();
        ended.abort.cancel();
        let ending = ending(std::mem::replace(self, ended));
        let (reply, answer) = oneshot::channel();
        self.scope
            .tasks
            .spawn(async move { _ = reply.send(ending.await.map(|()| Rows::default())) });
        Pending::Waiting(answer)
    }
}

async fn commit_in_order(writers: &[&Member]) -> Result<(), Error> {
    for (index, writer) in writers.iter().enumerate() {
        match writer.session.ask(Command::Finish).await {
            Ok(_) => {}
            Err(error) if index == 0 => return Err(error),
            Err(error) => {
                let (done, failed) = (&writers[index - 1].database.name, &writer.database.name);
                let message =
                    format!("the database {done} committed, but then {failed} failed: {error}");
                return Err(Error::new(Reason::CommitPartial, message));
            }
        }
    }
    Ok(())
}

impl Drop for Context {
    fn drop(&mut self) {
        self.abort.cancel();
    }
}
