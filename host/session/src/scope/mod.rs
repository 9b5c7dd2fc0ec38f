//! What all the sessions of one attempt at an invocation share.

mod grants;
mod positions;
mod stream_deadline;
mod tasks;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use txhost_pg::budget::Budget;
use txhost_pg::cluster::PermitHolder;
use txhost_pg::wire::AsText;
use uuid::Uuid;

pub use self::grants::Grants;
pub use self::positions::Positions;
pub(crate) use self::stream_deadline::Busy;
pub use self::stream_deadline::StreamDeadline;
pub use self::tasks::Tasks;
use crate::effects::{Effects, Escape};
use crate::record::{Detail, Journal, Warnings};
use crate::{Error, Options, Reason, SessionLimits};

const MAX_CALL_BYTES: usize = 32 << 20;
const MAX_NOTICE_BYTES: usize = 256 << 10;

/// A replay gets a new scope. The journal, the positions and the deadline last through all
/// attempts.
pub struct Scope {
    pub(crate) grants: Arc<Grants>,
    /// The schema that the host bound, which the guest cannot change.
    pub(crate) tenant: Option<Arc<str>>,
    pub journal: Arc<Journal>,
    pub(crate) positions: Arc<Positions>,
    pub(crate) deadline: Arc<StreamDeadline>,
    pub effects: Effects,
    pub(crate) holder: PermitHolder,
    pub(crate) budgets: Budgets,
    /// Sessions and commits that [`Tasks`] has yet to pick up.
    pub(crate) started: Mutex<Vec<BoxFuture<'static, ()>>>,
    /// Which values the guest has asked to read as text.
    pub as_text: Mutex<AsText>,
    /// The id of the `txhost` schema whose unfinished two-phase commits each session waits for.
    pub(crate) awaited_store: OnceLock<Uuid>,
    chose_schema: AtomicBool,
    /// After DDL no session trusts the statement cache. A stale plan is normally mended by a
    /// replay, and none can follow once the DDL has committed.
    pub(crate) has_run_ddl: AtomicBool,
    /// Interrupts the commits that the guest started and did not wait for.
    pub(crate) interrupted: CancellationToken,
}

/// What is left of each limit.
pub(crate) struct Budgets {
    pub params: Budget,
    pub results: Budget,
    pub queued: Budget,
    pub sessions: Budget,
    pub streams: Budget,
    pub savepoints: Budget,
    /// Calls that wait for their turn.
    pub calls: Budget,
    pub notices: Budget,
}

impl Scope {
    pub fn new(
        grants: Arc<Grants>,
        tenant: Option<Arc<str>>,
        journal: Arc<Journal>,
        positions: Arc<Positions>,
        deadline: Arc<StreamDeadline>,
    ) -> Arc<Self> {
        let limits = &grants.limits;
        let budgets = Budgets {
            params: Budget::new(limits.max_params),
            results: Budget::new(limits.max_result),
            queued: Budget::new(limits.max_queued),
            sessions: Budget::new(limits.max_sessions),
            streams: Budget::new(limits.max_streams),
            savepoints: Budget::new(limits.max_savepoints),
            calls: Budget::new(MAX_CALL_BYTES),
            notices: Budget::new(MAX_NOTICE_BYTES),
        };
        Arc::new(Self {
            grants,
            tenant,
            journal,
            positions,
            deadline,
            effects: Effects::default(),
            holder: PermitHolder::default(),
            budgets,
            started: Mutex::default(),
            as_text: Mutex::default(),
            awaited_store: OnceLock::new(),
            chose_schema: false.into(),
            has_run_ddl: false.into(),
            interrupted: CancellationToken::new(),
        })
    }

    /// The scope of an instance that is between invocations. It grants nothing.
    pub fn idle() -> Arc<Self> {
        thread_local! {
            static IDLE: Arc<Scope> = Scope::without_databases("idle".into(), Default::default());
        }
        IDLE.with(Arc::clone)
    }

    pub fn without_databases(component: Arc<str>, limits: SessionLimits) -> Arc<Self> {
        let journal =
            Journal::new("load".into(), component.clone(), Warnings::default(), Detail::Counts);
        let grants = Grants {
            component,
            databases: Vec::new(),
            schemas: Vec::new(),
            shared_schemas: Arc::default(),
            limits,
            two_phase: false,
            jobs: Vec::new(),
            recorder: None,
        };
        Self::new(Arc::new(grants), None, journal, Arc::default(), Arc::default())
    }

    /// Whether the guest itself has selected a tenant. The host cannot then tell whose the next
    /// request would be, so it does not keep the instance.
    pub fn has_chosen_a_schema(&self) -> bool {
        self.chose_schema.load(Relaxed)
    }

    /// Has [`Tasks`] run `work` beside the guest.
    pub(crate) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.started.lock().push(Box::pin(work));
    }

    /// The response has begun to reach the client.
    pub fn start_flowing(&self) {
        self.effects.escaped(Escape::ResponseByte);
        self.deadline.start_streaming();
        // Any new task makes `Tasks` poll every session, and idle sessions then free their
        // connections.
        self.spawn(async {});
    }

    /// Whether the attempt has a connection from a pool that other invocations are waiting for.
    pub fn keeps_others_waiting(&self) -> bool {
        self.holder.keeps_others_waiting()
    }

    /// Makes each session outside the first database begin by waiting for the two-phase commits
    /// that `store` has prepared there.
    pub fn await_commits_of(&self, store: Uuid) {
        let _ = self.awaited_store.set(store);
    }

    pub fn add_setting(&self, options: &mut Options, name: &str, value: String) {
        options.add_setting(name, value, &self.budgets.params, &self.grants.limits);
    }

    pub fn interrupt(&self) {
        self.interrupted.cancel();
    }

    pub(crate) fn check_schema(&self, name: &str) -> Result<(), Error> {
        let Some(tenant) = &self.tenant else {
            self.grants.check_schema(name)?;
            self.chose_schema.store(true, Relaxed);
            return Ok(());
        };
        if **tenant == *name {
            return Ok(());
        }
        let message = format!(
            "the host bound this invocation to the schema {tenant}, so it cannot select another"
        );
        Err(Error::new(Reason::SchemaNotGranted, message))
    }

    pub(crate) fn over_limit(&self, reason: Reason) -> Error {
        self.grants.limits.exceeded(reason)
    }
}
