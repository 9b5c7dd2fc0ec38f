//! A set of sessions that commit or roll back together.

use std::pin::pin;
use std::sync::Arc;

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use txhost_pg::cluster::{Database, Position, Role};
use txhost_pg::wire::{Rows, Scalar, Value};

use crate::call::{Call, ConnectionFate, HostCall, HostStatement, Origin};
use crate::commit::{self, Participant};
use crate::driver::{Driver, SharedIdentity};
use crate::handle::{Pending, Session};
use crate::options::Identity;
use crate::scope::Scope;
use crate::{Error, Reason};

/// Dropping a context rolls back whatever its sessions have not committed.
pub struct Context {
    scope: Arc<Scope>,
    /// In order of first use.
    sessions: Vec<Participant>,
    /// What the master session of each database has selected, by database name.
    identities: Vec<(Arc<str>, SharedIdentity)>,
    is_root: bool,
    has_ended: bool,
}

impl Context {
    /// The invocation's own context.
    pub fn root(scope: Arc<Scope>) -> Self {
        Self {
            scope,
            sessions: Vec::new(),
            identities: Vec::new(),
            is_root: true,
            has_ended: false,
        }
    }

    /// A new context, whose sessions start with this context's schemas and settings.
    pub fn child(&self) -> Self {
        let mut child = Self::root(self.scope.clone());
        child.is_root = false;
        for (name, identity) in &self.identities {
            child.identities.push((name.clone(), Mutex::new(identity.lock().clone()).into()));
        }
        child
    }

    pub fn scope(&self) -> &Arc<Scope> {
        &self.scope
    }

    pub fn default_database(&self) -> Option<&str> {
        self.scope.grants.databases.first().map(|database| &*database.name)
    }

    /// The session for a database and role, made on first use.
    pub fn session(&mut self, database: Option<&str>, mut role: Role) -> Result<Session, Error> {
        if self.has_ended {
            return Err(Error::context_ended());
        }
        let database = self.scope.grants.database(database)?.clone();
        if database.settings.in_test_transaction {
            if !self.is_root {
                let message =
                    "a new context needs a connection of its own; run this test in separate mode";
                return Err(Error::new(Reason::SharedTestMode, message));
            }
            role = Role::Master;
        }
        let is_wanted =
            |each: &&Participant| each.role == role && each.database.name == database.name;
        if let Some(existing) = self.sessions.iter().find(is_wanted) {
            return Ok(existing.session.clone());
        }
        let too_many = || self.scope.over_limit(Reason::TooManySessions);
        let place = self.scope.budgets.sessions.take(1).ok_or_else(too_many)?;
        let is_default = role == Role::Master && self.default_database() == Some(&database.name);
        let session = Session::new(self.scope.clone(), is_default);
        let identity = self.identity(&database);
        self.scope.spawn(Driver::new(session.0.clone(), database.clone(), role, identity).run());
        let may_lag = role == Role::Master && !is_default;
        if let Some(&store) = self.scope.awaited_store.get().filter(|_| may_lag) {
            drop(session.ask_host(commit::barrier(store)));
        }
        self.sessions.push(Participant { database, role, session: session.clone(), _place: place });
        Ok(session)
    }

    fn identity(&mut self, database: &Database) -> SharedIdentity {
        if let Some((_, identity)) = self.identities.iter().find(|(name, _)| *name == database.name)
        {
            return identity.clone();
        }
        let identity = Identity { schema: self.scope.tenant.clone(), ..Identity::default() };
        let identity = Arc::new(Mutex::new(Arc::new(identity)));
        self.identities.push((database.name.clone(), identity.clone()));
        identity
    }

    /// Runs a query of the host's on the default session, which keeps its connection for the guest.
    pub async fn consult(&mut self, statement: HostStatement) -> Result<Rows, Error> {
        let read = statement.into_query(Origin::HostRead, true);
        self.session(None, Role::Master)?.ask_host(HostCall::Read(read)).take().await
    }

    /// Frees the default session's connection.
    pub async fn release_connection(&mut self) -> Result<(), Error> {
        let session = self.session(None, Role::Master)?;
        session.ask(Call::Rollback(ConnectionFate::Release)).take().await.map(drop)
    }

    /// Makes the invocation's token cover all that the first database has committed so far.
    pub async fn adopt_position(&mut self) -> Result<(), Error> {
        let database = self.scope.grants.database(None)?.clone();
        if database.has_replicas() && !database.tells_commit_position() {
            self.scope.positions.committed(&database.name, Position::UNKNOWN);
        } else if database.has_replicas() {
            let ask = HostStatement { sql: Position::QUERY, params: Vec::new() };
            if let [Value::Scalar(Scalar::Text(position))] = &self.consult(ask).await?.cells[..] {
                let position = position.parse().unwrap_or(Position::UNKNOWN);
                self.scope.positions.committed(&database.name, position);
            }
        }
        Ok(())
    }

    /// Adds a write of the host's to the default session, which is then the last writer to commit:
    /// the record must not say that the work is done while another database may yet refuse its
    /// part.
    pub async fn record(&mut self, statement: HostStatement) -> Result<(), Error> {
        let session = self.session(None, Role::Master)?;
        self.sessions.sort_by_key(Participant::is_default);
        // The record takes a lock that a stalled host must not hold, so the others' writes go
        // first.
        if self.sessions.len() > 1 {
            let has_others = |queued: &[&Participant]| queued.iter().any(|each| !each.is_default());
            commit::settle(&self.sessions, &self.scope.grants, has_others).await?;
        }
        let write = statement.into_query(Origin::HostWrite, false);
        session.ask_host(HostCall::Write(write)).take().await.map(drop)
    }

    /// Commits every session. `interruption` stops whatever has not yet sent its COMMIT.
    pub async fn commit(mut self, interruption: impl Future<Output = ()>) -> Result<(), Error> {
        if self.has_ended {
            return Err(Error::context_ended());
        } else if self.sessions.is_empty() {
            return Ok(());
        }
        let (mut interruption, mut decider) = (pin!(interruption.fuse()), None);
        if self.sessions.len() > 1 {
            let checking = Box::pin(commit::check(&self.sessions, &self.scope.grants));
            commit::abort_on(&self.sessions, interruption.as_mut(), checking).await?;
            // The default session decides, as only its database has txhost's tables.
            if commit::takes_two_phases(&self.sessions, &self.scope.grants) {
                decider = Some(self.session(None, Role::Master)?);
            }
        }
        match commit::finish(&self.sessions, decider, self.is_root, interruption).await {
            // With `two_phase` every write has committed by then, and only a NOTIFY is in doubt.
            Err(error) if self.scope.grants.two_phase && error.reason == Reason::CommitPartial => {
                Err(Error::new(Reason::CommitUnknown, &error.message))
            }
            outcome => outcome,
        }
    }

    /// Commits in a task of its own, so that a guest which stops waiting cannot leave it half done.
    pub fn start_commit(&mut self) -> Pending {
        self.end_with(|context| async {
            let interrupted = context.scope.interrupted.clone();
            context.commit(interrupted.cancelled()).await
        })
    }

    pub fn start_rollback(&mut self) -> Pending {
        self.end_with(|context| async move {
            let Self { sessions, scope, .. } = &context;
            let rollbacks = commit::ask_all(sessions, || Call::Rollback(ConnectionFate::Release));
            commit::abort_on(sessions, pin!(scope.interrupted.cancelled().fuse()), rollbacks).await
        })
    }

    fn end_with<F>(&mut self, ending: impl FnOnce(Self) -> F) -> Pending
    where
        F: Future<Output = Result<(), Error>> + Send + 'static,
    {
        let mut ended = self.child();
        ended.has_ended = true;
        let ending = ending(std::mem::replace(self, ended));
        let (reply, answer) = oneshot::channel();
        self.scope.spawn(async move { _ = reply.send(ending.await.map(|()| Rows::default())) });
        Pending::Waiting(answer)
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        commit::abort(&self.sessions);
    }
}
