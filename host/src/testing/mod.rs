//! Tests for guests.

use std::path::{Path, PathBuf};

/// Builds the guest in `folder` for wasm, and returns its component.
pub fn build(folder: impl AsRef<Path>) -> anyhow::Result<PathBuf> {
    crate::project::build(folder.as_ref())
}
