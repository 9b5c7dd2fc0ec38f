//! A set of sessions that commit or roll back together.

use std::pin::{Pin, pin};
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{FusedFuture, try_join_all};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use txhost_pg::budget::Charge;
use txhost_pg::cluster::{Database, Position, Role};
use txhost_pg::wire::{Rows, Scalar, Value};

use crate::call::{Call, ConnectionFate, Writes};
use crate::driver::Driver;
use crate::options::Identity;
use crate::rules::{Rules, SharedIdentity};
use crate::{Error, HostStatement, Pending, Reason, Scope, Session, two_phase};

/// Dropping a context rolls back whatever its sessions have not committed.
pub struct Context {
    scope: Arc<Scope>,
    /// In order of first use.
    members: Vec<Member>,
    /// What the master session of each database has selected, by database name.
    identities: Vec<(Arc<str>, SharedIdentity)>,
    is_root: bool,
    has_ended: bool,
}

struct Member {
    database: Arc<Database>,
    role: Role,
    session: Session,
    _place: Charge,
}

impl Member {
    fn writes(&self) -> Writes {
        self.session.summary().writes
    }
}

impl Context {
    /// The invocation's own context.
    pub fn root(scope: Arc<Scope>) -> Self {
        Self { scope, members: Vec::new(), identities: Vec::new(), is_root: true, has_ended: false }
    }

    /// A context whose sessions start with this one's schemas and settings.
    pub fn child(&self) -> Self {
        let mut child = Self::root(self.scope.clone());
        child.is_root = false;
        let copies = self
            .identities
            .iter()
            .map(|(name, identity)| (name.clone(), Mutex::new(identity.lock().clone()).into()));
        child.identities = copies.collect();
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
        let session = Session::new(self.scope.clone(), is_default);
        let rules = Rules::new(self.scope.clone(), &database, role, self.identity(&database));
        self.scope.spawn(Driver::new(session.0.clone(), database.clone(), role, rules).run());
        let may_lag = role == Role::Master && !is_default;
        if let Some(&store) = self.scope.awaited_store.get().filter(|_| may_lag) {
            drop(session.ask(two_phase::barrier(store)));
        }
        self.members.push(Member { database, role, session: session.clone(), _place: place });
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
        self.session(None, Role::Master)?.ask(statement.consult()).take().await
    }

    /// Frees the default session's connection.
    pub async fn release_connection(&mut self) -> Result<(), Error> {
        self.session(None, Role::Master)?
            .ask(Call::Rollback(ConnectionFate::Release))
            .take()
            .await
            .map(drop)
    }

    /// Counts all that the first database has committed so far as this invocation's own writes.
    pub async fn adopt_position(&mut self) -> Result<(), Error> {
        let database = self.scope.grants.database(None)?.clone();
        if database.has_replicas() && !database.tells_commit_position() {
            self.scope.positions.committed(&database.name, Position::UNKNOWN);
        } else if database.has_replicas() {
            let rows =
                self.consult(HostStatement { sql: Position::QUERY, params: Vec::new() }).await?;
            if let [Value::Scalar(Scalar::Text(position))] = rows.cells.as_slice() {
                self.scope
                    .positions
                    .committed(&database.name, position.parse().unwrap_or(Position::UNKNOWN));
            }
        }
        Ok(())
    }

    /// Adds a write of the host's to the default session, which is then the last writer to commit:
    /// the record must not say that the work is done while another database may yet refuse its part.
    pub async fn record(&mut self, statement: HostStatement) -> Result<(), Error> {
        let session = self.session(None, Role::Master)?;
        self.members.sort_by_key(|member| member.session.0.is_default);
        // The record takes a lock that a stalled host must not hold, so the others' writes go first.
        if self.members.len() > 1 {
            ask_all(self.members.iter(), || Call::Settle).await?;
            if self.with_queued_writes().any(|member| !member.session.0.is_default) {
                self.send_queued_writes().await?;
            }
        }
        session.ask(statement.record()).take().await.map(drop)
    }

    /// Commits every session. `interruption` stops whatever has not yet sent its COMMIT.
    pub async fn commit(mut self, interruption: impl Future<Output = ()>) -> Result<(), Error> {
        if self.has_ended {
            return Err(Error::context_ended());
        }
        let mut interruption = pin!(interruption.fuse());
        let (writers, decider) = match self.members.len() {
            0 => return Ok(()),
            1 => (vec![&self.members[0]], None),
            _ => {
                self.abort_on(interruption.as_mut(), Box::pin(self.check())).await?;
                let decider = self.decider()?;
                let committing = Box::pin(self.commit_readers(decider.is_some()));
                (self.abort_on(interruption.as_mut(), committing).await?, decider)
            }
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
        let committing = async {
            match &decider {
                Some(decider) => {
                    let named =
                        writers.iter().map(|member| (&*member.database.name, &member.session));
                    Box::pin(two_phase::commit(decider, named.collect(), self.is_root)).await
                }
                None => commit_in_order(&writers, self.is_root).await,
            }
        };
        let outcome = self.abort_on(pin!(interruption.fuse()), committing).await;
        outcome.map_err(|error| two_phase::unless_partial(error, &self.scope))
    }

    /// Does everything that can fail without committing, and learns which sessions have written.
    async fn check(&self) -> Result<(), Error> {
        let may_write = || self.members.iter().filter(|member| member.writes() > Writes::None);
        ask_all(self.members.iter(), || Call::Settle).await?;
        if self.with_queued_writes().count() > 1 {
            self.send_queued_writes().await?;
        }
        if may_write().count() > 1 {
            ask_all(may_write(), || Call::Check).await?;
        }
        Ok(())
    }

    /// In the config's order of databases.
    fn with_queued_writes(&self) -> impl Iterator<Item = &Member> {
        let on = |database: &Arc<Database>| {
            let name = database.name.clone();
            self.members.iter().filter(move |member| member.database.name == name)
        };
        self.scope
            .grants
            .databases
            .iter()
            .flat_map(on)
            .filter(|member| member.session.summary().has_queued)
    }

    /// One after another, as no server would see a deadlock between two databases.
    async fn send_queued_writes(&self) -> Result<(), Error> {
        for member in self.with_queued_writes().collect::<Vec<_>>() {
            member.session.ask(Call::Check).take().await?;
        }
        Ok(())
    }

    /// The session that decides, if the commit takes two phases. Only its database has txhost's tables.
    fn decider(&mut self) -> Result<Option<Session>, Error> {
        let can_prepare = |member: &&Member| {
            member.writes() > Writes::Unseen && !member.database.settings.in_test_transaction
        };
        let is_needed =
            self.scope.grants.two_phase && self.members.iter().filter(can_prepare).count() > 1;
        is_needed.then(|| self.session(None, Role::Master)).transpose()
    }

    /// Returns the sessions left, in order.
    async fn commit_readers(&self, spares_default: bool) -> Result<Vec<&Member>, Error> {
        let (mut writers, readers): (Vec<_>, Vec<_>) = self.members.iter().partition(|member| {
            member.writes() > Writes::None || (spares_default && member.session.0.is_default)
        });
        ask_all(readers.into_iter(), || Call::Finish { is_last: false }).await?;
        // If a writer then fails, these have not escaped, and the invocation can still be replayed.
        writers.sort_by_key(|member| member.writes() == Writes::Unseen);
        Ok(writers)
    }

    async fn abort_on<T>(
        &self,
        interruption: Pin<&mut impl FusedFuture<Output = ()>>,
        work: impl Future<Output = T>,
    ) -> T {
        let mut work = pin!(work);
        tokio::select! {
            biased;
            () = interruption => self.abort(),
            done = &mut work => return done,
        }
        work.await
    }

    fn abort(&self) {
        self.members.iter().for_each(|member| member.session.0.inbox.lock().abort());
    }

    /// Commits apart from the guest, so that one which stops waiting cannot leave it half done.
    pub fn start_commit(&mut self) -> Pending {
        self.end_with(|context| async {
            let interrupted = context.scope.interrupted.clone();
            context.commit(interrupted.cancelled()).await
        })
    }

    pub fn start_rollback(&mut self) -> Pending {
        self.end_with(|context| async move {
            let rollbacks =
                ask_all(context.members.iter(), || Call::Rollback(ConnectionFate::Release));
            context.abort_on(pin!(context.scope.interrupted.cancelled().fuse()), rollbacks).await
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

async fn ask_all<'a>(
    members: impl Iterator<Item = &'a Member>,
    call: impl Fn() -> Call,
) -> Result<(), Error> {
    let mut answers: Vec<_> = members.map(|member| member.session.ask(call())).collect();
    try_join_all(answers.iter_mut().map(Pending::take)).await.map(drop)
}

async fn commit_in_order(writers: &[&Member], is_root: bool) -> Result<(), Error> {
    for (index, writer) in writers.iter().enumerate() {
        // From here on the answer is a success or `commit-partial`, and neither is replayed.
        match writer.session.ask(Call::Finish { is_last: is_root }).take().await {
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
        self.abort();
    }
}
