//! Builds a Rust guest.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

const TOOLCHAIN_SCRIPT: &str = include_str!("../../guest-toolchain.sh");

/// Builds the package in `folder`, and returns its component.
pub(crate) fn build(folder: &Path) -> Result<PathBuf> {
    let mut cargo = Command::new(guest_cargo()?);
    cargo.args([
        "build",
        "--release",
        "--target",
        "wasm32-wasip2",
        "--message-format",
        "json-render-diagnostics",
    ]);
    // Its own folder, so that guest and host builds neither block nor invalidate each other.
    cargo.arg("--target-dir").arg(target_folder(folder)?.join("guests"));
    let output =
        cargo.current_dir(folder).stderr(Stdio::inherit()).output().context("cannot run cargo")?;
    ensure!(output.status.success(), "the build of {} failed", folder.display());
    let messages = String::from_utf8_lossy(&output.stdout);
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
    let output = Command::new("bash")
        .args(["-c", TOOLCHAIN_SCRIPT])
        .stderr(Stdio::inherit())
        .output()
        .context("cannot run bash")?;
    ensure!(
        output.status.success(),
        "Rust's wasm32-wasip2 target is missing; run `rustup target add wasm32-wasip2`"
    );
    Ok(String::from_utf8(output.stdout)?.trim().into())
}

fn target_folder(folder: &Path) -> Result<PathBuf> {
    let output = Command::new("cargo")
        .args(["metadata", "--no-deps", "--format-version", "1"])
        .current_dir(folder)
        .output();
    let output = output.with_context(|| format!("cannot run cargo in {}", folder.display()))?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim());
    let metadata: Value = serde_json::from_slice(&output.stdout)?;
    Ok(metadata["target_directory"].as_str().context("cargo named no target folder")?.into())
}
