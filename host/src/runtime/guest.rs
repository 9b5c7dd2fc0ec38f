//! One instance of a component, and everything that it can reach.

use std::sync::Arc;

use bytes::Bytes;
use http::HeaderMap;
use txhost_session::{Context, Scope};
use wasmtime::Store;
use wasmtime::component::{Instance, ResourceTable};
use wasmtime_wasi::p2::{DynInputStream, DynOutputStream, DynPollable};
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};
use wasmtime_wasi_http::{WasiHttpCtx, WasiHttpCtxView, WasiHttpView};

use super::Program;
use super::bindings::requests::Requests;
use super::files::Files;
use super::filesystem::Descriptor;
use super::held::Held;
use super::http::MAX_HEADERS_BYTES;
use super::memory::MemoryLimit;
use super::outbound::Outbound;
use super::output::Output;
use super::slices::Slices;
use crate::config::ComponentConfig;

/// With the limit on headers, this bounds the host memory that a guest can pin through handles.
const MAX_HANDLES: usize = 16_384;

pub(crate) struct Guest {
    pub(super) program: Arc<Program>,
    pub(super) config: Arc<ComponentConfig>,
    pub(super) store: Store<GuestState>,
    pub(super) slices: Slices,
    /// Made at the first call.
    instance: Option<Instance>,
    pub(super) requests: Option<Requests>,
    output: Output,
    /// How many more invocations it may serve after this one.
    invocations_left: usize,
}

pub(super) struct GuestState {
    pub table: ResourceTable,
    pub context: Context,
    /// What `request-body` has yet to give.
    pub unread_body: Bytes,
    /// A guest may ask for this once, and count on it for as long as it lives.
    pub reads_money_as_text: bool,
    pub held: Held,
    pub files: Option<Arc<Files>>,
    wasi: WasiCtx,
    http: WasiHttpCtx,
    outbound: Outbound,
    memory: MemoryLimit,
}

impl Guest {
    /// `trace` are the headers that its outbound calls get.
    pub fn new(
        program: Arc<Program>,
        config: Arc<ComponentConfig>,
        context: Context,
        trace: HeaderMap,
    ) -> Self {
        let output = Output::new(context.scope().journal.clone(), config.max_log);
        let mut wasi = WasiCtx::builder();
        wasi.envs(&config.env).stdout(output.clone()).stderr(output.clone());
        wasi.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false);
        let mut table = ResourceTable::new();
        table.set_max_capacity(MAX_HANDLES);
        let mut http = WasiHttpCtx::new();
        http.set_field_size_limit(MAX_HEADERS_BYTES);
        // What one call may copy out of the guest. Lifted values are larger than the limits count them.
        let largest_call = 4 * (config.limits.max_params + config.limits.max_sql) + config.memory;
        let memory = MemoryLimit::new(config.memory);
        let outbound = Outbound::new(config.clone(), context.scope().clone(), trace);
        let state = GuestState {
            table,
            context,
            unread_body: Bytes::new(),
            reads_money_as_text: false,
            held: Held::new(config.memory),
            files: program.files.clone(),
            wasi: wasi.build(),
            http,
            outbound,
            memory,
        };

        let mut store = Store::new(program.linked.engine(), state);
        store.limiter(|state| &mut state.memory);
        store.set_hostcall_fuel(largest_call);
        let slices = Slices::impose(&mut store);
        let invocations_left = config.reuse.saturating_sub(1);
        Self {
            program,
            config,
            store,
            slices,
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
        jobs.load(&mut self.store, &instance)?
            .txhost_db_job_handler()
            .call_names(&mut self.store)
            .await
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
        // The first SDKs remember which job they run, for good.
        if !program.takes_whole_requests() {
            self.invocations_left = 0;
        }
        let instance = self.instance().await?;
        let jobs = jobs.load(&mut self.store, &instance)?;
        self.slices
            .share(jobs.txhost_db_job_handler().call_run(
                &mut self.store,
                name,
                payload,
                id,
                attempt,
            ))
            .await
    }

    /// The place and message of a panic, if the guest has printed one.
    pub fn panic(&self) -> Option<String> {
        self.output.panic()
    }

    /// Why it stopped, in its own words. An interpreter prints its error, and then exits.
    pub fn last_words(&self, trap: &wasmtime::Error) -> Option<String> {
        let has_exited = trap.is::<wasmtime_wasi::I32Exit>();
        self.panic().or_else(|| self.output.last_line().filter(|_| has_exited))
    }

    /// The invocation's own context.
    pub fn context(&mut self) -> &mut Context {
        &mut self.store.data_mut().context
    }

    /// Whether nothing of this invocation could reach another through the host.
    pub(super) fn can_be_kept(&mut self) -> bool {
        let state = self.store.data_mut();
        // Any other stream has a parent among the handles.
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

    /// Ends the guest's part in its invocation, which rolls back every context but the one that is
    /// returned. The instance is returned too, if it can serve another.
    pub fn end(mut self: Box<Self>) -> (Context, Option<Box<Self>>) {
        if !self.can_be_kept() {
            return (self.store.into_data().context, None);
        }
        self.invocations_left -= 1;
        (self.serve(Context::root(Scope::idle()), HeaderMap::new()), Some(self))
    }

    /// Gives it another invocation's context, with that one's limits. Returns the last one's.
    pub fn serve(&mut self, context: Context, trace: HeaderMap) -> Context {
        self.output.restart(context.scope().journal.clone(), self.config.max_log);
        let state = self.store.data_mut();
        state.outbound = Outbound::new(self.config.clone(), context.scope().clone(), trace);
        state.unread_body = Bytes::new();
        state.held.clear();
        if state.reads_money_as_text {
            context.scope().read_money_as_text();
        }
        std::mem::replace(&mut state.context, context)
    }
}

impl WasiView for GuestState {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}

impl WasiHttpView for GuestState {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView { ctx: &mut self.http, table: &mut self.table, hooks: &mut self.outbound }
    }
}
