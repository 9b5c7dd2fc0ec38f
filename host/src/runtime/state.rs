//! What the host keeps for one instance. Each WIT interface is implemented on this state.

use std::sync::Arc;

use bytes::Bytes;
use http::HeaderMap;
use txhost_session::Context;
use wasmtime::component::ResourceTable;
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};
use wasmtime_wasi_http::{WasiHttpCtx, WasiHttpCtxView, WasiHttpView};

use super::files::Files;
use super::held::HeldBytes;
use super::memory::MemoryLimit;
use super::outbound::Outbound;
use super::output::Output;
use crate::config::ComponentConfig;

pub(super) const MAX_HEADERS_BYTES: usize = 32 << 10;
/// With the limit on headers, this bounds the host memory that a guest can pin through handles.
const MAX_HANDLES: usize = 16_384;

/// The data of an instance's wasmtime `Store`.
pub(super) struct GuestState {
    pub table: ResourceTable,
    pub context: Context,
    /// The part of the request's body that the guest has not read yet.
    pub unread_body: Bytes,
    /// A guest asks for this once, so the setting must carry over to the instance's later
    /// invocations.
    pub reads_money_as_text: bool,
    pub held: HeldBytes,
    pub files: Option<Arc<Files>>,
    wasi: WasiCtx,
    http: WasiHttpCtx,
    pub outbound: Outbound,
    pub memory: MemoryLimit,
}

impl GuestState {
    pub fn new(
        config: &Arc<ComponentConfig>,
        files: Option<Arc<Files>>,
        context: Context,
        trace: HeaderMap,
        output: &Output,
    ) -> Self {
        let mut wasi = WasiCtx::builder();
        wasi.envs(&config.env).stdout(output.clone()).stderr(output.clone());
        wasi.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false);
        let mut table = ResourceTable::new();
        table.set_max_capacity(MAX_HANDLES);
        let mut http = WasiHttpCtx::new();
        http.set_field_size_limit(MAX_HEADERS_BYTES);
        Self {
            table,
            outbound: Outbound::new(config.clone(), context.scope().clone(), trace),
            context,
            unread_body: Bytes::new(),
            reads_money_as_text: false,
            held: HeldBytes::new(config.memory),
            files,
            wasi: wasi.build(),
            http,
            memory: MemoryLimit::new(config.memory),
        }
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
