//! Builds a Rust guest.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;

use super::tool;

const TOOLCHAIN_SCRIPT: &str = include_str!("../../guest-toolchain.sh");

/// Builds the package in `folder`, and returns its component.
pub(super) fn build(folder: &Path) -> Result<PathBuf> {
    let mut cargo = Command::new(guest_cargo()?);
    cargo.args(["build", "--release", "--target", "wasm32-wasip2"]);
    cargo.args(["--message-format", "json-render-diagnostics"]);
    // Guests get their own target folder, so guest and host builds neither block nor invalidate
    // each other.
    cargo.arg("--target-dir").arg(target_folder(folder)?.join("guests"));
    let messages = tool::run(cargo.current_dir(folder))?;
    let messages = messages.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let files = messages.filter_map(|message| {
        serde_json::from_value::<Vec<PathBuf>>(message["filenames"].clone()).ok()
    });
    let component =
        files.flatten().rfind(|file| file.extension().is_some_and(|extension| extension == "wasm"));
    component.context(
        r#"the build made no .wasm file; add `crate-type = ["cdylib"]` under [lib] in Cargo.toml"#,
    )
}

/// A cargo that has the wasm target, which the first call installs.
fn guest_cargo() -> Result<PathBuf> {
    let cargo = tool::run(Command::new("bash").args(["-c", TOOLCHAIN_SCRIPT]))
        .context("Rust's wasm32-wasip2 target is missing; run `rustup target add wasm32-wasip2`")?;
    Ok(cargo.trim().into())
}

fn target_folder(folder: &Path) -> Result<PathBuf> {
    let arguments = ["metadata", "--no-deps", "--format-version", "1"];
    let metadata = tool::run(Command::new("cargo").args(arguments).current_dir(folder))?;
    let metadata: Value = serde_json::from_str(&metadata)?;
    Ok(metadata["target_directory"].as_str().context("cargo named no target folder")?.into())
}
