//! Images: the host loads an app once, and starts every instance from the result.
//!
//! wasmtime maps a module's initial memory copy-on-write, and restores it between instances. An
//! image uses just that. So instances share the pages that they only read, and the host never
//! clears a guest's memory itself.
//!
//! 1. Before a component is compiled, `rewrite` moves its memory into a module that it imports, and
//!    `accessors` gives it exports for the rest of its state.
//! 2. For each version and config, [`load`] runs the app's loading in one instance. `watch` notes
//!    whether the app did anything that must not be done once for all.
//! 3. The instance's memory becomes a `memory_module`. Its changed globals and its open `handles`
//!    are noted beside that.
//! 4. [`Image::instantiate`] links the component with that module, and restores those two.
//!
//! An image may hold secrets from the component's `env`, so it is never written to a disk.

mod accessors;
mod handles;
mod memory_module;
mod rewrite;
mod rewrite_module;
mod watch;

use wasmtime::component::{Instance, InstancePre};
use wasmtime::{Result, Store};

use self::accessors::Accessors;
use self::handles::OpenHandles;
pub(super) use self::memory_module::MemoryModule;
pub(super) use self::rewrite::{Layout, MEMORY_MODULE, Rewritten, rewrite};
pub(super) use self::watch::LoadWatch;
use super::Guest;
use super::state::GuestState;

const WARM_UP: (&str, &str) = ("txhost:db/warm-up@0.1.0", "prepare");
const PRELOAD: (&str, &str) = ("txhost:db/preload@0.1.0", "load");

/// The export through which a component loads its app.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Loader {
    /// The Rust SDK's, which cannot reseed the app's random generators.
    WarmUp,
    /// The interpreters'.
    Preload,
}

/// The state in which new instances start.
pub(super) struct Image {
    /// The component, linked with its memory's module.
    linked: InstancePre<GuestState>,
    /// Whether the modules' start functions are still to run, as `rewrite` has put them off.
    needs_start: bool,
    globals: Vec<(u32, u64)>,
    handles: OpenHandles,
    reads_money_as_text: bool,
}

/// Why a load gave no image.
pub(super) enum LoadError {
    /// The app may still work if each instance loads it.
    NoImage(String),
    /// The app itself failed.
    Failed(wasmtime::Error),
}

impl Image {
    /// The component as it was built. `layout` is `None` if it has not been rewritten.
    pub fn unloaded(linked: InstancePre<GuestState>, layout: Option<&Layout>) -> Self {
        Self {
            linked,
            needs_start: layout.is_some_and(|layout| layout.has_start),
            globals: Vec::new(),
            handles: OpenHandles::default(),
            reads_money_as_text: false,
        }
    }

    pub fn engine(&self) -> &wasmtime::Engine {
        self.linked.engine()
    }

    pub async fn instantiate(&self, store: &mut Store<GuestState>) -> Result<Instance> {
        let instance = self.linked.instantiate_async(&mut *store).await?;
        // Most Rust guests have nothing else to restore.
        if self.needs_start || !self.globals.is_empty() || !self.handles.is_empty() {
            Box::pin(self.restore(Accessors { store, instance })).await?;
        }
        if self.reads_money_as_text {
            store.data_mut().read_money_as_text();
        }
        Ok(instance)
    }

    async fn restore(&self, mut accessors: Accessors<'_>) -> Result<()> {
        if self.needs_start {
            accessors.start().await?;
        }
        for &(index, value) in &self.globals {
            accessors.set_global(index, value).await?;
        }
        self.handles.reopen(&mut accessors).await
    }
}

/// Loads the app in a guest that has not been instantiated yet. The guest is of no use afterwards.
pub(super) async fn load(
    guest: &mut Guest,
    (layout, built): &(Layout, MemoryModule),
) -> Result<Image, LoadError> {
    let no_image = |error: wasmtime::Error| LoadError::NoImage(error.root_cause().to_string());
    let program = guest.place.app.program.clone();
    let watch = guest.store.data_mut().watch_load(&guest.place.app.config, layout.loader);
    // With a link of its own, the guest leaves nothing resident when it is dropped.
    let linked = program.link_with(built).map_err(LoadError::Failed)?;
    let instance = linked.instantiate_async(&mut guest.store).await.map_err(LoadError::Failed)?;
    let mut accessors = Accessors { store: &mut guest.store, instance };
    let initial = accessors.globals(layout.globals).await.map_err(no_image)?;

    let loaded = guest.slicer.run(call_loader(&mut accessors, layout)).await;
    match (loaded, watch.obstacle()) {
        // An app that was refused a call may well have failed for that alone.
        (Err(_), Some(obstacle)) if obstacle.was_refused() => {
            return Err(LoadError::NoImage(obstacle.to_string()));
        }
        (Err(trap), _) if layout.loader == Loader::WarmUp && has_declined(guest, &trap) => {
            return Err(LoadError::NoImage(guest.panic().unwrap_or("its warm-up trapped".into())));
        }
        (Err(trap), _) => return Err(LoadError::Failed(trap)),
        (Ok(_), Some(obstacle)) => return Err(LoadError::NoImage(obstacle.to_string())),
        (Ok(Err(reason)), None) => return Err(LoadError::NoImage(format!("{reason:.500}"))),
        (Ok(Ok(())), None) => {}
    }

    let capturing = async {
        let mut accessors = Accessors { store: &mut guest.store, instance };
        let globals = (0..).zip(accessors.globals(layout.globals).await?);
        let globals = globals.zip(initial).filter(|((_, now), initial)| now != initial);
        let globals = globals.map(|(global, _)| global).collect();
        let handles = OpenHandles::take(&mut accessors).await?;
        let (memory, max_pages) = (accessors.memory().await?, layout.max_pages);
        let linking = move || {
            program.link_with(&MemoryModule::new(program.unloaded.engine(), memory, max_pages)?)
        };
        Ok(Image {
            linked: tokio::task::spawn_blocking(linking).await??,
            needs_start: false,
            globals,
            handles,
            reads_money_as_text: accessors.store.data().reads_money_as_text,
        })
    };
    capturing.await.map_err(no_image)
}

/// The inner error is the guest's reason why instances must not share its state.
async fn call_loader(accessors: &mut Accessors<'_>, layout: &Layout) -> Result<Result<(), String>> {
    if layout.has_start {
        accessors.start().await?;
    }
    match layout.loader {
        Loader::WarmUp => accessors.call_in(WARM_UP).await.map(Ok),
        Loader::Preload => accessors.call_in(PRELOAD).await.map(|(loaded,)| loaded),
    }
}

/// `warm-up` can decline an image only by trapping. The Rust SDK does so by an assertion of its
/// own, and any other panic is the app's.
fn has_declined(guest: &Guest, trap: &wasmtime::Error) -> bool {
    match guest.panic() {
        Some(panic) => panic.contains("src/warm_up.rs"),
        None => trap.downcast_ref() == Some(&wasmtime::Trap::UnreachableCodeReached),
    }
}
