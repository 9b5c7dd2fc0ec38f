//! `wasi:filesystem`, on a component's own files. Nothing here reaches a disk.

use std::ops::Bound;

use bytes::Bytes;
use wasmtime::Result;
use wasmtime::component::Resource;
use wasmtime_wasi::p2::pipe::MemoryInputPipe;
use wasmtime_wasi::p2::{DynInputStream, DynOutputStream};

use super::bindings::filesystem::wasi::filesystem::preopens;
use super::bindings::filesystem::wasi::filesystem::types::{
    self, Advice, DescriptorFlags, DescriptorStat, DescriptorType, DirectoryEntry, ErrorCode,
    MetadataHashValue, NewTimestamp, OpenFlags, PathFlags,
};
use super::files::{Descriptor, DirectoryStream, Files, Missing, Node, ROOT};
use super::state::GuestState;

const MAX_READ_BYTES: u64 = 1 << 20;
/// A larger file is unpacked on a blocking thread, so that it holds up no other request.
const MAX_UNPACKED_IN_PLACE_BYTES: u64 = 256 << 10;

type Handle = Resource<Descriptor>;
type Answer<T> = Result<Result<T, ErrorCode>>;

impl GuestState {
    fn look_up(&self, handle: &Handle, path: Option<&str>) -> Answer<(&Files, usize)> {
        let (Descriptor(id), files) = (self.table.get(handle)?, self.files.as_deref());
        let Some(files) = files else { return Ok(Err(ErrorCode::BadDescriptor)) };
        Ok(match path.map_or(Ok(*id), |path| files.find(*id, path)) {
            Ok(id) => Ok((files, id)),
            Err(Missing::Entry) => Err(ErrorCode::NoEntry),
            Err(Missing::Folder) => Err(ErrorCode::NotDirectory),
        })
    }

    fn content_from(&self, handle: &Handle, offset: u64) -> Answer<Bytes> {
        Ok(self.look_up(handle, None)?.and_then(|(files, id)| {
            let problem = match files.node(id) {
                Node::Folder { .. } => ErrorCode::IsDirectory,
                Node::File { .. } => ErrorCode::Io,
            };
            let content = files.content(id).ok_or(problem)?;
            Ok(content.slice(offset.min(content.len() as u64) as usize..))
        }))
    }

    fn push<T: Send + 'static>(&mut self, made: Result<T, ErrorCode>) -> Answer<Resource<T>> {
        Ok(match made {
            Ok(value) => Ok(self.table.push(value)?),
            Err(code) => Err(code),
        })
    }
}

fn stat((files, id): (&Files, usize)) -> DescriptorStat {
    let (type_, size) = match files.node(id) {
        Node::Folder { .. } => (DescriptorType::Directory, 0),
        Node::File { size, .. } => (DescriptorType::RegularFile, *size),
    };
    let time = Some(types::Datetime { seconds: files.loaded_at, nanoseconds: 0 });
    DescriptorStat {
        type_,
        link_count: 1,
        size,
        data_access_timestamp: time,
        data_modification_timestamp: time,
        status_change_timestamp: time,
    }
}

fn metadata_hash((_, id): (&Files, usize)) -> MetadataHashValue {
    MetadataHashValue { lower: id as u64 + 1, upper: 0 }
}

impl preopens::Host for GuestState {
    fn get_directories(&mut self) -> Result<Vec<(Handle, String)>> {
        if self.files.is_none() {
            return Ok(Vec::new());
        }
        Ok(vec![(self.table.push(Descriptor(ROOT))?, "/".into())])
    }
}

impl types::Host for GuestState {
    fn filesystem_error_code(&mut self, _: Resource<types::Error>) -> Result<Option<ErrorCode>> {
        Ok(None)
    }
}

macro_rules! read_only {
    ($($name:ident($($argument:ty),*) -> $output:ty;)*) => {
        $(fn $name(&mut self, _: Handle, $(_: $argument),*) -> Answer<$output> {
            Ok(Err(ErrorCode::ReadOnly))
        })*
    };
}

impl types::HostDescriptor for GuestState {
    read_only! {
        write_via_stream(u64) -> Resource<DynOutputStream>;
        append_via_stream() -> Resource<DynOutputStream>;
        sync() -> ();
        sync_data() -> ();
        set_size(u64) -> ();
        set_times(NewTimestamp, NewTimestamp) -> ();
        write(Vec<u8>, u64) -> u64;
        create_directory_at(String) -> ();
        set_times_at(PathFlags, String, NewTimestamp, NewTimestamp) -> ();
        link_at(PathFlags, String, Handle, String) -> ();
        remove_directory_at(String) -> ();
        rename_at(String, Handle, String) -> ();
        symlink_at(String, String) -> ();
        unlink_file_at(String) -> ();
    }

    async fn open_at(
        &mut self,
        handle: Handle,
        _: PathFlags,
        path: String,
        how: OpenFlags,
        flags: DescriptorFlags,
    ) -> Answer<Handle> {
        if how.intersects(OpenFlags::CREATE | OpenFlags::TRUNCATE)
            || flags.contains(DescriptorFlags::WRITE)
        {
            return Ok(Err(ErrorCode::ReadOnly));
        }
        let (files, id) = match self.look_up(&handle, Some(&path))? {
            Ok(found) => found,
            Err(code) => return Ok(Err(code)),
        };
        if let Node::File { size, content, .. } = files.node(id) {
            if how.contains(OpenFlags::DIRECTORY) {
                return Ok(Err(ErrorCode::NotDirectory));
            }
            if *size > MAX_UNPACKED_IN_PLACE_BYTES && content.get().is_none() {
                let files = self.files.clone();
                tokio::task::spawn_blocking(move || {
                    _ = files.as_deref().map(|files| files.content(id))
                })
                .await?;
            }
        }
        self.push(Ok(Descriptor(id)))
    }

    fn read_via_stream(&mut self, handle: Handle, offset: u64) -> Answer<Resource<DynInputStream>> {
        let rest = self.content_from(&handle, offset)?;
        self.push(rest.map(|rest| Box::new(MemoryInputPipe::new(rest)) as DynInputStream))
    }

    fn read(&mut self, handle: Handle, length: u64, offset: u64) -> Answer<(Vec<u8>, bool)> {
        Ok(self.content_from(&handle, offset)?.map(|rest| {
            let count = rest.len().min(length.min(MAX_READ_BYTES) as usize);
            (rest[..count].to_vec(), count == rest.len())
        }))
    }

    fn read_directory(&mut self, handle: Handle) -> Answer<Resource<DirectoryStream>> {
        let listing = self
            .look_up(&handle, Some("."))?
            .map(|(_, folder)| DirectoryStream { folder, last: None });
        self.push(listing)
    }

    fn advise(&mut self, _: Handle, _: u64, _: u64, _: Advice) -> Answer<()> {
        Ok(Ok(()))
    }

    fn get_flags(&mut self, _: Handle) -> Answer<DescriptorFlags> {
        Ok(Ok(DescriptorFlags::READ))
    }

    fn get_type(&mut self, handle: Handle) -> Answer<DescriptorType> {
        Ok(self.look_up(&handle, None)?.map(|found| stat(found).type_))
    }

    fn stat(&mut self, handle: Handle) -> Answer<DescriptorStat> {
        Ok(self.look_up(&handle, None)?.map(stat))
    }

    fn stat_at(&mut self, handle: Handle, _: PathFlags, path: String) -> Answer<DescriptorStat> {
        Ok(self.look_up(&handle, Some(&path))?.map(stat))
    }

    /// There are no links.
    fn readlink_at(&mut self, handle: Handle, path: String) -> Answer<String> {
        Ok(self.look_up(&handle, Some(&path))?.and(Err(ErrorCode::Invalid)))
    }

    fn is_same_object(&mut self, handle: Handle, other: Handle) -> Result<bool> {
        Ok(self.table.get(&handle)?.0 == self.table.get(&other)?.0)
    }

    fn metadata_hash(&mut self, handle: Handle) -> Answer<MetadataHashValue> {
        Ok(self.look_up(&handle, None)?.map(metadata_hash))
    }

    fn metadata_hash_at(
        &mut self,
        handle: Handle,
        _: PathFlags,
        path: String,
    ) -> Answer<MetadataHashValue> {
        Ok(self.look_up(&handle, Some(&path))?.map(metadata_hash))
    }

    fn drop(&mut self, handle: Handle) -> Result<()> {
        Ok(self.table.delete(handle).map(drop)?)
    }
}

impl types::HostDirectoryEntryStream for GuestState {
    fn read_directory_entry(
        &mut self,
        handle: Resource<DirectoryStream>,
    ) -> Answer<Option<DirectoryEntry>> {
        let (listing, files) = (self.table.get_mut(&handle)?, self.files.as_deref());
        let next = || {
            let Node::Folder { entries, .. } = files?.node(listing.folder) else { return None };
            let after = listing.last.as_deref().map_or(Bound::Unbounded, Bound::Excluded);
            let (name, id) = entries.range::<str, _>((after, Bound::Unbounded)).next()?;
            Some(DirectoryEntry { type_: stat((files?, *id)).type_, name: name.clone() })
        };
        Ok(Ok(next().inspect(|entry| listing.last = Some(entry.name.clone()))))
    }

    fn drop(&mut self, handle: Resource<DirectoryStream>) -> Result<()> {
        Ok(self.table.delete(handle).map(drop)?)
    }
}
