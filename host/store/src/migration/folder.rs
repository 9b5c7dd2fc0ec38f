//! Finds the migrations in a folder, and reads their order from their names.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, bail};
use txhost_pg::text;

use super::script::TransactionMode;

/// Flyway's files may lie in folders of folders.
const MAX_DEPTH: usize = 8;

/// A migration's identity and order. Repeatable migrations come after all numbered ones.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum MigrationKey {
    Version(Vec<u64>),
    Repeatable(String),
}

impl FromStr for MigrationKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Some(name) = text.strip_prefix("R__") {
            // Flyway orders repeatable migrations by their descriptions, which have spaces.
            return Ok(Self::Repeatable(name.replace('_', " ")));
        }
        // Diesel's numbers are dates with hyphens, and newer ones end with a counter.
        let counted = text
            .rsplit_once('-')
            .filter(|_| text.matches('-').count() == 4)
            .map(|(date, counter)| format!("{date}.{counter}"));
        let text = counted.as_deref().unwrap_or(text);
        let number = |part: &str| {
            Some(part.replace('-', ""))
                .filter(|part| part.bytes().all(|byte| byte.is_ascii_digit()))?
                .parse()
                .ok()
        };
        let parts: Option<Vec<u64>> = text.split(['.', '_']).map(number).collect();
        let mut parts = parts.ok_or("expected a migration's number, such as 12 or 1.2")?;
        while parts.len() > 1 && parts.pop_if(|last| *last == 0).is_some() {}
        Ok(Self::Version(parts))
    }
}

impl fmt::Display for MigrationKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Version(parts) => {
                f.write_str(&parts.iter().map(u64::to_string).collect::<Vec<_>>().join("."))
            }
            Self::Repeatable(name) => write!(f, "R__{name}"),
        }
    }
}

/// A migration's file, before its text is read.
pub(super) struct MigrationFile {
    pub path: PathBuf,
    pub name: String,
    pub key: MigrationKey,
    pub mode: TransactionMode,
}

pub(super) fn find(folder: &Path) -> Result<Vec<MigrationFile>> {
    let found = search(folder, 0)?;
    if found.is_empty() && entries(folder)?.iter().any(|(path, _)| path.is_dir()) {
        tracing::warn!("{} has folders, but no migrations", folder.display());
    }
    Ok(found)
}

fn entries(folder: &Path) -> Result<Vec<(PathBuf, String)>> {
    let listing = folder.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let listing =
        listing.with_context(|| format!("cannot read the migrations in {}", folder.display()))?;
    let named = listing
        .iter()
        .map(|entry| (entry.path(), entry.file_name().to_string_lossy().into_owned()));
    // Editors and macOS leave hidden twins of files.
    Ok(named.filter(|(_, name)| !name.starts_with('.')).collect())
}

fn search(folder: &Path, depth: usize) -> Result<Vec<MigrationFile>> {
    let (folders, files): (Vec<_>, Vec<_>) =
        entries(folder)?.into_iter().partition(|(path, _)| path.is_dir());
    let mut found = Vec::new();
    for (path, name) in files {
        let has_extension = |wanted| {
            path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
        };
        if has_extension("sql") {
            found.extend(
                file(path.clone(), name, depth).with_context(|| path.display().to_string())?,
            );
        } else if depth == 0 && has_extension("go") && numbered(&name).is_ok() {
            bail!(
                "{} is a migration in Go, which txhost cannot run; write it as SQL",
                path.display()
            );
        }
    }
    // Subfolders that lie beside numbered files hold no migrations.
    if depth == MAX_DEPTH
        || found.iter().any(|file| file.name.starts_with(|first: char| first.is_ascii_digit()))
    {
        return Ok(found);
    }
    for (path, name) in folders {
        match ["migration.sql", "up.sql"]
            .map(|file| path.join(file))
            .into_iter()
            .find(|file| depth == 0 && file.is_file())
        {
            Some(file) => {
                found.push(in_own_folder(file, name).with_context(|| path.display().to_string())?)
            }
            None => found.extend(search(&path, depth + 1)?),
        }
    }
    Ok(found)
}

fn numbered(name: &str) -> Result<MigrationKey> {
    let key = name.split_once('_').and_then(|(number, _)| number.parse().ok());
    key.context("a migration must be named NNNN_name.sql, or as its own tool names it; rename it")
}

/// A migration with a folder of its own, as Prisma and Diesel keep them.
fn in_own_folder(path: PathBuf, name: String) -> Result<MigrationFile> {
    let metadata = path.with_file_name("metadata.toml");
    let settings: toml::Table =
        if metadata.exists() { text::read(&metadata)?.parse()? } else { toml::Table::new() };
    let is_outside =
        settings.get("run_in_transaction").and_then(toml::Value::as_bool) == Some(false);
    Ok(MigrationFile {
        key: numbered(&name)?,
        path,
        name,
        mode: if is_outside { TransactionMode::Outside } else { TransactionMode::AsNeeded },
    })
}

/// `None` for a down or undo migration, and for a file in a subfolder that is not Flyway's.
fn file(path: PathBuf, name: String, depth: usize) -> Result<Option<MigrationFile>> {
    let stem = &name[..name.len() - ".sql".len()];
    let version_after =
        |prefix| stem.strip_prefix(prefix)?.split_once("__")?.0.parse::<MigrationKey>().ok();
    let direction = stem.rsplit_once('.').map(|(_, direction)| direction.to_ascii_lowercase());
    let flyway = version_after('V')
        .or_else(|| stem.parse().ok().filter(|key| matches!(key, MigrationKey::Repeatable(_))));
    let (key, mode) = match (flyway, direction.as_deref()) {
        (Some(key), _) => (key, flyway_mode(&path)?),
        _ if depth > 0 || version_after('U').is_some() => return Ok(None),
        (_, Some("down")) => return Ok(None),
        (_, Some("up")) => (numbered(stem)?, TransactionMode::AsNeeded),
        _ => (numbered(stem)?, TransactionMode::Inside),
    };
    Ok(Some(MigrationFile { path, name, key, mode }))
}

fn flyway_mode(file: &Path) -> Result<TransactionMode> {
    let settings = file.with_added_extension("conf");
    let settings = if settings.exists() { text::read(&settings)? } else { String::new() };
    let is_outside = settings
        .lines()
        .any(|line| line.replace(' ', "").eq_ignore_ascii_case("executeInTransaction=false"));
    Ok(if is_outside { TransactionMode::Outside } else { TransactionMode::AsNeeded })
}
