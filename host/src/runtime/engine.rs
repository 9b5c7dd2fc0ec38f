//! The wasmtime engine, which every component shares.

use std::path::Path;
use std::sync::{Arc, Weak};

use anyhow::Context as _;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use wasmtime::component::{HasSelf, Linker};
use wasmtime::{Cache, CacheConfig, Enabled, InstanceAllocationStrategy, PoolingAllocationConfig};
use wasmtime_wasi::p2::bindings::random::insecure_seed;

use super::bindings::filesystem::wasi::filesystem::{preopens, types as filesystem};
use super::bindings::{held_bytes, key_derivation, request_body, wit};
use super::files::Files;
use super::pool::{MAX_RESIDENT_BYTES, MAX_WARM_SLOTS};
use super::program::{self, Code, Program, ProgramError};
use super::state::GuestState;
use super::time_slice::TIME_SLICE;

/// Lets an app be loaded, and slots be trimmed, while `max_concurrent` invocations are running.
const SPARE_INSTANCES: u32 = 2;
/// Holds all that a small Rust guest writes.
const MIN_RESIDENT_BYTES: usize = 512 << 10;

// Python's components link a dozen or more modules.
const CORE_INSTANCES_EACH: u32 = 200;
const MEMORIES_EACH: u32 = 2;
const TABLES_EACH: u32 = 8;

/// Compiles and links components, and owns the slots that their instances' memories lie in.
pub(crate) struct Engine {
    pub(super) linker: Arc<Linker<GuestState>>,
    /// The code in use, by its digest, so that equal code is compiled once.
    compiled: Mutex<Vec<([u8; 32], Weak<Code>)>>,
}

impl Engine {
    /// An engine with room for `instances` at once, which keeps machine code in `cache_dir`. Its
    /// unused slots keep up to half of `max_memory` resident.
    pub fn new(
        instances: usize,
        max_memory: usize,
        cache_dir: Option<&Path>,
    ) -> anyhow::Result<Self> {
        let mut config = wasmtime::Config::new();
        config.epoch_interruption(true).cache(code_cache(cache_dir));
        config.allocation_strategy(InstanceAllocationStrategy::Pooling(slots(
            u32::try_from(instances)? + SPARE_INSTANCES,
            (max_memory / 2 / instances).clamp(MIN_RESIDENT_BYTES, MAX_RESIDENT_BYTES),
        )));
        let engine = wasmtime::Engine::new(&config).map_err(anyhow::Error::from).context(
            "cannot reserve address space for the instances; lower max_concurrent, \
             or lift `ulimit -v`",
        )?;

        let weak = engine.weak();
        std::thread::Builder::new().name("txhost-epoch".into()).spawn(move || {
            while weak.upgrade().map(|engine| engine.increment_epoch()).is_some() {
                std::thread::sleep(TIME_SLICE);
            }
        })?;

        let mut linker = Linker::<GuestState>::new(&engine);
        wasmtime_wasi::p2::add_to_linker_async(&mut linker)?;
        wasmtime_wasi_http::p2::add_only_http_to_linker_async(&mut linker)?;
        wit::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        request_body::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        held_bytes::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| &mut state.held)?;
        key_derivation::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        linker.allow_shadowing(true);
        filesystem::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        preopens::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        insecure_seed::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        Ok(Self { linker: Arc::new(linker), compiled: Mutex::default() })
    }

    /// Takes seconds for a large component that is not in the code cache.
    pub fn compile(&self, wasm: &[u8]) -> Result<Arc<Program>, ProgramError> {
        match wasm {
            [0, b'a', b's', b'm', 1, 0, 0, 0, ..] => return Err(ProgramError::CoreModule),
            [0, b'a', b's', b'm', ..] => {}
            _ => return Err(ProgramError::NotWasm),
        }
        let (code, archives) = program::split(wasm);
        let files = (!archives.is_empty()).then(|| Files::read(&archives).map(Arc::new));
        let files = files.transpose().map_err(ProgramError::Files)?;
        let digest: [u8; 32] = Sha256::digest(code).into();
        let is_same =
            |(other, code): &([u8; 32], Weak<Code>)| (*other == digest).then(|| code.upgrade())?;
        let twin = self.compiled.lock().iter().find_map(is_same);
        let code = match twin {
            Some(twin) => twin,
            None => Arc::new(Code::compile(self.linker.engine(), code)?),
        };
        let mut compiled = self.compiled.lock();
        compiled.retain(|(other, code)| *other != digest && code.strong_count() > 0);
        compiled.push((digest, Arc::downgrade(&code)));
        drop(compiled);
        Ok(Arc::new(Program::link(self.linker.clone(), code, files)?))
    }
}

fn slots(instances: u32, resident: usize) -> PoolingAllocationConfig {
    // Rewriting the pages that a guest touched is far cheaper than faulting them in again. Where
    // the kernel cannot say which those are, wasmtime rewrites this much whatever was touched.
    let can_scan = PoolingAllocationConfig::is_pagemap_scan_available();
    let (memory, table) =
        if can_scan { (resident, 1 << 20) } else { (resident.min(2 << 20), 64 << 10) };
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
        .max_unused_warm_slots(MAX_WARM_SLOTS)
        .linear_memory_keep_resident(memory)
        .table_keep_resident(table)
        .pagemap_scan(Enabled::Auto);
    pool
}

/// Without a usable folder the host still runs, and compiles at each start.
fn code_cache(folder: Option<&Path>) -> Option<Cache> {
    // wasmtime deletes unknown files in its cache folder, so the cache gets a subfolder.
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
