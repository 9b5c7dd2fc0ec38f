//! What all the sessions of one invocation share.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use txhost_pg::budget::Budget;
use txhost_pg::cluster::PermitHolder;
use txhost_pg::wire;
use uuid::Uuid;

use crate::effects::{Effects, Escape};
use crate::{
    Detail, Error, Grants, Journal, Positions, Reason, SessionLimits, StreamDeadline, Warnings,
};

const MAX_CALL_BYTES: usize = 32 << 20;
const MAX_NOTICE_BYTES: usize = 256 << 10;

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
    /// Sessions and commits that [`Tasks`](crate::Tasks) has yet to pick up.
    pub(crate) started: Mutex<Vec<BoxFuture<'static, ()>>>,
    money_as_text: AtomicBool,
    raw_as_text: AtomicBool,
    all_as_text: AtomicBool,
    pub(crate) awaited_store: OnceLock<Uuid>,
    chose_schema: AtomicBool,
    /// No session then trusts the statement cache, as no replay can follow the commit of that DDL.
    pub(crate) has_run_ddl: AtomicBool,
    /// Interrupts the commits that the guest started and did not wait for.
    pub(crate) interrupted: CancellationToken,
}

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
            money_as_text: false.into(),
            raw_as_text: false.into(),
            all_as_text: false.into(),
            awaited_store: OnceLock::new(),
            chose_schema: false.into(),
            has_run_ddl: false.into(),
            interrupted: CancellationToken::new(),
        })
    }

    /// For an instance that serves no invocation. It is granted nothing.
    pub fn idle() -> Arc<Self> {
        thread_local! {
            static IDLE: Arc<Scope> = Scope::without_databases("idle".into(), SessionLimits::default());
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
            shared_schemas: Vec::new(),
            limits,
            two_phase: false,
            jobs: Vec::new(),
            recorder: None,
        };
        Self::new(Arc::new(grants), None, journal, Arc::default(), Arc::default())
    }

    /// Whether the guest itself has selected a tenant, which the host cannot foresee of a request.
    pub fn has_chosen_a_schema(&self) -> bool {
        self.chose_schema.load(Relaxed)
    }

    pub(crate) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.started.lock().push(Box::pin(work));
    }

    /// The response has begun to reach the client.
    pub fn start_flowing(&self) {
        self.effects.escaped(Escape::ResponseByte);
        self.deadline.begin();
        // A new task has every session polled, so that the idle ones free their connections.
        self.spawn(async {});
    }

    pub fn keeps_others_waiting(&self) -> bool {
        self.holder.keeps_others_waiting()
    }

    /// Has each session on another database first wait for the second phases that are under way there.
    pub fn await_commits_of(&self, store: Uuid) {
        let _ = self.awaited_store.set(store);
    }

    pub fn read_money_as_text(&self) {
        self.money_as_text.store(true, Relaxed);
    }

    pub fn read_raw_as_text(&self, is_on: bool) {
        self.raw_as_text.store(is_on, Relaxed);
    }

    pub fn read_all_as_text(&self, is_on: bool) {
        self.all_as_text.store(is_on, Relaxed);
    }

    pub(crate) fn as_text(&self) -> wire::AsText {
        wire::AsText {
            money: self.money_as_text.load(Relaxed),
            raw: self.raw_as_text.load(Relaxed),
            all: self.all_as_text.load(Relaxed),
        }
    }

    pub fn interrupt(&self) {
        self.interrupted.cancel();
    }

    pub(crate) fn check_schema(&self, name: &str) -> Result<(), Error> {
        match &self.tenant {
            None => {
                self.grants.check_schema(name).inspect(|()| self.chose_schema.store(true, Relaxed))
            }
            Some(tenant) if **tenant == *name => Ok(()),
            Some(tenant) => Err(Error::new(
                Reason::SchemaNotGranted,
                format!(
                    "the host bound this invocation to the schema {tenant}, so it cannot select another"
                ),
            )),
        }
    }

    /// The error for passing the limit that `reason` stands for.
    pub(crate) fn over_limit(&self, reason: Reason) -> Error {
        let limits = &self.grants.limits;
        let (what, key, limit, advice) = match reason {
            Reason::SqlTooLong => {
                ("the SQL is longer than", "max_sql", limits.max_sql, "pass data as parameters")
            }
            Reason::ParamsTooLarge => (
                "the parameters are larger than",
                "max_params",
                limits.max_params,
                "send less at once, or use COPY",
            ),
            Reason::QueueFull => (
                "the queued writes are larger than",
                "max_queued",
                limits.max_queued,
                "flush sooner",
            ),
            Reason::TooManySessions => (
                "more sessions are open than",
                "max_sessions",
                limits.max_sessions,
                "end some first",
            ),
            Reason::TooManyStreams => {
                ("more streams are open than", "max_streams", limits.max_streams, "drop some first")
            }
            Reason::TooManySavepoints => (
                "blocks nest deeper than",
                "max_savepoints",
                limits.max_savepoints,
                "end some first",
            ),
            _ => (
                "the result is larger than",
                "max_result",
                limits.max_result,
                "read it as a stream, in small batches",
            ),
        };
        if limit > wire::MAX_MESSAGE_BYTES
            && matches!(reason, Reason::SqlTooLong | Reason::ParamsTooLarge)
        {
            return Error::new(
                reason,
                format!("{what} {key} ({limit}) or PostgreSQL (1 GiB) allows; {advice}"),
            );
        }
        Error::new(reason, format!("{what} {key} ({limit}) allows; {advice}"))
    }
}
