//! What the host keeps for one instance. Each WIT interface is implemented on this state.

use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use http::HeaderMap;
use txhost_session::Context;
use wasmtime::component::ResourceTable;
use wasmtime_wasi::clocks::MonotonicClock;
use wasmtime_wasi::p2::bindings::random::insecure_seed;
use wasmtime_wasi::{HostMonotonicClock, WasiCtx, WasiCtxBuilder, WasiCtxView, WasiView};
use wasmtime_wasi_http::{WasiHttpCtx, WasiHttpCtxView, WasiHttpView};

use super::files::Files;
use super::held::HeldBytes;
use super::image::{LoadWatch, Loader};
use super::outbound::Outbound;
use super::output::Output;
use super::pool::{MemoryLimit, Place};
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
    pub output: Output,
    pub memory: MemoryLimit,
}

impl GuestState {
    pub fn new(place: &Arc<Place>, context: Context, trace: HeaderMap) -> Self {
        let config = &place.app.config;
        let output = Output::new(context.scope().journal.clone(), config.max_log);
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
            files: place.app.program.files.clone(),
            wasi: wasi(config, &output).build(),
            http,
            output,
            memory: MemoryLimit::new(place.clone()),
        }
    }

    /// Makes this the instance that loads the app for an image.
    pub fn watch_load(&mut self, config: &ComponentConfig, loader: Loader) -> LoadWatch {
        let mut wasi = wasi(config, &self.output);
        let watch = LoadWatch::new(loader, &mut wasi);
        self.wasi = wasi.build();
        self.outbound.load = Some(watch.clone());
        watch
    }

    /// Ends the guest if it is loading for an image, in which no database may be known.
    pub fn refuse_database_while_loading(&self) -> wasmtime::Result<()> {
        let Some(watch) = &self.outbound.load else { return Ok(()) };
        watch.note_database();
        wasmtime::bail!("there is no database while the app loads")
    }

    pub fn read_money_as_text(&mut self) {
        self.reads_money_as_text = true;
        self.context.scope().as_text.lock().money = true;
    }
}

fn wasi(config: &ComponentConfig, output: &Output) -> WasiCtxBuilder {
    let mut wasi = WasiCtx::builder();
    wasi.envs(&config.env).stdout(output.clone()).stderr(output.clone());
    wasi.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false);
    wasi.monotonic_clock(SharedClock);
    wasi
}

/// One monotonic clock for all instances, so that no time in an image lies in their future.
pub(super) struct SharedClock;

static CLOCK: LazyLock<MonotonicClock> = LazyLock::new(MonotonicClock::new);

impl HostMonotonicClock for SharedClock {
    fn resolution(&self) -> u64 {
        CLOCK.resolution()
    }

    fn now(&self) -> u64 {
        CLOCK.now()
    }
}

/// Each call gets a new seed. The Rust SDK asks twice as it loads, to check that it can reseed.
impl insecure_seed::Host for GuestState {
    fn insecure_seed(&mut self) -> wasmtime::Result<(u64, u64)> {
        Ok(rand::random())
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
