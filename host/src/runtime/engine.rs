//! The wasmtime engine, which every component shares.

use std::path::Path;
use std::sync::Weak;
use std::time::Duration;

use anyhow::Context as _;
use parking_lot::Mutex;
use wasmtime::component::{HasSelf, Linker};
use wasmtime::{
    Cache, CacheConfig, Enabled, InstanceAllocationStrategy, OptLevel, PoolingAllocationConfig,
};

use super::Program;
use super::bindings::filesystem::wasi::filesystem::{preopens, types as filesystem};
use super::bindings::{held_bytes, key_derivation, request_body, wit};
use super::guest::GuestState;

/// How long a guest computes before it lets other work run.
pub(crate) const TIME_SLICE: Duration = Duration::from_millis(2);

/// For loading a component while every place for invocations is taken.
const SPARE_INSTANCES: u32 = 2;

// Python's components link a dozen or more modules.
const CORE_INSTANCES_EACH: u32 = 200;
const MEMORIES_EACH: u32 = 2;
const TABLES_EACH: u32 = 8;

pub(crate) struct Engine {
    pub(super) linker: Linker<GuestState>,
    /// Compiles quickly, for code that runs only once.
    pub(super) scratch: wasmtime::Engine,
    /// The programs in use, each with the digest of its code.
    pub(super) programs: Mutex<Vec<([u8; 32], Weak<Program>)>>,
}

impl Engine {
    /// An engine with room for `instances` at once, which keeps machine code in `cache_dir`.
    pub fn new(instances: usize, cache_dir: Option<&Path>) -> anyhow::Result<Self> {
        let mut config = wasmtime::Config::new();
        config.epoch_interruption(true).cache(code_cache(cache_dir));
        // The single-pass register allocator is quicker still, but wasmtime's security support omits it.
        let scratch = wasmtime::Engine::new(config.clone().cranelift_opt_level(OptLevel::None))?;
        config.allocation_strategy(InstanceAllocationStrategy::Pooling(pool(
            u32::try_from(instances)? + SPARE_INSTANCES,
        )));
        let engine = wasmtime::Engine::new(&config)
            .map_err(anyhow::Error::from)
            .context("cannot reserve address space for the instances; lower max_concurrent, or lift `ulimit -v`")?;

        let (weak, weak_scratch) = (engine.weak(), scratch.weak());
        std::thread::Builder::new().name("txhost-epoch".into()).spawn(move || {
            while weak.upgrade().map(|engine| engine.increment_epoch()).is_some() {
                weak_scratch.upgrade().inspect(wasmtime::Engine::increment_epoch);
                std::thread::sleep(TIME_SLICE);
            }
        })?;

        let mut linker = Linker::new(&engine);
        wasmtime_wasi::p2::add_to_linker_async(&mut linker)?;
        wasmtime_wasi_http::p2::add_only_http_to_linker_async(&mut linker)?;
        wit::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        request_body::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        held_bytes::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        key_derivation::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        linker.allow_shadowing(true);
        filesystem::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        preopens::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        Ok(Self { linker, scratch, programs: Mutex::default() })
    }
}

fn pool(instances: u32) -> PoolingAllocationConfig {
    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(instances)
        .total_stacks(instances)
        .total_core_instances(instances * CORE_INSTANCES_EACH)
        .total_memories(instances * MEMORIES_EACH)
        .total_tables(instances * TABLES_EACH)
        .max_core_instances_per_component(CORE_INSTANCES_EACH)
        .max_memories_per_component(MEMORIES_EACH)
        .max_tables_per_component(TABLES_EACH)
        .max_component_instance_size(4 << 20)
        .max_core_instance_size(4 << 20)
        .table_elements(100_000)
        // Rewriting the few pages that a guest touched is far cheaper than faulting them in again.
        .linear_memory_keep_resident(2 << 20)
        .table_keep_resident(64 << 10)
        .pagemap_scan(Enabled::Auto);
    pool
}

/// Without a usable folder the host still runs, and compiles at each start.
fn code_cache(folder: Option<&Path>) -> Option<Cache> {
    // wasmtime deletes whatever it does not know in its folder, so it gets one of its own.
    let folder = match folder {
        Some(folder) => folder.join("txhost-code"),
        None => crate::config::user_cache()?.join("code"),
    };
    let mut config = CacheConfig::new();
    config.with_directory(std::path::absolute(&folder).ok()?);
    let cache = Cache::new(config);
    cache
        .inspect_err(|error| {
            tracing::warn!("compiled code is not cached in {}: {error:#}", folder.display())
        })
        .ok()
}
