//! The wasmtime engine, which every component shares.

use std::path::Path;
use std::sync::{Arc, Weak};

use anyhow::Context as _;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use wasmtime::component::{Component, HasSelf, Linker};
use wasmtime::{
    Cache, CacheConfig, Enabled, InstanceAllocationStrategy, OptLevel, PoolingAllocationConfig,
};

use super::bindings::filesystem::wasi::filesystem::{preopens, types as filesystem};
use super::bindings::{held_bytes, key_derivation, request_body, wit};
use super::files::Files;
use super::program::{self, Program, ProgramError};
use super::snapshot;
use super::state::GuestState;
use super::time_slice::TIME_SLICE;

/// Lets a component be loaded while `max_concurrent` invocations are running.
const SPARE_INSTANCES: u32 = 2;

// Python's components link a dozen or more modules.
const CORE_INSTANCES_EACH: u32 = 200;
const MEMORIES_EACH: u32 = 2;
const TABLES_EACH: u32 = 8;

/// Compiles and links components, and owns the pool that their instances come from.
pub(crate) struct Engine {
    linker: Linker<GuestState>,
    /// Compiles quickly, for code that runs only once.
    scratch: wasmtime::Engine,
    /// The programs in use, by the digest of their code, so that equal code is compiled once.
    programs: Mutex<Vec<([u8; 32], Weak<Program>)>>,
}

impl Engine {
    /// An engine with room for `instances` at once, which keeps machine code in `cache_dir`.
    pub fn new(instances: usize, cache_dir: Option<&Path>) -> anyhow::Result<Self> {
        let mut config = wasmtime::Config::new();
        config.epoch_interruption(true).cache(code_cache(cache_dir));
        // The single-pass register allocator is quicker still, but wasmtime's security support
        // omits it.
        let scratch = wasmtime::Engine::new(config.clone().cranelift_opt_level(OptLevel::None))?;
        config.allocation_strategy(InstanceAllocationStrategy::Pooling(pool(
            u32::try_from(instances)? + SPARE_INSTANCES,
        )));
        let engine = wasmtime::Engine::new(&config).map_err(anyhow::Error::from).context(
            "cannot reserve address space for the instances; lower max_concurrent, \
             or lift `ulimit -v`",
        )?;

        let (weak, weak_scratch) = (engine.weak(), scratch.weak());
        std::thread::Builder::new().name("txhost-epoch".into()).spawn(move || {
            while weak.upgrade().map(|engine| engine.increment_epoch()).is_some() {
                weak_scratch.upgrade().inspect(wasmtime::Engine::increment_epoch);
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
        Ok(Self { linker, scratch, programs: Mutex::default() })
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
        let same_code = |(other, program): &([u8; 32], Weak<Program>)| {
            (*other == digest).then(|| program.upgrade())?
        };
        let twin = self.programs.lock().iter().find_map(same_code);
        let component = match twin {
            Some(twin) => twin.linked.component().clone(),
            None => self.compile_code(code)?,
        };
        let program = Arc::new(Program::link(&self.linker, &component, files)?);
        let mut programs = self.programs.lock();
        programs.retain(|(_, other)| other.strong_count() > 0);
        programs.push((digest, Arc::downgrade(&program)));
        Ok(program)
    }

    fn compile_code(&self, wasm: &[u8]) -> Result<Component, ProgramError> {
        let snapshot = snapshot::take(&self.scratch, wasm);
        let compiled = Component::new(self.linker.engine(), snapshot.as_deref().unwrap_or(wasm));
        compiled.map_err(|error| match Component::new(&self.scratch, wasm) {
            // The scratch engine has no pool, so it accepts what only the pool's limits refuse.
            Ok(_) => ProgramError::TooLarge(error),
            Err(_) => ProgramError::Invalid(error),
        })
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
