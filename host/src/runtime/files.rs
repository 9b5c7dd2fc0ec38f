//! The read-only files that a component carries, as zip archives in custom sections.

use std::collections::BTreeMap;
use std::io::{Cursor, Read};
use std::sync::OnceLock;

use anyhow::{Result, bail, ensure};
use bytes::Bytes;
use zip::ZipArchive;

pub(super) const SECTION: &str = "txhost.files";
pub(super) const ROOT: usize = 0;
const MAX_NODES: usize = 200_000;
/// Bounds the unpacked size, as each file that has been read stays in memory.
const MAX_BYTES: u64 = 512 << 20;

type Archive = ZipArchive<Cursor<Bytes>>;

/// A component's file tree. A node's id is its index in `nodes`.
pub(super) struct Files {
    archives: Vec<Archive>,
    nodes: Vec<Node>,
    /// Every file's timestamp, in seconds since 1970. A new version gets a later one, so that no
    /// cache mistakes a new file for the old.
    pub loaded_at: u64,
}

pub(super) enum Node {
    Folder { parent: usize, entries: BTreeMap<String, usize> },
    File { archive: usize, index: usize, size: u64, content: OnceLock<Option<Bytes>> },
}

/// The `descriptor` resource: an open file or folder, by its node's index.
pub struct Descriptor(pub(super) usize);

/// The `directory-entry-stream` resource.
pub struct DirectoryStream {
    pub(super) folder: usize,
    /// The name of the entry that was read last.
    pub(super) last: Option<String>,
}

/// Why a path leads nowhere.
pub(super) enum Missing {
    Entry,
    Folder,
}

impl Files {
    /// A file in a later archive replaces an earlier file with the same path.
    pub fn read(sections: &[&[u8]]) -> Result<Self> {
        let root = Node::Folder { parent: ROOT, entries: BTreeMap::new() };
        let loaded_at = std::time::UNIX_EPOCH.elapsed()?.as_secs();
        let (mut files, mut total) =
            (Self { archives: Vec::new(), nodes: vec![root], loaded_at }, 0_u64);
        for section in sections {
            let mut zip = Archive::new(Cursor::new(Bytes::copy_from_slice(section)))?;
            for index in 0..zip.len() {
                let (entry, archive) = (zip.by_index_raw(index)?, files.archives.len());
                total = total.saturating_add(entry.size());
                ensure!(total <= MAX_BYTES, "they are larger than {} MiB", MAX_BYTES >> 20);
                let file =
                    Node::File { archive, index, size: entry.size(), content: OnceLock::new() };
                files.add(&String::from_utf8_lossy(entry.name_raw()), file)?;
            }
            files.archives.push(zip);
        }
        Ok(files)
    }

    /// A path that ends in a slash makes only folders.
    fn add(&mut self, path: &str, file: Node) -> Result<()> {
        let mut at = ROOT;
        for name in path.split('/').filter(|name| !name.is_empty()) {
            let next = self.nodes.len();
            ensure!(next < MAX_NODES, "there are more than {MAX_NODES}");
            let Node::Folder { entries, .. } = &mut self.nodes[at] else {
                bail!("{path:?} lies inside a file")
            };
            let parent =
                std::mem::replace(&mut at, *entries.entry(name.to_owned()).or_insert(next));
            if at == next {
                self.nodes.push(Node::Folder { parent, entries: BTreeMap::new() });
            }
        }
        if at != ROOT && !path.ends_with('/') {
            self.nodes[at] = file;
        }
        Ok(())
    }

    pub fn node(&self, id: usize) -> &Node {
        &self.nodes[id]
    }

    pub fn find(&self, from: usize, path: &str) -> Result<usize, Missing> {
        path.split('/').try_fold(from, |at, name| match (&self.nodes[at], name) {
            (Node::File { .. }, _) => Err(Missing::Folder),
            (_, "" | ".") => Ok(at),
            (Node::Folder { parent, .. }, "..") => Ok(*parent),
            (Node::Folder { entries, .. }, _) => entries.get(name).copied().ok_or(Missing::Entry),
        })
    }

    /// A file's bytes, unpacked on first use. `None` for a folder or a damaged file.
    pub fn content(&self, id: usize) -> Option<&Bytes> {
        let Node::File { archive, index, size, content } = &self.nodes[id] else { return None };
        let unpack = || {
            let (mut zip, mut bytes) = (self.archives[*archive].clone(), Vec::new());
            zip.by_index(*index).ok()?.take(size + 1).read_to_end(&mut bytes).ok()?;
            (bytes.len() as u64 == *size).then(|| bytes.into())
        };
        content.get_or_init(unpack).as_ref()
    }
}
