//! One fresh instance of a component, and everything that it can reach.

use std::sync::Arc;

use bytes::Bytes;
use http::HeaderMap;
use http_body_util::{BodyExt, Full};
use tokio::sync::oneshot;
use wasmtime::Store;
use wasmtime::component::ResourceTable;
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};
use wasmtime_wasi_http::p2::bindings::http::types::{ErrorCode, Scheme};
use wasmtime_wasi_http::{WasiBody, WasiHttpCtx, WasiHttpCtxView, WasiHttpView};

use super::Program;
use super::memory::MemoryLimit;
use super::outbound::Outbound;
use super::output::Output;
use super::slices::Slices;
use crate::config::ComponentConfig;
use crate::session::Context;

// Together these bound the host memory that a guest can pin through handles.
const MOST_HANDLES: usize = 16_384;
const LARGEST_HEADERS: usize = 32 << 10;

pub(crate) type ResponseSender = oneshot::Sender<Result<http::Response<WasiBody>, ErrorCode>>;

pub(crate) struct Guest {
    program: Arc<Program>,
    store: Store<GuestState>,
    output: Output,
    slices: Slices,
}

pub(super) struct GuestState {
    pub table: ResourceTable,
    pub context: Context,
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
        table.set_max_capacity(MOST_HANDLES);
        let mut http = WasiHttpCtx::new();
        http.set_field_size_limit(LARGEST_HEADERS);
        // What one call may copy out of the guest. Lifted values are larger than the limits count them.
        let largest_call = 4 * (config.limits.max_params + config.limits.max_sql) + config.memory;
        let memory = MemoryLimit::new(config.memory);
        let outbound = Outbound::new(config, context.scope().clone(), trace);
        let state = GuestState { table, context, wasi: wasi.build(), http, outbound, memory };

        let mut store = Store::new(program.http.engine(), state);
        store.limiter(|state| &mut state.memory);
        store.set_hostcall_fuel(largest_call);
        let slices = Slices::impose(&mut store);
        Self { program, store, output, slices }
    }

    /// Runs the HTTP handler to its end. The response arrives on `response` meanwhile.
    pub async fn handle_http(
        &mut self,
        request: http::Request<Bytes>,
        response: ResponseSender,
    ) -> wasmtime::Result<()> {
        let instance = self.program.http.instantiate_async(&mut self.store).await?;
        let mut http = self.store.data_mut().http();
        let request = request.map(|body| {
            Full::new(body).map_err(|never| -> wasmtime_wasi_http::Error { match never {} })
        });
        let request = http.new_incoming_request(Scheme::Http, request)?;
        let response = http.new_response_outparam(response)?;
        let handler = instance.wasi_http_incoming_handler();
        self.slices.share(handler.call_handle(&mut self.store, request, response)).await?;
        // Ends the response body, if the guest has leaked its handle.
        self.store.data_mut().table = ResourceTable::new();
        Ok(())
    }

    /// The jobs that the component handles.
    pub async fn job_names(&mut self) -> wasmtime::Result<Vec<String>> {
        let Some(jobs) = &self.program.jobs else {
            return Ok(Vec::new());
        };
        let instance = jobs.instantiate_async(&mut self.store).await?;
        instance.txhost_db_job_handler().call_names(&mut self.store).await
    }

    /// Runs a job to its end. The inner error is the handler's own.
    pub async fn run_job(
        &mut self,
        name: &str,
        payload: &str,
        id: u64,
        attempt: u32,
    ) -> wasmtime::Result<Result<(), String>> {
        let Some(jobs) = &self.program.jobs else {
            return Ok(Err("the component has no jobs".into()));
        };
        let instance = jobs.instantiate_async(&mut self.store).await?;
        let handler = instance.txhost_db_job_handler();
        self.slices.share(handler.call_run(&mut self.store, name, payload, id, attempt)).await
    }

    /// The place and message of a panic, if the guest has printed one.
    pub fn panic(&self) -> Option<String> {
        self.output.panic()
    }

    /// The invocation's own context.
    pub fn context(&mut self) -> &mut Context {
        &mut self.store.data_mut().context
    }

    /// Frees the instance, which rolls back every context but the invocation's own.
    pub fn into_context(self) -> Context {
        self.store.into_data().context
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
