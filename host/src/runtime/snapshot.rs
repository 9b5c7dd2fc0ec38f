//! Runs a component's `warm-up` once, so that each instance starts from the warmed-up memory.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use futures_util::FutureExt;
use sha2::{Digest, Sha256};
use wasmparser::{Parser, Payload};
use wasmtime::component::{Component, ComponentNamedList, Instance, Lift, Linker, WasmList};
use wasmtime::error::Context as _;
use wasmtime::{Engine, Result, Store, StoreLimits, StoreLimitsBuilder};
use wasmtime_wizer::{ComponentInstanceState, Wizer};

use super::time_slice::TIME_SLICE;

const EXPORT: &str = "txhost:db/warm-up@0.1.0";
const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_MEMORY: usize = 32 << 20;

/// The component with its warm-up done. `None` if it has no warm-up, or the warm-up fails.
pub(super) fn take(engine: &Engine, wasm: &[u8]) -> Option<Vec<u8>> {
    if !has_warm_up(wasm) {
        return None;
    }
    // Wizer panics on some components that it cannot rewrite.
    let taken = catch_unwind(AssertUnwindSafe(|| warm_up(engine, wasm))).ok()?;
    taken
        .inspect_err(|error| {
            tracing::info!(
                cause = error.root_cause().to_string(),
                "no snapshot was taken, so each invocation sets the component up anew"
            )
        })
        .ok()
}

fn has_warm_up(wasm: &[u8]) -> bool {
    Parser::new(0).parse_all(wasm).map_while(Result::ok).any(|payload| match payload {
        Payload::ComponentExportSection(exports) => {
            exports.into_iter().map_while(Result::ok).any(|export| export.name.name == EXPORT)
        }
        _ => false,
    })
}

struct WarmUpState {
    limits: StoreLimits,
    /// Derived from the component, so the snapshot is reproducible and hits the code cache.
    seed: [u8; 32],
}

fn warm_up(engine: &Engine, wasm: &[u8]) -> Result<Vec<u8>> {
    let wizer = Wizer::new();
    let (layout, instrumented) = wizer.instrument_component(wasm)?;
    let component = Component::new(engine, instrumented)?;

    // No import works, so no secret, time or random number can end up in every instance.
    let mut linker = Linker::<WarmUpState>::new(engine);
    linker.allow_shadowing(true).define_unknown_imports_as_traps(&component)?;
    for (name, _) in component
        .component_type()
        .imports(engine)
        .filter(|(name, _)| name.starts_with("wasi:random/insecure-seed@"))
    {
        linker.instance(name)?.func_wrap("insecure-seed", |mut store, ()| {
            let seed = &mut store.data_mut().seed;
            *seed = Sha256::digest(*seed).into();
            let (halves, _) = seed.as_chunks();
            Ok(((u64::from_le_bytes(halves[0]), u64::from_le_bytes(halves[1])),))
        })?;
    }
    let limits = StoreLimitsBuilder::new()
        .memory_size(MAX_MEMORY)
        .memories(2)
        .table_elements(100_000)
        .trap_on_grow_failure(true)
        .build();
    let mut store = Store::new(engine, WarmUpState { limits, seed: Sha256::digest(wasm).into() });
    store.limiter(|state| &mut state.limits);
    store.set_epoch_deadline(TIMEOUT.div_duration_f64(TIME_SLICE) as u64);

    let instance = linker.instantiate(&mut store, &component)?;
    let mut warm = WarmInstance { store, instance, failure: Ok(()) };
    warm.call::<()>(EXPORT, "prepare")?;
    let snapshot = wizer
        .snapshot_component(&layout, &mut warm)
        .now_or_never()
        .context("the snapshot never ended")?;
    warm.failure.and(snapshot)
}

struct WarmInstance {
    store: Store<WarmUpState>,
    instance: Instance,
    /// The last error of an accessor, as Wizer's trait cannot return errors.
    failure: Result<()>,
}

impl WarmInstance {
    fn call<R: ComponentNamedList + Lift + 'static>(
        &mut self,
        interface: &str,
        function: &str,
    ) -> Result<R> {
        let interface = self.instance.get_export_index(&mut self.store, None, interface);
        let function =
            self.instance.get_export_index(&mut self.store, interface.as_ref(), function);
        let function = self
            .instance
            .get_typed_func::<(), R>(&mut self.store, function.context("an export is missing")?)?;
        function.call(&mut self.store, ())
    }

    fn read<T: Lift + 'static>(&mut self, interface: &str, function: &str) -> Option<T> {
        self.call::<(T,)>(interface, function)
            .map_err(|error| self.failure = Err(error))
            .ok()
            .map(|(value,)| value)
    }
}

impl ComponentInstanceState for WarmInstance {
    async fn call_func_ret_list_u8(
        &mut self,
        interface: &str,
        function: &str,
        contents: impl FnOnce(&[u8]) + Send,
    ) {
        let memory = self.read::<WasmList<u8>>(interface, function);
        contents(memory.map_or(&[], |memory| memory.as_le_slice(&self.store)));
    }

    async fn call_func_ret_s32(&mut self, interface: &str, function: &str) -> i32 {
        self.read(interface, function).unwrap_or_default()
    }

    async fn call_func_ret_s64(&mut self, interface: &str, function: &str) -> i64 {
        self.read(interface, function).unwrap_or_default()
    }

    async fn call_func_ret_f32(&mut self, interface: &str, function: &str) -> u32 {
        self.read(interface, function).map_or(0, f32::to_bits)
    }

    async fn call_func_ret_f64(&mut self, interface: &str, function: &str) -> u64 {
        self.read(interface, function).map_or(0, f64::to_bits)
    }
}
