//! Gives back to the system the memory that a burst of load has left behind.
//!
//! When an instance is dropped, wasmtime restores the pages that it wrote, and keeps them resident
//! in its slot. The slot's next instance then has no page faults. wasmtime never lets go of those
//! pages, and has no call for that. So this module takes each unused slot in turn, as an instance
//! would, and tells the kernel that the slot's pages are not needed.

use std::time::Duration;

use nix::sys::mman::{MmapAdvise, madvise};
use wasmtime::error::Context as _;
use wasmtime::{Instance, Result, Store};

use super::{Dropped, InstancePool, MAX_IDLE_TIME};
use crate::runtime::Engine;
use crate::runtime::image::MemoryModule;

/// The most that one unused slot keeps resident.
pub(in crate::runtime) const MAX_RESIDENT_BYTES: usize = 64 << 20;
/// Until this many slots have been used, no component takes over another's slot.
pub(in crate::runtime) const MAX_WARM_SLOTS: u32 = 100;
const INTERVAL: Duration = Duration::from_secs(5);
/// wasmtime divides the slots among the cores, but into no more groups than this.
const MAX_SLOT_GROUPS: usize = 16;

/// The most instances that there were at once, and the largest of them.
#[derive(Clone, Copy, Default)]
pub(super) struct Footprint {
    pub instances: usize,
    pub largest: usize,
}

impl Footprint {
    pub fn max(self, other: Self) -> Self {
        let instances = self.instances.max(other.instances);
        Self { instances, largest: self.largest.max(other.largest) }
    }

    /// The most that their slots can keep resident.
    fn bytes(self) -> usize {
        self.instances * self.largest.min(MAX_RESIDENT_BYTES)
    }
}

/// Drops instances that have been idle for long, and trims the slots once load has fallen. Never
/// returns.
pub(crate) async fn trim_slots(pool: &InstancePool, engine: &Engine) {
    let mut since_trim = Footprint::default();
    loop {
        tokio::time::sleep(INTERVAL).await;
        pool.drop_idle(MAX_IDLE_TIME, Dropped::Idle);
        let recent = {
            let mut state = pool.state.lock();
            let largest = state.bytes.checked_div(state.instances).unwrap_or(0);
            let now = Footprint { instances: state.instances, largest };
            std::mem::replace(&mut state.peak, now)
        };
        since_trim = since_trim.max(recent);
        // One slot's worth may stay, so that a quiet host still answers its next request quickly.
        if since_trim.bytes() > 2 * recent.bytes() + MAX_RESIDENT_BYTES {
            let (engine, largest) = (engine.linker.engine().clone(), since_trim.largest);
            let trimming = tokio::task::spawn_blocking(move || trim(&engine, largest)).await;
            if let Ok(Err(error)) = trimming {
                tracing::debug!("unused memory was not given back: {error:#}");
            }
            since_trim = recent;
        }
    }
}

/// Trims the first `bytes` of each unused slot.
fn trim(engine: &wasmtime::Engine, bytes: usize) -> Result<()> {
    let slots = engine.pooling_allocator_metrics().context("the engine has no slots")?;
    let groups = std::thread::available_parallelism()?.get().min(MAX_SLOT_GROUPS);
    // wasmtime hands out the slot that has been unused longest, once enough have been used at all.
    let turns = slots.unused_warm_memories() + MAX_WARM_SLOTS;
    let zeros = MemoryModule::of_zeros(engine, bytes)?;
    for _ in 0..groups {
        // Each new thread gets its slots from the next group. Each new module gets another slot.
        let trim_group = || (0..turns).try_for_each(|_| trim_one(&zeros.open(engine)?));
        let thread = std::thread::scope(|scope| {
            std::thread::Builder::new().spawn_scoped(scope, trim_group).map(|thread| thread.join())
        });
        thread?.ok().context("trimming panicked")??;
    }
    Ok(())
}

fn trim_one(module: &wasmtime::Module) -> Result<()> {
    let mut store = Store::new(module.engine(), ());
    let instance = Instance::new(&mut store, module, &[])?;
    let memory = instance.exports(&mut store).find_map(wasmtime::Export::into_memory);
    let memory = memory.context("the module has no memory")?.data_mut(&mut store);
    let (length, start) = (memory.len(), std::ptr::NonNull::from(memory).cast());
    #[expect(unsafe_code)]
    // SAFETY: the range is this instance's own memory. It is all zeros, and reads as that after.
    Ok(unsafe { madvise(start, length, MmapAdvise::MADV_DONTNEED) }?)
}
