//! One instance of a component, and its reuse between invocations.

use std::sync::Arc;

use bytes::Bytes;
use http::HeaderMap;
use txhost_session::{Context, Scope};
use wasmtime::Store;
use wasmtime::component::Instance;
use wasmtime_wasi::p2::{DynInputStream, DynOutputStream, DynPollable};

use super::Program;
use super::bindings::requests::Requests;
use super::files::Descriptor;
use super::outbound::Outbound;
use super::output::Output;
use super::state::GuestState;
use super::time_slice::TimeSlicer;
use crate::config::ComponentConfig;

/// An instance of a component, which serves one invocation at a time.
pub(crate) struct Guest {
    pub(super) program: Arc<Program>,
    pub(super) config: Arc<ComponentConfig>,
    pub(super) store: Store<GuestState>,
    pub(super) slicer: TimeSlicer,
    /// Instantiated at the first call into the guest.
    instance: Option<Instance>,
    pub(super) requests: Option<Requests>,
    output: Output,
    /// How many more invocations the instance may serve after the current one.
    invocations_left: usize,
}

impl Guest {
    /// `trace` holds the headers to add to the guest's outbound calls.
    pub fn new(
        program: Arc<Program>,
        config: Arc<ComponentConfig>,
        context: Context,
        trace: HeaderMap,
    ) -> Self {
        let output = Output::new(context.scope().journal.clone(), config.max_log);

        // The most that one host call may copy out of the guest. Values take more room once lifted
        // than the limits count for them.
        let largest_call = 4 * (config.limits.max_params + config.limits.max_sql) + config.memory;
        let state = GuestState::new(&config, program.files.clone(), context, trace, &output);

        let mut store = Store::new(program.linked.engine(), state);
        store.limiter(|state| &mut state.memory);
        store.set_hostcall_fuel(largest_call);
        let slicer = TimeSlicer::install(&mut store);
        let invocations_left = config.reuse.saturating_sub(1);
        Self {
            program,
            config,
            store,
            slicer,
            instance: None,
            requests: None,
            output,
            invocations_left,
        }
    }

    pub(super) async fn instance(&mut self) -> wasmtime::Result<Instance> {
        if let Some(instance) = self.instance {
            return Ok(instance);
        }
        let instance = self.program.linked.instantiate_async(&mut self.store).await?;
        self.store.data_mut().memory.mark_start();
        Ok(*self.instance.insert(instance))
    }

    /// The jobs that the component handles.
    pub async fn job_names(&mut self) -> wasmtime::Result<Vec<String>> {
        let program = self.program.clone();
        let Some(jobs) = &program.jobs else {
            return Ok(Vec::new());
        };
        let instance = self.instance().await?;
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
        let program = self.program.clone();
        let Some(jobs) = &program.jobs else {
            return Ok(Err("the component has no jobs".into()));
        };
        // The first released SDKs never forget which job they ran, so the instance is not reused.
        if !program.takes_whole_requests() {
            self.invocations_left = 0;
        }
        let instance = self.instance().await?;
        let jobs = jobs.load(&mut self.store, &instance)?;
        let handler = jobs.txhost_db_job_handler();
        self.slicer.run(handler.call_run(&mut self.store, name, payload, id, attempt)).await
    }

    /// The place and message of a panic, if the guest has printed one.
    pub fn panic(&self) -> Option<String> {
        self.output.panic()
    }

    /// Why the guest stopped, as it printed it: a panic, or an interpreter's last line before exit.
    pub fn exit_message(&self, trap: &wasmtime::Error) -> Option<String> {
        let has_exited = trap.is::<wasmtime_wasi::I32Exit>();
        self.panic().or_else(|| self.output.last_line().filter(|_| has_exited))
    }

    /// The invocation's own context.
    pub fn context(&mut self) -> &mut Context {
        &mut self.store.data_mut().context
    }

    /// Whether the instance may serve again: it holds nothing of this invocation on the host.
    pub(super) fn is_reusable(&mut self) -> bool {
        let state = self.store.data_mut();
        // A stream other than stdio has a parent among the handles, and that parent fails this
        // test.
        let is_standard = |handle: &mut (dyn std::any::Any + Send)| {
            handle.is::<DynOutputStream>()
                || handle.is::<DynInputStream>()
                || handle.is::<DynPollable>()
                || handle.is::<Descriptor>()
        };
        self.invocations_left > 0
            && self.instance.is_some()
            && state.memory.is_mostly_free()
            && !state.context.scope().has_chosen_a_schema()
            && state.table.iter_mut().all(is_standard)
    }

    pub(super) fn retire(&mut self) {
        self.invocations_left = 0;
    }

    /// Ends the guest's part in its invocation. Returns the root context, and the instance if it is
    /// reusable. Every other context rolls back.
    pub fn end_invocation(mut self: Box<Self>) -> (Context, Option<Box<Self>>) {
        if !self.is_reusable() {
            return (self.store.into_data().context, None);
        }
        self.invocations_left -= 1;
        (self.start_invocation(Context::root(Scope::idle()), HeaderMap::new()), Some(self))
    }

    /// Binds the instance to a new invocation's context, with fresh limits. Returns the old
    /// context.
    pub fn start_invocation(&mut self, context: Context, trace: HeaderMap) -> Context {
        self.output.restart(context.scope().journal.clone(), self.config.max_log);
        let state = self.store.data_mut();
        state.outbound = Outbound::new(self.config.clone(), context.scope().clone(), trace);
        state.unread_body = Bytes::new();
        state.held.clear();
        if state.reads_money_as_text {
            context.scope().as_text.lock().money = true;
        }
        std::mem::replace(&mut state.context, context)
    }
}
