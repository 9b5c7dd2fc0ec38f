//! Notices changes to a project's files. Polling works on every file system, and in containers.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use ignore::{DirEntry, WalkBuilder};

const INTERVAL: Duration = Duration::from_millis(100);
const MAX_FILES: usize = 20_000;

/// What builds, editors and the host itself write. Watching these would rebuild for ever.
const OUTPUT_NAMES: [&str; 4] = ["target", "node_modules", "__pycache__", "Cargo.lock"];
const OUTPUT_EXTENSIONS: [&str; 5] = ["log", "out", "swp", "tmp", "wasm"];

type Listing = Vec<(PathBuf, Option<(SystemTime, u64)>)>;

/// Polls a project's files for changes.
pub(crate) struct Watcher {
    walk: WalkBuilder,
    seen: Listing,
}

impl Watcher {
    /// Watches `folder`, less `data` and what its `.gitignore` names.
    pub fn new(folder: &Path, data: &Path) -> std::io::Result<Self> {
        let data = std::path::absolute(data)?;
        let mut walk = WalkBuilder::new(std::path::absolute(folder)?);
        walk.follow_links(true).require_git(false).parents(false).sort_by_file_name(OsStr::cmp);
        walk.filter_entry(move |entry| entry.path() != data && !is_output(entry));
        Ok(Self { seen: list(&walk), walk })
    }

    /// Waits until files have changed since the last call, and have then stopped changing.
    pub async fn changed(&mut self) {
        let mut dirty = false;
        loop {
            tokio::time::sleep(INTERVAL).await;
            let listing = tokio::task::block_in_place(|| list(&self.walk));
            if listing != self.seen {
                (self.seen, dirty) = (listing, true);
            } else if dirty {
                return;
            }
        }
    }
}

fn is_output(entry: &DirEntry) -> bool {
    let (name, extension) = (entry.file_name(), entry.path().extension().unwrap_or_default());
    OUTPUT_NAMES.iter().any(|output| name == *output)
        || OUTPUT_EXTENSIONS.iter().any(|output| extension == *output)
        || (extension == "txt"
            && entry.depth() == 1
            && !name.as_encoded_bytes().starts_with(b"requirements"))
        || name.as_encoded_bytes().ends_with(b"~")
}

fn list(walk: &WalkBuilder) -> Listing {
    let files =
        walk.build().flatten().filter(|entry| entry.file_type().is_some_and(|kind| kind.is_file()));
    let stamp = |entry: &DirEntry| {
        let metadata = entry.metadata().ok()?;
        Some((metadata.modified().ok()?, metadata.len()))
    };
    files.take(MAX_FILES).map(|entry| (entry.path().to_owned(), stamp(&entry))).collect()
}
