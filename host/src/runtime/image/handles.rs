//! The handles that an app holds once it has loaded: its standard streams, and its files.
//!
//! The image's memory knows each handle by its index in the guest's table. So every instance gets
//! a handle of its own, to the same thing and at the same index.

use std::any::Any;
use std::collections::BTreeMap;

use bytes::Bytes;
use wasmtime::component::{Resource, ResourceTable};
use wasmtime::error::Context as _;
use wasmtime::{Result, bail, ensure};
use wasmtime_wasi::cli::StdoutStream;
use wasmtime_wasi::p2::pipe::MemoryInputPipe;
use wasmtime_wasi::p2::{DynInputStream, DynOutputStream, DynPollable, subscribe};

use super::accessors::Accessors;
use crate::runtime::files::Descriptor;

/// The resources that an image can hold, by their interfaces' and their own names.
pub(super) const HANDLE_TYPES: [(&str, &str); 4] = [
    ("wasi:io/streams@", "output-stream"),
    ("wasi:io/streams@", "input-stream"),
    ("wasi:filesystem/types@", "descriptor"),
    ("wasi:io/poll@", "pollable"),
];
/// Each handle adds to the cost of every instance.
const MAX_HANDLES: u32 = 256;
const OTHER_HANDLE: &str = "it keeps a handle open as it loads, other than to a file or to stdio";

enum Handle {
    /// stdout or stderr.
    Output,
    /// stdin or a file, with what is left to read.
    Input(Bytes),
    /// A file or folder, by its node.
    Descriptor(usize),
    /// Waits for the stream with this index.
    Pollable(u32),
}

/// By their index in the guest's table.
#[derive(Default)]
pub(super) struct OpenHandles(BTreeMap<u32, Handle>);

impl OpenHandles {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes all of a loaded instance's handles away from it.
    pub async fn take(accessors: &mut Accessors<'_>) -> Result<Self> {
        let table = &mut accessors.store.data_mut().table;
        let mut handles = BTreeMap::new();
        for entry in 0..MAX_HANDLES {
            handles.extend(describe(table, entry)?.map(|handle| (index_of(entry), handle)));
        }
        ensure!(handles.len() == table.iter_mut().count(), "it keeps too many files open");
        for (&index, handle) in &handles {
            let entry = handle.pass(accessors, Direction::Take, index).await;
            let is_expected = entry.is_ok_and(|entry| index_of(entry) == index);
            ensure!(is_expected, "it opens a stream or a file while a timer is pending");
        }
        Ok(Self(handles))
    }

    /// Gives a new instance the same handles.
    pub async fn reopen(&self, accessors: &mut Accessors<'_>) -> Result<()> {
        let state = accessors.store.data_mut();
        let mut entries = BTreeMap::new();
        for (&index, handle) in &self.0 {
            let entry = match handle {
                Handle::Output => state.table.push(state.output.p2_stream())?.rep(),
                Handle::Input(rest) => {
                    let stream: DynInputStream = Box::new(MemoryInputPipe::new(rest.clone()));
                    state.table.push(stream)?.rep()
                }
                Handle::Descriptor(node) => state.table.push(Descriptor(*node))?.rep(),
                Handle::Pollable(_) => continue,
            };
            entries.insert(index, entry);
        }
        for (&index, handle) in &self.0 {
            let Handle::Pollable(stream) = handle else { continue };
            let (table, entry) = (&mut state.table, *entries.get(stream).context(OTHER_HANDLE)?);
            let pollable = match self.0.get(stream) {
                Some(Handle::Output) => {
                    subscribe(table, Resource::<DynOutputStream>::new_borrow(entry))
                }
                _ => subscribe(table, Resource::<DynInputStream>::new_borrow(entry)),
            };
            entries.insert(index, pollable?.rep());
        }

        // A new table hands out its indices in order, so a handle is given again to fill a gap.
        let mut fillers = Vec::new();
        for ((&index, handle), entry) in self.0.iter().zip(entries.into_values()) {
            loop {
                match handle.pass(accessors, Direction::Give, entry).await? {
                    given if given == index => break,
                    given if given < index => fillers.push((given, handle)),
                    _ => bail!("a handle of the image cannot get its index"),
                }
            }
        }
        for (index, handle) in fillers {
            handle.pass(accessors, Direction::Take, index).await?;
        }
        Ok(())
    }
}

/// The guest's table and the host's allot their places alike, but the guest's starts at 1. Only a
/// timer takes a place in the host's table alone. `OpenHandles::take` checks the result.
fn index_of(entry: u32) -> u32 {
    entry + 1
}

fn describe(table: &mut ResourceTable, entry: u32) -> Result<Option<Handle>> {
    let Ok(value) = table.get_any_mut(entry) else { return Ok(None) };
    // Any other stream has a parent in the table, such as an HTTP body, which is refused.
    Ok(Some(if value.is::<DynOutputStream>() {
        Handle::Output
    } else if let Some(stream) = value.downcast_mut::<DynInputStream>() {
        Handle::Input(stream.read(usize::MAX).unwrap_or_default())
    } else if let Some(Descriptor(node)) = value.downcast_ref() {
        Handle::Descriptor(*node)
    } else if value.is::<DynPollable>() {
        let address: *const dyn Any = value;
        let is_parent = |other: &u32| {
            let children = table.iter_children(&Resource::<()>::new_borrow(*other));
            children.into_iter().flatten().any(|child| std::ptr::addr_eq(child, address))
        };
        Handle::Pollable(index_of((0..MAX_HANDLES).find(is_parent).context(OTHER_HANDLE)?))
    } else {
        bail!(OTHER_HANDLE)
    }))
}

#[derive(Clone, Copy)]
enum Direction {
    Give,
    Take,
}

impl Handle {
    /// Calls the accessor for this type of handle.
    async fn pass(
        &self,
        accessors: &mut Accessors<'_>,
        way: Direction,
        number: u32,
    ) -> Result<u32> {
        let [output, input, descriptor, pollable] = HANDLE_TYPES.map(|(_, name)| name);
        match self {
            Self::Output => way.pass::<DynOutputStream>(accessors, output, number).await,
            Self::Input(_) => way.pass::<DynInputStream>(accessors, input, number).await,
            Self::Descriptor(_) => way.pass::<Descriptor>(accessors, descriptor, number).await,
            Self::Pollable(_) => way.pass::<DynPollable>(accessors, pollable, number).await,
        }
    }
}

impl Direction {
    async fn pass<T: 'static>(
        self,
        accessors: &mut Accessors<'_>,
        name: &str,
        number: u32,
    ) -> Result<u32> {
        match self {
            Self::Give => accessors.give::<T>(name, number).await,
            Self::Take => accessors.take::<T>(name, number).await,
        }
    }
}
