//! One instance of a component, and its reuse between invocations.

use std::sync::Arc;

use bytes::Bytes;
use http::HeaderMap;
use txhost_session::{Context, Scope};
use wasmtime::Store;
use wasmtime::component::Instance;
use wasmtime_wasi::p2::{DynInputStream, DynOutputStream, DynPollable};

use super::bindings::requests::Requests;
use super::files::Descriptor;
use super::outbound::Outbound;
use super::pool::{Dropped, Place};
use super::state::GuestState;
use super::time_slice::{TimeSlicer, Yields};

/// An instance of a component, which serves one invocation at a time.
pub(crate) struct Guest {
    pub(super) store: Store<GuestState>,
    /// Comes after `store`, so that the instance's slot is free before its place is.
    pub(super) place: Arc<Place>,
    pub(super) slicer: TimeSlicer,
    /// Instantiated at the first call into the guest.
    instance: Option<Instance>,
    pub(super) requests: Option<Requests>,
    /// How many more invocations the instance may serve after the current one.
    invocations_left: usize,
    /// Why it may serve no more, whatever `invocations_left` says.
    pub(super) retired: Option<Dropped>,
}

impl Guest {
    /// `trace` holds the headers to add to the guest's outbound calls.
    pub(super) fn new(place: Place, context: Context, trace: HeaderMap) -> Self {
        let place = Arc::new(place);
        let (config, engine) = (&place.app.config, place.app.program.unloaded.engine());
        let mut store = Store::new(engine, GuestState::new(&place, context, trace));
        store.limiter_async(|state| &mut state.memory);
        // The most that one host call may copy out of the guest. Values take more room once lifted
        // than the limits count for them.
        let largest_call = 4 * (config.limits.max_params + config.limits.max_sql) + config.memory;
        store.set_hostcall_fuel(largest_call);
        let slicer = TimeSlicer::install(&mut store);
        let invocations_left = config.reuse.saturating_sub(1);
        Self {
            store,
            place,
            slicer,
            instance: None,
            requests: None,
            invocations_left,
            retired: None,
        }
    }

    pub(super) async fn instance(&mut self) -> wasmtime::Result<Instance> {
        if let Some(instance) = self.instance {
            return Ok(instance);
        }
        let app = &self.place.app;
        let image = app.loaded.image.as_deref().unwrap_or(&app.program.unloaded);
        Ok(*self.instance.insert(image.instantiate(&mut self.store).await?))
    }

    /// The jobs that the component handles.
    pub(super) async fn job_names(&mut self) -> wasmtime::Result<Vec<String>> {
        let instance = self.instance().await?;
        let Some(jobs) = &self.place.app.program.jobs else {
            return Ok(Vec::new());
        };
        let jobs = jobs.load(&mut self.store, &instance)?;
        jobs.txhost_db_job_handler().call_names(&mut self.store).await
    }

    /// Runs a job to its end. The inner error is the handler's own.
    pub async fn run_job(
        &mut self,
        name: &str,
        payload: &str,
        id: u64,
        attempt: u32,
    ) -> wasmtime::Result<Result<(), String>> {
        // The first released SDKs never forget which job they ran, so the instance is not reused.
        if !self.takes_whole_requests() {
            self.retired = Some(Dropped::OldSdk);
        }
        let instance = self.instance().await?;
        let Some(jobs) = &self.place.app.program.jobs else {
            return Ok(Err("the component has no jobs".into()));
        };
        let jobs = jobs.load(&mut self.store, &instance)?;
        let handler = jobs.txhost_db_job_handler();
        self.slicer.run(handler.call_run(&mut self.store, name, payload, id, attempt)).await
    }

    /// The place and message of a panic, if the guest has printed one.
    pub fn panic(&self) -> Option<String> {
        self.store.data().output.panic()
    }

    /// Why the guest stopped, as it printed it: a panic, or an interpreter's last line before exit.
    pub fn exit_message(&self, trap: &wasmtime::Error) -> Option<String> {
        let has_exited = trap.is::<wasmtime_wasi::I32Exit>();
        self.panic().or_else(|| self.store.data().output.last_line().filter(|_| has_exited))
    }

    /// The invocation's own context.
    pub fn context(&mut self) -> &mut Context {
        &mut self.store.data_mut().context
    }

    /// Tells whether the guest has paused only to let other work run.
    pub fn yields(&self) -> Yields {
        self.slicer.yields()
    }

    /// `None` if the instance may serve again: it holds nothing of this invocation on the host.
    pub(super) fn reason_to_drop(&mut self) -> Option<Dropped> {
        let state = self.store.data_mut();
        // A stream other than stdio has a parent among the handles, and that parent fails this
        // test.
        let is_standard = |handle: &mut (dyn std::any::Any + Send)| {
            handle.is::<DynOutputStream>()
                || handle.is::<DynInputStream>()
                || handle.is::<DynPollable>()
                || handle.is::<Descriptor>()
        };
        if self.invocations_left == 0 {
            Some(Dropped::UsedUp)
        } else if self.retired.is_some() {
            self.retired
        } else if !state.memory.is_mostly_free() {
            Some(Dropped::Memory)
        } else if state.context.scope().has_chosen_a_schema() {
            Some(Dropped::Schema)
        } else {
            (!state.table.iter_mut().all(is_standard)).then_some(Dropped::Handles)
        }
    }

    /// Ends the guest's part in its invocation. Returns the root context, and the instance if it is
    /// reusable. Every other context rolls back.
    pub fn end_invocation(mut self: Box<Self>) -> (Context, Option<Box<Self>>) {
        if let Some(reason) = self.reason_to_drop() {
            self.place.set_reason(reason);
            return (self.store.into_data().context, None);
        }
        self.invocations_left -= 1;
        (self.start_invocation(Context::root(Scope::idle()), HeaderMap::new()), Some(self))
    }

    /// Binds the instance to a new invocation's context, with fresh limits. Returns the old
    /// context.
    pub(super) fn start_invocation(&mut self, context: Context, trace: HeaderMap) -> Context {
        let (state, config) = (self.store.data_mut(), &self.place.app.config);
        state.output.restart(context.scope().journal.clone(), config.max_log);
        state.outbound = Outbound::new(config.clone(), context.scope().clone(), trace);
        state.unread_body = Bytes::new();
        state.held.clear();
        if state.reads_money_as_text {
            context.scope().as_text.lock().money = true;
        }
        std::mem::replace(&mut state.context, context)
    }
}
